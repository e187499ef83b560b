//! When the workloads that towline stopped began to start again, and when they were ready.

use std::collections::HashMap;

use tokio::time::Instant;

use crate::{
    clock::Now,
    workload::{Workload, WorkloadId},
};

#[derive(Clone, Copy)]
pub struct Start {
    pub since: Instant,
    pub ready_at: Option<Now>,
    /// If not, it was merely not ready when this scaler began, and an earlier one may have restored it.
    pub was_seen_stopped: bool,
}

/// The last start of each workload that was stopped, as the watch shows it.
#[derive(Default)]
pub struct Starts(HashMap<WorkloadId, Start>);

impl Starts {
    pub fn get(&self, id: &WorkloadId) -> Option<Start> {
        self.0.get(id).copied()
    }

    /// `is_first_list` says whether the scaler has yet to see everything once.
    pub fn observe(
        &mut self,
        id: &WorkloadId,
        old: Option<&Workload>,
        new: Option<&Workload>,
        is_first_list: bool,
        now: Now,
    ) {
        let Some(new) = new.filter(|new| new.is_running()) else {
            self.0.remove(id);
            return;
        };
        let was_seen_stopped = old.is_some_and(Workload::is_stopped);
        if was_seen_stopped || (old.is_none() && is_first_list && !new.pods.are_ready) {
            self.0.insert(id.clone(), Start { since: now.instant, ready_at: None, was_seen_stopped });
        }
        if let Some(start) = self.0.get_mut(id)
            && new.pods.are_ready
        {
            start.ready_at.get_or_insert(now);
        }
    }
}
