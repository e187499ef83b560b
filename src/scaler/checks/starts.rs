//! When the workloads that towline stopped began to start again, and when they were ready.

use std::collections::HashMap;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::{
    clock::Now,
    workload::{Workload, WorkloadId},
};

#[derive(Clone, Copy)]
pub enum Start {
    /// It was restored then, and is not ready yet.
    Restored(Instant),
    /// It was not ready when this scaler began, so an earlier one may have restored it.
    Found(Instant),
    Ready(Timestamp),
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
        if old.is_some_and(Workload::is_stopped) {
            self.0.insert(id.clone(), Start::Restored(now.instant));
        } else if old.is_none() && is_first_list && !new.pods.are_ready {
            self.0.insert(id.clone(), Start::Found(now.instant));
        }
        if let Some(start @ (Start::Restored(_) | Start::Found(_))) = self.0.get_mut(id)
            && new.pods.are_ready
        {
            *start = Start::Ready(now.wall);
        }
    }
}
