//! When the workloads that towline stopped began to start again, and when they were ready.

use std::collections::HashMap;

use crate::{
    clock::Now,
    workload::{Workload, WorkloadId},
};

#[derive(Clone, Copy)]
pub struct Start {
    /// When its count was last raised.
    pub since: Now,
    /// When it was ready at its whole count.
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

    /// Its restore, while it is not ready at its whole count.
    pub fn unfinished(&self, id: &WorkloadId) -> Option<Start> {
        self.get(id).filter(|start| start.was_seen_stopped && start.ready_at.is_none())
    }

    /// An earlier scaler's status says that it has been starting since then.
    pub fn take_over(&mut self, id: &WorkloadId, since: Now) {
        if let Some(start) = self.0.get_mut(id).filter(|start| !start.was_seen_stopped) {
            *start = Start { since, was_seen_stopped: true, ..*start };
        }
    }

    /// `is_first_list` says whether the scaler has yet to see everything once. Returns whether a restore has ended.
    pub fn observe(
        &mut self,
        id: &WorkloadId,
        old: Option<&Workload>,
        new: Option<&Workload>,
        is_first_list: bool,
        now: Now,
    ) -> bool {
        let Some(new) = new.filter(|new| new.is_running()) else {
            self.0.remove(id);
            return false;
        };
        let is_raised = |old: &Workload| old.is_stopped() || (old.is_in_steps() && old.replicas < new.replicas);
        let was_seen_stopped = old.map_or(new.is_in_steps(), is_raised);
        if was_seen_stopped || (old.is_none() && is_first_list && !new.pods.are_ready) {
            self.0.insert(id.clone(), Start { since: now, ready_at: None, was_seen_stopped });
        }
        let is_ready = new.pods.are_ready && !new.is_short_of_saved_count();
        let Some(start) = self.0.get_mut(id).filter(|start| is_ready && start.ready_at.is_none()) else { return false };
        start.ready_at = Some(now);
        start.was_seen_stopped
    }
}
