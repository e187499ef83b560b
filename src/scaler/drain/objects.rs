//! Pods and Jobs, cut down to what says whose they are and whether they have ended.

use jiff::Timestamp;
use serde::Deserialize;

use crate::workload::Labels;

/// Every Job's Pods have this label.
pub const JOB_NAME: &str = "batch.kubernetes.io/job-name";

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct RawPod {
    pub metadata: Metadata,
    pub spec: PodSpec,
    status: PodStatus,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct RawJob {
    pub metadata: Metadata,
    status: JobStatus,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Metadata {
    pub name: String,
    creation_timestamp: Option<Timestamp>,
    pub deletion_timestamp: Option<Timestamp>,
    pub labels: Labels,
    owner_references: Vec<Owner>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Owner {
    kind: String,
    name: String,
    controller: bool,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct PodSpec {
    pub node_name: String,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct PodStatus {
    conditions: Vec<Condition>,
    container_statuses: Vec<ContainerStatus>,
    init_container_statuses: Vec<ContainerStatus>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct ContainerStatus {
    state: ContainerState,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct ContainerState {
    running: Option<Running>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Running {
    started_at: Option<Timestamp>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct JobStatus {
    conditions: Vec<Condition>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Condition {
    r#type: String,
    status: String,
}

fn is_true(conditions: &[Condition], kind: &str) -> bool {
    conditions.iter().any(|condition| condition.r#type == kind && condition.status == "True")
}

impl RawPod {
    pub fn is_ready(&self) -> bool {
        is_true(&self.status.conditions, "Ready")
    }

    /// When its environment was read: for the container that has run longest, or else not before the Pod was made.
    pub fn started_at(&self) -> Option<Timestamp> {
        let containers = self.status.container_statuses.iter().chain(&self.status.init_container_statuses);
        let starts = containers.filter_map(|container| container.state.running.as_ref()?.started_at);
        starts.min().max(self.metadata.creation_timestamp)
    }

    pub fn job(&self) -> Option<&str> {
        self.metadata.labels.get(JOB_NAME).map(String::as_str)
    }

    /// The kind and name of the workload that its owner shows it to be of. Nothing if only its labels can tell.
    pub fn owning_workload(&self) -> Option<(&str, &str)> {
        let owner = self.metadata.owner_references.iter().find(|owner| owner.controller)?;
        if owner.kind != "ReplicaSet" {
            return Some((&owner.kind, &owner.name));
        }
        let hash = self.metadata.labels.get("pod-template-hash")?;
        Some(("Deployment", owner.name.strip_suffix(hash.as_str())?.strip_suffix('-')?))
    }
}

impl RawJob {
    pub fn is_finished(&self) -> bool {
        is_true(&self.status.conditions, "Complete") || is_true(&self.status.conditions, "Failed")
    }

    pub fn cron_job(&self) -> Option<&str> {
        let owner = self.metadata.owner_references.iter().find(|owner| owner.kind == "CronJob")?;
        Some(&owner.name)
    }
}
