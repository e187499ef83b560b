//! Puts the breaker between a ping and the thresholds. The brake and the other resources have seen the ping as it was.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    Probe, ProbeContext, ProbeState,
    breaker::{Breaker, Verdict},
};
use crate::{
    api::Reason,
    clock::Now,
    monitor::{spec::plan::Job, status::report::Report},
    ping::{Outcome, Reading},
};

/// A ping that succeeded, and waits for a value of `errorRate`.
pub(super) struct Unjudged {
    pub outcome: Outcome,
    pub until: Instant,
    /// When it was due. Its next slot is counted from then.
    due: Instant,
}

/// The breaker for a new job, which carries on from the one before.
pub(super) fn breaker_for(job: &Job, earlier: Option<Box<Breaker>>, known: &Report, now: Now) -> Option<Box<Breaker>> {
    let query = job.target.error_rate.clone()?;
    let Some(mut breaker) = earlier else { return Some(Box::new(Breaker::new(query, job.options, known, now))) };
    breaker.reconfigure(query, job.options, now);
    Some(breaker)
}

impl ProbeState {
    /// When to call [`ProbeState::begin_query`].
    pub fn poll_query(&self) -> Option<Instant> {
        self.probe.as_ref()?.breaker.as_ref()?.poll_query()
    }

    /// Returns how far back the query may look, if that is limited. A new plan cancels the query.
    pub fn begin_query(&mut self, context: &mut ProbeContext<'_>) -> Option<Duration> {
        self.follow_clock(None, context);
        self.probe.as_mut()?.breaker.as_mut()?.begin_query(context.now)
    }

    /// Do not call it while a ping is in flight.
    pub fn handle_reading(&mut self, reading: Reading, context: &mut ProbeContext<'_>) {
        self.follow_clock(None, context);
        let Some(Probe { breaker: Some(breaker), unjudged, .. }) = &mut self.probe else { return };
        let wants_ping = breaker.handle_reading(reading, context.now);
        match unjudged.take() {
            Some(unjudged) => self.resume_judging(*unjudged, context),
            None if wants_ping => self.handle_wake(context.now.instant),
            None => {}
        }
        self.follow_breaker(context);
    }

    pub(super) fn resume_judging(&mut self, unjudged: Unjudged, context: &mut ProbeContext<'_>) {
        self.probe.iter_mut().for_each(|probe| probe.due = unjudged.due);
        self.apply_error_rate(unjudged.outcome, None, context);
    }

    /// `began` is when the ping did, and nothing if it has waited for a value already.
    pub(super) fn apply_error_rate(
        &mut self,
        mut outcome: Outcome,
        began: Option<Instant>,
        context: &mut ProbeContext<'_>,
    ) {
        let Some(probe) = &mut self.probe else { return };
        let verdict = match &mut probe.breaker {
            Some(breaker) if outcome.is_up() => breaker.judge(began, probe.decisive, context.now),
            Some(breaker) => {
                breaker.ping_failed();
                Verdict::Success
            }
            None => Verdict::Success,
        };
        probe.is_unproven = matches!(verdict, Verdict::Unproven(_));
        match verdict {
            Verdict::Success => {}
            Verdict::Trial { earlier_successes } => self.thresholds.begin_trial(earlier_successes),
            Verdict::Exceeded(message) | Verdict::Unproven(message) => outcome.fail(Reason::ErrorRate, message),
            Verdict::AwaitValue(until) => {
                let due = std::mem::replace(&mut probe.due, until);
                probe.unjudged = Some(Box::new(Unjudged { outcome, until, due }));
                return;
            }
        }
        probe.count(&outcome, context);
        self.judge(outcome, context);
    }

    /// Brings the report and the next ping in step with the breaker.
    pub(super) fn follow_breaker(&mut self, context: &mut ProbeContext<'_>) {
        let Some(probe) = &mut self.probe else { return };
        let breaker = probe.breaker.as_deref();
        if let Some(at) = breaker.and_then(|breaker| breaker.poll_ping(context.now)) {
            probe.due = probe.due.min(at);
            probe.unjudged.iter_mut().for_each(|unjudged| unjudged.until = unjudged.until.min(at));
        }
        let report = &mut *context.report;
        let status = breaker.map(Breaker::status);
        let value = breaker.and_then(Breaker::value);
        if report.error_rate.as_deref() != status
            || report.error_rate_value.map(f64::to_bits) != value.map(f64::to_bits)
        {
            report.error_rate = status.cloned().map(Box::new);
            report.error_rate_value = value;
            self.report_changed = true;
        }
    }
}
