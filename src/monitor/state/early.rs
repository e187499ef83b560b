//! Pings that come before their time, because something hints at a change. A hint changes no state by itself.

use std::time::Duration;

use tokio::time::Instant;

use super::{Probe, ProbeContext, ProbeState};
use crate::{api::State, monitor::peers::endpoints::ServiceView};

/// The most early pings that are saved up for a Service's changes, and for broken sessions.
const MOST_FOR_SERVICE: u8 = 12;
const MOST_FOR_SESSION: u8 = 3;
/// kube-proxy follows a Service's change a little later, so the first ping may still find things as they were.
const SECOND_LOOKS: u8 = 3;
/// However short `retryInterval` is, a connection is given this long: the endpoints may be reachable though not ready.
const LEAST_CONNECT_LIMIT: Duration = Duration::from_millis(500);

/// Each ordinary ping earns one early ping for each cause. So in the long run neither can more than double the pings.
pub(super) struct Allowance {
    for_service: u8,
    for_session: u8,
    second_looks: u8,
    /// Whether the next ping has been paid for.
    is_early: bool,
}

impl Allowance {
    pub fn new() -> Allowance {
        Allowance { for_service: MOST_FOR_SERVICE, for_session: 0, second_looks: 0, is_early: false }
    }

    pub fn count_ping(&mut self) {
        if !std::mem::take(&mut self.is_early) {
            self.for_service = MOST_FOR_SERVICE.min(self.for_service + 1);
            self.for_session = MOST_FOR_SESSION.min(self.for_session + 1);
        }
    }
}

enum Hint {
    Service,
    Session,
}

impl Probe {
    fn ping_early(&mut self, at: Instant, hint: Hint) {
        let left = match hint {
            Hint::Service => &mut self.allowance.for_service,
            Hint::Session => &mut self.allowance.for_session,
        };
        // A rejected login is never tried again early: that locks accounts.
        if at < self.due && *left > 0 && self.rejected_since.is_none() {
            *left -= 1;
            self.allowance.is_early = true;
            self.due = at;
        }
    }
}

impl ProbeState {
    /// The brake, or another resource on the same server, wants to know now whether this endpoint works.
    pub fn handle_wake(&mut self, now: Instant) {
        if let Some(probe) = &mut self.probe
            && probe.rejected_since.is_none()
        {
            probe.due = probe.due.min(now);
        }
    }

    /// The session that `keepOpen` kept has ended.
    pub fn handle_broken_session(&mut self, now: Instant) {
        if let Some(probe) = &mut self.probe
            && !self.thresholds.in_doubt()
        {
            probe.ping_early(now, Hint::Session);
        }
    }

    /// The endpoints of a Service that is one of its hosts have changed.
    pub fn handle_service_change(&mut self, context: &mut ProbeContext<'_>) {
        let Some(probe) = &mut self.probe else { return };
        probe.view = context.endpoints.view(&probe.job.target, context.namespace);
        if self.thresholds.in_doubt() || !disagrees(probe.view, self.thresholds.reason().state()) {
            return;
        }
        probe.allowance.second_looks = SECOND_LOOKS;
        let spaced = probe.last_began.map(|began| began + probe.job.options.retry_interval.0);
        probe.ping_early(spaced.unwrap_or(context.now.instant).max(context.now.instant), Hint::Service);
    }

    /// Call it once the next ping's usual time is set.
    pub(super) fn look_again(&self, probe: &mut Probe, now: Instant) {
        if !disagrees(probe.view, self.thresholds.reason().state()) {
            probe.allowance.second_looks = 0;
        } else if let Some(left) = probe.allowance.second_looks.checked_sub(1) {
            probe.allowance.second_looks = left;
            probe.ping_early(now + probe.job.options.retry_interval.0, Hint::Service);
        }
    }

    /// How long the ping that begins now may wait to connect, if that is not its `connectTimeout`. kube-proxy does not
    /// always refuse at once for a Service with no endpoints.
    pub fn connect_limit(&self) -> Option<Duration> {
        let probe = self.probe.as_ref()?;
        (probe.view == ServiceView::NoneReady).then(|| probe.job.options.retry_interval.0.max(LEAST_CONNECT_LIMIT))
    }
}

fn disagrees(view: ServiceView, state: State) -> bool {
    match view {
        ServiceView::Ready => state != State::Up,
        ServiceView::NoneReady => state != State::Down,
        ServiceView::Outside | ServiceView::Unobserved => false,
    }
}
