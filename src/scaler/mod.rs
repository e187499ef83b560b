//! The scaler: from the resources' status to one patch at a time on a workload. It never pings, and keeps nothing that
//! matters in memory: the labels on a workload are the truth.
//!
//! ```text
//! controller (I/O) -> feed -> reconciler: index -> restraint -> decide -> gate -> patch -> controller (I/O)
//!                                           `-> summaries -> status.dependents, status.stops
//! ```

mod cache;
mod checks;
mod controller;
mod decide;
mod patch;
mod queue;
mod reconciler;
mod settling;
mod status;
mod view;
mod writes;

use std::time::Duration;

pub use controller::{pod_check::SecondOpinion, run};
pub use view::{
    explain::Explanation,
    graph::{DependencyGraph, Dependent, Node, Problem, Tree},
    stopped_by::holders,
};
#[cfg(test)]
pub use {
    cache::{resource::Resource, watches::Watched},
    checks::opinion::{Opinion, Question},
    controller::feed::Update,
    patch::Target,
    reconciler::{Reconciler, Written, effect::Effect},
    writes::{backup::BackupRequest, confirm::Read},
};

use crate::workload::{Workload, WorkloadKind, backup::BackupStore};

#[derive(Clone)]
pub struct Settings {
    /// If false, nothing is stopped, and all that is stopped is restored.
    pub manage: bool,
    /// The least time between two restores.
    pub restore_gap: Duration,
    /// `--stop-after`.
    pub stop_after: Option<Duration>,
    pub second_opinion: Option<SecondOpinion>,
    pub backup_store: BackupStore,
    /// `--workload-kinds`.
    pub workload_kinds: Vec<String>,
    /// The namespace and name of the Pod that this runs in.
    pub own_pod: (String, String),
}

impl Settings {
    /// The chart's label marks any towline. Without it, a Pod's name begins with its workload's.
    fn is_self(&self, workload: &Workload) -> bool {
        let (namespace, pod) = &self.own_pod;
        let suffix_parts = match workload.id.kind {
            WorkloadKind::StatefulSet => 1,
            _ => 2,
        };
        let owner = pod.rsplitn(suffix_parts + 1, '-').nth(suffix_parts);
        workload.pod_labels.get("app.kubernetes.io/name").is_some_and(|name| name == "towline")
            || (workload.id.namespace == *namespace && owner == Some(&workload.id.name))
    }
}
