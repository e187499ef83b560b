//! How long KEDA is given after its pause has ended, before a workload's saved count is dropped.

use std::time::Duration;

use tokio::time::Instant;

use crate::workload::keda::{SETTLE_TIME, ScaledObject};

/// KEDA may not be running at all. When it starts, it sees no pause, and so writes no zero.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

pub struct KedaSettling {
    began: Instant,
    /// Since when its status has shown no pause.
    quiet_since: Option<Instant>,
}

impl KedaSettling {
    pub fn new(now: Instant) -> KedaSettling {
        KedaSettling { began: now, quiet_since: None }
    }

    pub fn observe(&mut self, scaled_objects: &[&ScaledObject], now: Instant) {
        if scaled_objects.iter().any(|object| object.reports_pause) {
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
