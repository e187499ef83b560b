//! A result is not true for ever. With no newer one for three intervals and the time-outs, the resource is Unknown.

use std::time::Duration;

use tokio::time::Instant;

use super::{ProbeContext, ProbeState, thresholds::Warnings};
use crate::{
    api::{Reason, State, duration},
    monitor::spec::plan::Job,
};

fn lifetime(job: &Job) -> Duration {
    job.options.interval.0 * 3 + job.target.time_outs()
}

/// When a result of `now` expires. The next ping is at `due`, which after a rejected login is later than an interval.
pub(super) fn time_of(job: &Job, due: Instant, now: Instant) -> Instant {
    let put_off = due.saturating_duration_since(now + job.options.interval.0);
    now + put_off + lifetime(job)
}

impl ProbeState {
    /// When to call [`ProbeState::handle_expiry`], if the ping in flight has no result by then.
    pub fn poll_expiry(&self) -> Option<Instant> {
        let reason = self.thresholds.reason();
        let says_why_already = reason.state() == State::Unknown && reason != Reason::Pending;
        if says_why_already { None } else { Some(self.probe.as_ref()?.expires_at) }
    }

    /// Returns whether the resource has turned Unknown.
    pub fn handle_expiry(&mut self, context: &mut ProbeContext<'_>) -> bool {
        let Some(probe) = &mut self.probe else { return false };
        let lifetime = lifetime(&probe.job);
        // On a silent host with many resources, each waits long for its turn. The others' pings show that it is still Down.
        if self.thresholds.reason().state() == State::Down
            && let Some(at) = context.servers.unanswered_at(&self.membership)
            && at + lifetime > context.now.instant
        {
            probe.expires_at = at + lifetime;
            return false;
        }

        let report = &mut *context.report;
        let target = &probe.job.target;
        if report.endpoint.as_ref() == Some(&target.endpoint) {
            probe.failing = probe.shown_failures(report).or(probe.failing);
        }
        let message = format!(
            "no ping has had a result for {}. Its pings wait for their turn (maxPings, maxPingsPerHost), or each is cut \
             short by a change of its spec or Secrets",
            duration::format(lifetime)
        );
        self.thresholds = self.thresholds.with_reason(Reason::PingOverdue);
        self.warnings = Warnings::default();
        report.move_to(&target.endpoint, target.through());
        report.conclude_without_ping(probe.generation, Reason::PingOverdue, message);
        self.report_changed = true;
        true
    }
}
