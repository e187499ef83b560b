//! A status stops nothing new unless the monitor that wrote it is alive, and has pinged in its present term.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

use super::blocked::{Blocked, Rule};
use crate::{
    api::{LeaseTerm, Outage},
    scaler::cache::resource::Resource,
};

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

    pub fn record(&mut self, lease: String, liveness: Liveness, now: Instant) {
        self.read.insert(lease, (now, liveness));
    }
}

pub fn check(resource: &Resource, outage: &Outage, leases: &Leases, asked_since: Timestamp) -> Result<(), Blocked> {
    let monitor = &outage.monitor;
    if *monitor == *leases.own {
        return Ok(());
    }
    let liveness = match leases.read.get(&monitor.lease) {
        _ if monitor.lease.is_empty() => &Liveness::Hidden,
        _ if monitor.lease == leases.own.lease => &Liveness::Nobody,
        Some((_, liveness)) => liveness,
        // The gate reads it before the stop.
        None => return Ok(()),
    };
    // Any time that has passed asks a living monitor for a ping now.
    let needed = match liveness {
        Liveness::Leads(term) if term == monitor => return Ok(()),
        // With no Lease to go by, only a newer ping shows that the monitor lives.
        Liveness::Hidden if outage.last_failure.0 >= asked_since => return Ok(()),
        Liveness::Hidden => asked_since,
        Liveness::Leads(_) | Liveness::Nobody => outage.since.0,
    };
    let why = "the operator that found it Down is no longer the leader, and no other has pinged it since";
    Err(Blocked::new(Rule::StaleStatus, why).until_failure(&resource.id, needed))
}

pub fn no_outage_record() -> Blocked {
    let why = "its status has no `outage`: either no monitor has pinged it since an upgrade, or the \
               CustomResourceDefinitions are older than the operator";
    Blocked::new(Rule::StaleStatus, why)
}

pub fn pause_is_over() -> Blocked {
    Blocked::new(
        Rule::StaleStatus,
        "the time until which it was Disabled has passed, and no monitor has pinged it since",
    )
}
