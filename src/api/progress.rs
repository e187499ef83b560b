//! `status.progress`: the dependents whose Pods are not yet where towline's writes have sent them.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::unset;

/// What a workload's Pods are doing. Its names are a contract with users.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    #[default]
    Running,
    Stopping,
    Stopped,
    Starting,
}

impl Phase {
    pub fn as_str(self) -> &'static str {
        match self {
            Phase::Running => "Running",
            Phase::Stopping => "Stopping",
            Phase::Stopped => "Stopped",
            Phase::Starting => "Starting",
        }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Progress {
    /// How many dependents are not stopped, though the resource is Down or Disabled.
    pub running: i64,
    /// How many are at zero or suspended, and still have a Pod or a Job.
    pub stopping: i64,
    /// How many are being restored, and are not ready yet.
    pub starting: i64,
    /// While it is neither Down nor Disabled: how many are yet to be restored.
    pub waiting: i64,
    /// At the same times: how many stay stopped for another resource, or until `towline start`.
    pub kept: i64,
    /// The first 50 of all those. A shared pool's pooler counts as a dependent here.
    pub workloads: Vec<WorkloadProgress>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct WorkloadProgress {
    /// As in `deployment/shop`, after its namespace if that is another.
    pub name: String,
    /// What its Pods are doing.
    pub phase: Phase,
    /// The Pods that have yet to end.
    #[serde(skip_serializing_if = "unset")]
    pub pods_left: Option<i32>,
    /// While it is Starting: the Pods that are ready.
    #[serde(skip_serializing_if = "unset")]
    pub pods_ready: Option<i32>,
    /// While it is Starting: when its count was last raised.
    #[serde(skip_serializing_if = "unset")]
    pub since: Option<Time>,
    /// Why it is in that phase, as one word.
    pub reason: String,
    /// The same as a sentence, with what a person can do if it will not end by itself.
    pub message: String,
}

impl WorkloadProgress {
    pub const STOPPED_BY_ANOTHER: &str = "StoppedByAnother";
    pub const AWAITING_START: &str = "AwaitingStart";
    pub const STOP_PENDING: &str = "StopPending";

    /// Whether it is meant to stay stopped.
    pub fn is_kept(&self) -> bool {
        [Self::STOPPED_BY_ANOTHER, Self::AWAITING_START].contains(&self.reason.as_str())
    }
}

impl Progress {
    pub const MOST_WORKLOADS: usize = 50;

    pub fn add(&mut self, workload: WorkloadProgress) {
        match workload.phase {
            Phase::Running => self.running += 1,
            Phase::Stopping => self.stopping += 1,
            Phase::Starting => self.starting += 1,
            Phase::Stopped if workload.is_kept() => self.kept += 1,
            Phase::Stopped => self.waiting += 1,
        }
        if self.workloads.len() < Progress::MOST_WORKLOADS {
            self.workloads.push(workload);
        }
    }

    pub fn of(&self, name: &str) -> Option<&WorkloadProgress> {
        self.workloads.iter().find(|workload| workload.name == name)
    }

    /// How many in this phase are counted, and not named.
    pub fn unnamed(&self, phase: Phase) -> i64 {
        let all = match phase {
            Phase::Running => self.running,
            Phase::Stopping => self.stopping,
            Phase::Starting => self.starting,
            Phase::Stopped => self.waiting.saturating_add(self.kept),
        };
        all.saturating_sub(self.workloads.iter().filter(|workload| workload.phase == phase).count() as i64)
    }
}
