//! What the scaler knows of the monitors' Leases.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use tokio::time::Instant;

use crate::api::LeaseTerm;

/// What a read of a monitor's Lease showed.
#[derive(Clone, Debug, PartialEq)]
pub enum Liveness {
    Leads(LeaseTerm),
    Nobody,
    /// The scaler may not read that Lease.
    Hidden,
}

/// The scaler's own term, and what it has read of other Leases.
pub struct Leases {
    own: Arc<LeaseTerm>,
    read: BTreeMap<String, (Instant, Liveness)>,
}

impl Leases {
    /// For this long a read speaks for a Lease.
    pub const GOOD_FOR: Duration = Duration::from_secs(1);

    pub fn new(own: Arc<LeaseTerm>) -> Leases {
        Leases { own, read: BTreeMap::new() }
    }

    /// Whether this monitor's Lease must be read before its word is acted on.
    pub fn needs_read(&self, monitor: &LeaseTerm, now: Instant) -> bool {
        let is_recent = self.read.get(&monitor.lease).is_some_and(|(at, _)| now < *at + Leases::GOOD_FOR);
        !monitor.lease.is_empty() && monitor.lease != self.own.lease && !is_recent
    }

    /// Who holds this monitor's Lease. Nothing if that has never been read.
    pub fn liveness(&self, monitor: &LeaseTerm) -> Option<Liveness> {
        if *monitor == *self.own {
            Some(Liveness::Leads(monitor.clone()))
        } else if monitor.lease.is_empty() {
            Some(Liveness::Hidden)
        } else if monitor.lease == self.own.lease {
            Some(Liveness::Nobody)
        } else {
            self.read.get(&monitor.lease).map(|(_, liveness)| liveness.clone())
        }
    }

    pub fn record(&mut self, lease: String, liveness: Liveness, now: Instant) {
        self.read.insert(lease, (now, liveness));
    }
}
