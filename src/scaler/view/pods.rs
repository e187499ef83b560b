//! A workload's phase for the commands and the page, which read no Pods. Pure.
//!
//! The counts of ready Pods are the workload's own. What is left of a stop, and whether a restore is still under way, is
//! read from where the scaler wrote it: each resource's `status.progress`.

use serde::Serialize;

use crate::{
    api::{Id, Phase, Status, WorkloadProgress},
    scaler::drain::phase::readiness,
    workload::{Workload, wording},
};

/// Its JSON is a contract with users.
#[derive(Clone, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct PodsView {
    pub phase: Phase,
    /// While it is Stopping, if that is known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods_left: Option<i32>,
    /// While it runs, unless it is a CronJob.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pods_ready: Option<i32>,
    /// While it is Stopping or Starting: how far it has come, and what is in the way.
    #[serde(rename = "phaseMessage", skip_serializing_if = "String::is_empty")]
    pub message: String,
}

impl PodsView {
    /// `dependencies` are the workload's, each with its status.
    pub fn new(workload: &Workload, dependencies: &[(&Id, &Status)]) -> PodsView {
        let all = || dependencies.iter().filter_map(|(id, status)| Some((*id, status.progress.as_deref()?)));
        let entries: Vec<_> =
            all().filter_map(|(id, progress)| progress.of(&workload.id.relative_to(&id.namespace))).collect();
        let is_in = |phase: Phase| entries.iter().find(|entry| entry.phase == phase).copied();
        let may_be_in = |phase: Phase| entries.is_empty() && all().any(|(_, progress)| progress.unnamed(phase) > 0);
        if workload.is_running() {
            let pods_ready = workload.id.kind.has_replicas().then_some(workload.pods.ready);
            // Status is written a moment after the restore, and says Stopped until then.
            let is_restored = is_in(Phase::Starting).or(is_in(Phase::Stopped)).is_some() || may_be_in(Phase::Starting);
            if workload.is_in_steps() || (is_restored && !workload.pods.are_ready) {
                return PodsView { phase: Phase::Starting, pods_ready, pods_left: None, message: readiness(workload) };
            }
            return PodsView { pods_ready, ..PodsView::default() };
        }
        let stopping = |pods_left, message| PodsView { phase: Phase::Stopping, pods_left, pods_ready: None, message };
        let left = |count: i32| format!("{} left", wording::pods(count));
        match is_in(Phase::Stopping) {
            Some(entry) => stopping(entry.pods_left, describe(entry)),
            None if workload.pods.count > 0 => stopping(Some(workload.pods.count), left(workload.pods.count)),
            None if is_in(Phase::Running).is_some() => stopping(None, "its Pods have yet to be looked for".into()),
            None if may_be_in(Phase::Stopping) => {
                stopping(None, "it may be among those that status has no room to name".into())
            }
            None => PodsView { phase: Phase::Stopped, ..PodsView::default() },
        }
    }
}

fn describe(entry: &WorkloadProgress) -> String {
    match entry.pods_left {
        Some(count @ 1..) => format!("{} left: {}", wording::pods(count), entry.message),
        _ => entry.message.clone(),
    }
}
