//! A watch can lag, or die without a word. So before a workload is stopped, the resource is read once more.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use tokio::time::Instant;

use crate::{api::Id, workload::WorkloadId};

/// The stops of one resource's dependents share a read for this long.
const GOOD_FOR: Duration = Duration::from_secs(1);

/// What a recent read says of a resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Confirmation {
    Confirmed,
    /// It stops nothing any more. The watch should say so before this time.
    Refuted {
        until: Instant,
    },
    Unread,
}

#[derive(Default)]
pub struct Confirmations {
    /// When each resource was read, and whether it still stopped its dependents.
    read: HashMap<Id, (Instant, bool)>,
    /// The reads in flight, and the workloads that wait for each.
    reading: HashMap<Id, BTreeSet<WorkloadId>>,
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

    /// Has the workload wait for a read of the resource. Returns whether that read is yet to be started.
    pub fn wait_for(&mut self, id: &Id, workload: &WorkloadId) -> bool {
        let is_new = !self.reading.contains_key(id);
        self.reading.entry(id.clone()).or_default().insert(workload.clone());
        is_new
    }

    pub fn in_flight(&self) -> usize {
        self.reading.len()
    }

    /// `stops` is nothing if the read failed. Returns the workloads that waited for it.
    pub fn finish(&mut self, id: &Id, stops: Option<bool>, now: Instant) -> BTreeSet<WorkloadId> {
        if let Some(stops) = stops {
            self.read.insert(id.clone(), (now, stops));
        }
        self.reading.remove(id).unwrap_or_default()
    }

    /// The resource has changed, so what was read of it is out of date.
    pub fn forget(&mut self, id: &Id) {
        self.read.remove(id);
    }
}
