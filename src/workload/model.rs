//! A Deployment, StatefulSet or CronJob, cut down to what the scaler needs.

use kube::api::ObjectMeta;
use serde::{Deserialize, de::IgnoredAny};

use super::{
    id::{WorkloadId, WorkloadKind},
    ownership::Ownership,
    template::{Labels, Template},
};
use crate::{api::names::*, cluster::Version};

/// Any of the three kinds, as the API server sends it.
pub type RawWorkload = kube::core::Object<RawSpec, IgnoredAny>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawSpec {
    replicas: Option<i32>,
    suspend: Option<bool>,
    template: Template,
    job_template: Option<JobTemplate>,
    persistent_volume_claim_retention_policy: Option<Retention>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct JobTemplate {
    spec: Box<RawSpec>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Retention {
    when_scaled: String,
}

/// What towline's labels say.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    None,
    /// towline lowered it from this count.
    Saved(i32),
    /// It is marked, but its count was removed or is no number.
    CountLost,
}

#[derive(Clone, Debug)]
pub struct Workload {
    pub id: WorkloadId,
    pub uid: String,
    pub version: Version,
    pub labels: Labels,
    /// Only towline's.
    pub annotations: Labels,
    /// A CronJob has 0 while it is suspended, and otherwise 1.
    pub replicas: i32,
    pub pod_labels: Labels,
    /// The Secrets that its Pods use.
    pub secrets: Box<[String]>,
    /// Scaling it down would delete its volumes.
    pub deletes_volumes: bool,
    pub ownership: Ownership,
    pub deleting: bool,
}

impl Workload {
    pub fn new(kind: WorkloadKind, RawWorkload { metadata, spec, .. }: RawWorkload) -> Workload {
        let (version, ownership) = (Version::of(&metadata), Ownership::of(&metadata));
        let ObjectMeta { namespace, name, uid, labels, annotations, deletion_timestamp, .. } = metadata;
        let is_ours = |name: &str| name.strip_prefix(GROUP).is_some_and(|rest| rest.starts_with('/'));
        let template = spec.job_template.map_or(spec.template, |job| job.spec.template);
        Workload {
            id: WorkloadId { namespace: namespace.unwrap_or_default(), kind, name: name.unwrap_or_default() },
            uid: uid.unwrap_or_default(),
            version,
            labels: labels.unwrap_or_default(),
            annotations: annotations.into_iter().flatten().filter(|(name, _)| is_ours(name)).collect(),
            replicas: match kind {
                WorkloadKind::CronJob => i32::from(spec.suspend != Some(true)),
                _ => spec.replicas.unwrap_or(1),
            },
            secrets: template.secrets(),
            pod_labels: template.into_labels(),
            deletes_volumes: spec.persistent_volume_claim_retention_policy.is_some_and(|p| p.when_scaled == "Delete"),
            ownership,
            deleting: deletion_timestamp.is_some(),
        }
    }

    /// One that has nothing but its name.
    pub fn gone(id: &WorkloadId) -> Workload {
        let spec = RawSpec::default();
        let raw = RawWorkload { types: None, metadata: ObjectMeta::default(), spec, status: None };
        Workload { id: id.clone(), ..Workload::new(id.kind, raw) }
    }

    /// Either label alone is a mark, so that removing one by hand loses no count.
    pub fn mark(&self) -> Mark {
        match (self.labels.get(SAVED_REPLICAS), self.is_labelled_stopped()) {
            (None, false) => Mark::None,
            _ if self.id.kind == WorkloadKind::CronJob => Mark::Saved(1),
            (saved, _) => saved.and_then(|n| n.parse().ok()).filter(|n| *n > 0).map_or(Mark::CountLost, Mark::Saved),
        }
    }

    pub fn is_labelled_stopped(&self) -> bool {
        self.labels.get(STOPPED).is_some_and(|value| value == "true")
    }

    pub fn is_stopped(&self) -> bool {
        self.replicas == 0 && self.mark() != Mark::None
    }

    /// The count that its owner wants.
    pub fn wanted_replicas(&self) -> i32 {
        match self.mark() {
            Mark::Saved(count) if self.replicas == 0 => count,
            _ => self.replicas,
        }
    }

    /// The resources that `stopped-by` names.
    pub fn stopped_by(&self) -> impl Iterator<Item = &str> {
        let names = self.annotations.get(STOPPED_BY).into_iter().flat_map(|list| list.split(','));
        names.map(str::trim).filter(|name| !name.is_empty())
    }

    /// A setting that is on unless a label, or else an annotation, turns it off. An error is a value that is neither.
    pub fn switch(&self, name: &str) -> Result<bool, ()> {
        let value = self.labels.get(name).or(self.annotations.get(name));
        match value.map(|value| value.trim().to_ascii_lowercase()).as_deref() {
            None | Some("" | "true" | "yes" | "on" | "1") => Ok(true),
            Some("false" | "no" | "off" | "0") => Ok(false),
            Some(_) => Err(()),
        }
    }
}
