//! Waits run on the steady clock, though status holds times of the wall clock. When that is set, they are moved with it.

use jiff::{SignedDuration, Timestamp};

use super::{ProbeContext, ProbeState};
use crate::{
    clock::{self, Now},
    monitor::status::report::Report,
    ping::Outcome,
};

impl ProbeState {
    /// Call it before a ping, and with its outcome before that is judged.
    pub(super) fn follow_clock(&mut self, outcome: Option<&mut Outcome>, context: &mut ProbeContext<'_>) {
        let now = context.now;
        let step = match self.clock {
            Some(earlier) => now.step_since(earlier),
            None => step_before_this_process(context.report, now),
        };
        self.clock.get_or_insert(now);
        if step.is_zero() {
            return;
        }
        self.clock = Some(now);
        let shift = |time: &mut Timestamp| *time = clock::shifted(*time, step);
        let report = &mut *context.report;
        if let Some(outage) = &mut report.outage {
            shift(&mut outage.since.0);
            shift(&mut outage.last_failure.0);
        }
        report.login.iter_mut().for_each(|login| shift(&mut login.since.0));
        report.failing_since.iter_mut().for_each(shift);
        if let Some(probe) = &mut self.probe {
            probe.failing.iter_mut().for_each(|failing| shift(&mut failing.since));
            probe.undecided.iter_mut().for_each(|outcome| shift(&mut outcome.began));
            probe.unjudged.iter_mut().for_each(|unjudged| shift(&mut unjudged.outcome.began));
            probe.breaker.iter_mut().for_each(|breaker| breaker.shift(step));
        }
        // It may have begun before the step or after.
        if let Some(outcome) = outcome {
            outcome.began = now.wall.checked_sub(outcome.measured.duration()).unwrap_or(now.wall);
        }
        self.report_changed = true;
    }
}

/// Only a step back can be seen, by a failure that seems to be yet to come. One forward looks like time with no monitor.
fn step_before_this_process(report: &Report, now: Now) -> SignedDuration {
    let latest = report.outage.as_ref().map(|outage| outage.last_failure.0).or(report.failing_since);
    let ahead = latest.map(|latest| clock::between(now.wall, latest)).unwrap_or_default();
    -SignedDuration::from_secs(ahead.as_secs() as i64)
}
