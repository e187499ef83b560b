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
    status: Conditions,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct RawJob {
    pub metadata: Metadata,
    status: Conditions,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Metadata {
    pub name: String,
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
#[serde(default)]
struct Conditions {
    conditions: Vec<Condition>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Condition {
    r#type: String,
    status: String,
}

impl Conditions {
    fn is_true(&self, kind: &str) -> bool {
        self.conditions.iter().any(|condition| condition.r#type == kind && condition.status == "True")
    }
}

impl RawPod {
    pub fn is_ready(&self) -> bool {
        self.status.is_true("Ready")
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
        self.status.is_true("Complete") || self.status.is_true("Failed")
    }

    pub fn cron_job(&self) -> Option<&str> {
        let owner = self.metadata.owner_references.iter().find(|owner| owner.kind == "CronJob")?;
        Some(&owner.name)
    }
}
