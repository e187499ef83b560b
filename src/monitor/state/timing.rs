//! When the next ping is due.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use super::{Probe, ProbeContext, ProbeState, outage, thresholds};
use crate::{
    api::Reason,
    clock,
    clock::Now,
    monitor::{peers::endpoints::ServiceView, spec::plan::Job},
};

/// After a restart, a resource is pinged within this time even if its interval is longer.
const RESUME_WITHIN: Duration = Duration::from_secs(60);
/// One that was Down is pinged sooner: it may have recovered while nobody looked.
const RESUME_DOWN_WITHIN: Duration = Duration::from_secs(2);

impl ProbeState {
    /// `resumed` is what an earlier process found for this same spec. Anything else is pinged at once.
    pub(super) fn first_due(&self, job: &Job, resumed: Option<Reason>, now: Now) -> Instant {
        let within = match resumed {
            None | Some(Reason::Pending) => Duration::ZERO,
            Some(Reason::Reachable | Reason::LoginRejected | Reason::LocalFault) => RESUME_WITHIN,
            Some(_) => RESUME_DOWN_WITHIN,
        };
        now.instant + self.slot.wait(since_1970(now), job.options.interval.0.min(within))
    }

    /// When the scaler needs a ping, if it waits for one.
    fn wanted_from(&self, context: &ProbeContext<'_>) -> Option<Timestamp> {
        outage::wanted_from(context.report.outage.as_deref()?, self.stops(), context.term)
    }

    pub(super) fn ping_when_wanted(&mut self, context: &ProbeContext<'_>) {
        if let Some(at) = self.wanted_from(context)
            && let Some(probe) = &mut self.probe
        {
            probe.due = probe.due.min(context.now.instant_of(at));
        }
    }

    /// Whether the ping in flight is the one that its interval asks for, and no early one.
    pub fn is_on_schedule(&self) -> bool {
        self.probe.as_ref().is_some_and(|probe| probe.slot_at == Some(probe.due))
    }

    /// Sets the time of the next ping.
    pub(super) fn schedule(&self, probe: &mut Probe, found: Reason, is_settled: bool, context: &ProbeContext<'_>) {
        let now = context.now;
        let interval = probe.job.options.interval.0;
        // The server answers, so no other sign will tell that it takes writes again.
        let awaits_writes = found == Reason::WriteFailed && self.dependents.is_any_stopped;
        let usual = if found == Reason::LoginRejected
            && let Some(since) = probe.rejected_since
            && let Some(login) = &context.report.login
        {
            now.instant + thresholds::login_pause(login, now.instant - since, now.wall, interval, probe.job.login_grace)
        } else if !is_settled || awaits_writes || context.servers.is_recovery_prober(&self.membership) {
            // A ping that waited only `retryInterval` to connect has made its pause already.
            let from = probe.last_began.filter(|_| probe.view == ServiceView::NoneReady).unwrap_or(now.instant);
            (from + probe.job.options.retry_interval.0.min(interval)).max(now.instant)
        } else {
            // The two clocks drift, so the slot that was just served may seem to be still ahead.
            let margin = interval.min(Duration::from_secs(1)) / 4;
            let earliest = now + (probe.due + margin).saturating_duration_since(now.instant);
            *probe.slot_at.insert(earliest.instant + self.slot.wait(since_1970(earliest), interval))
        };
        // A time that has passed was served by this very ping.
        let special = [self.wanted_from(context), self.stops().flapping_until()];
        let ahead = special.into_iter().flatten().filter(|at| *at > now.wall);
        probe.due = ahead.map(|at| now.instant_of(at)).fold(usual, Instant::min);
    }
}

fn since_1970(now: Now) -> Duration {
    clock::between(Timestamp::UNIX_EPOCH, now.wall)
}
