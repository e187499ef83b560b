//! A watch can lag, or die without a word. So before a workload is stopped, the resource is read once more, and so is
//! the Lease of its monitor, if that is another than the scaler's own.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use tokio::time::Instant;

use crate::{api::Id, workload::WorkloadId};

/// The stops of one resource's dependents share a read for this long.
const GOOD_FOR: Duration = Duration::from_secs(1);

/// An object to read past every cache.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Read {
    Resource(Id),
    /// As `namespace/name`.
    Lease(String),
}

/// What a recent read says of a resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Confirmation {
    Confirmed,
    /// It is no longer as the cache has it. The watch should say so before this time.
    Refuted {
        until: Instant,
    },
    Unread,
}

#[derive(Default)]
pub struct Confirmations {
    /// When each resource was read, and whether it still asked for the same stop.
    read: HashMap<Id, (Instant, bool)>,
    /// The reads in flight, and the workloads that wait for each.
    reading: HashMap<Read, BTreeSet<WorkloadId>>,
}

impl Confirmations {
    pub fn of(&self, id: &Id, now: Instant) -> Confirmation {
        match self.read.get(id) {
            Some((at, _)) if now >= *at + GOOD_FOR => Confirmation::Unread,
            Some((_, true)) => Confirmation::Confirmed,
            Some((at, false)) => Confirmation::Refuted { until: *at + GOOD_FOR },
            None => Confirmation::Unread,
        }
    }

    /// Has the workload wait for a read. Returns whether that read is yet to be started.
    pub fn wait_for(&mut self, read: &Read, workload: &WorkloadId) -> bool {
        let is_new = !self.reading.contains_key(read);
        self.reading.entry(read.clone()).or_default().insert(workload.clone());
        is_new
    }

    pub fn is_awaited_in(&self, namespace: &str) -> bool {
        self.reading.values().flatten().any(|workload| workload.namespace == namespace)
    }

    /// Returns the workloads that waited for it.
    pub fn finish(&mut self, read: &Read) -> BTreeSet<WorkloadId> {
        self.reading.remove(read).unwrap_or_default()
    }

    pub fn record(&mut self, id: &Id, is_confirmed: bool, now: Instant) {
        self.read.insert(id.clone(), (now, is_confirmed));
    }

    /// The resource has changed, so what was read of it is out of date.
    pub fn forget(&mut self, id: &Id) {
        self.read.remove(id);
    }
}
