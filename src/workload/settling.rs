//! How long KEDA is given after its pause has ended, before a workload's saved count is dropped.

use std::time::Duration;

use tokio::time::Instant;

use super::step::PlanInput;

/// How long after it has seen the end of a pause KEDA may still write a count that it chose before.
const SETTLE_TIME: Duration = Duration::from_secs(3);
/// KEDA may not be running at all. When it starts, it sees no pause, and so writes no zero.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub struct KedaSettling {
    began: Instant,
    /// Since when its status has shown no pause, and the workload has run.
    quiet_since: Option<Instant>,
}

impl KedaSettling {
    pub fn new(now: Instant) -> KedaSettling {
        KedaSettling { began: now, quiet_since: None }
    }

    /// KEDA answers a zero with a 1, however late, so a workload at zero is no more settled than a paused one.
    pub fn observe(&mut self, input: &PlanInput<'_>, now: Instant) {
        if !input.workload.is_running() || input.scaled_objects.iter().any(|object| object.reports_pause) {
            self.quiet_since = None;
        } else {
            self.quiet_since.get_or_insert(now);
        }
    }

    pub fn ends_at(&self) -> Instant {
        let latest = self.began + LONGEST_WAIT;
        self.quiet_since.map_or(latest, |since| latest.min(since + SETTLE_TIME))
    }
}
