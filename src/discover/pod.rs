//! A workload, read only for its containers' variables.

use std::collections::BTreeSet;

use k8s_openapi::api::core::v1::{EnvFromSource, EnvVar};
use serde::{Deserialize, de::IgnoredAny};

use crate::{
    endpoint::{Source, SourceKind},
    workload::{Labels, WorkloadId, WorkloadKind},
};

pub type RawWorkload = kube::core::Object<RawSpec, IgnoredAny>;

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawSpec {
    template: Template,
    job_template: Option<Box<JobTemplate>>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct JobTemplate {
    spec: RawSpec,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Template {
    metadata: Metadata,
    spec: Pod,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Metadata {
    labels: Labels,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Pod {
    containers: Vec<Container>,
    init_containers: Vec<Container>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Container {
    pub env: Vec<EnvVar>,
    pub env_from: Vec<EnvFromSource>,
    restart_policy: String,
    #[serde(skip)]
    pub runs_only_at_start: bool,
}

pub struct Workload {
    pub id: WorkloadId,
    pub(super) pod_labels: Labels,
    /// The init containers come last.
    pub(super) containers: Vec<Container>,
}

impl Workload {
    pub fn new(kind: WorkloadKind, RawWorkload { metadata, spec, .. }: RawWorkload) -> Workload {
        let template = spec.job_template.map_or(spec.template, |job| job.spec.template);
        let mut containers = template.spec.containers;
        for container in template.spec.init_containers {
            let is_sidecar = container.restart_policy == "Always";
            containers.push(Container { runs_only_at_start: !is_sidecar, ..container });
        }
        containers.sort_by_key(|container| container.runs_only_at_start);
        let namespace = metadata.namespace.unwrap_or_default();
        let id = WorkloadId { namespace, kind, name: metadata.name.unwrap_or_default() };
        Workload { id, pod_labels: template.metadata.labels, containers }
    }

    /// The Secrets and ConfigMaps that its variables come from.
    pub fn sources(&self) -> BTreeSet<Source> {
        let of_keys = self.containers.iter().flat_map(|container| &container.env).filter_map(key_of);
        let wholes = self.containers.iter().flat_map(|container| &container.env_from).filter_map(whole_of);
        of_keys.map(|key| key.source).chain(wholes.map(|(source, _)| source)).collect()
    }
}

pub(super) struct KeyUse<'a> {
    pub source: Source,
    pub key: &'a str,
    pub is_optional: bool,
}

pub(super) fn key_of(variable: &EnvVar) -> Option<KeyUse<'_>> {
    let from = variable.value_from.as_ref()?;
    let (kind, name, key, optional) = match (&from.secret_key_ref, &from.config_map_key_ref) {
        (Some(secret), _) => (SourceKind::Secret, &secret.name, &secret.key, secret.optional),
        (_, Some(map)) => (SourceKind::ConfigMap, &map.name, &map.key, map.optional),
        _ => return None,
    };
    Some(KeyUse { source: Source::new(kind, name), key, is_optional: optional == Some(true) })
}

/// The object, and whether it is optional.
pub(super) fn whole_of(from: &EnvFromSource) -> Option<(Source, bool)> {
    let (kind, name, optional) = match (&from.secret_ref, &from.config_map_ref) {
        (Some(secret), _) => (SourceKind::Secret, &secret.name, secret.optional),
        (_, Some(map)) => (SourceKind::ConfigMap, &map.name, map.optional),
        _ => return None,
    };
    Some((Source::new(kind, name), optional == Some(true)))
}
