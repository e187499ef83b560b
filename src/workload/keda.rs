//! KEDA scales a workload straight back up, unless its ScaledObject is paused.

use std::sync::LazyLock;

use kube::api::{ApiResource, GroupVersionKind};
use serde::{Deserialize, de::IgnoredAny};
use serde_json::{Value, json};

use super::{
    id::{WorkloadId, WorkloadKind},
    ownership::Ownership,
};
use crate::{
    api::names::{KEDA_PAUSED_REPLICAS, SAVED_PAUSED_REPLICAS},
    cluster::{ObjectRef, Version, Write},
};

pub static SCALED_OBJECTS: LazyLock<ApiResource> =
    LazyLock::new(|| ApiResource::from_gvk(&GroupVersionKind::gvk("keda.sh", "v1alpha1", "ScaledObject")));

pub type RawScaledObject = kube::core::Object<RawSpec, IgnoredAny>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawSpec {
    scale_target_ref: Value,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ScaledObject {
    pub name: String,
    pub version: Version,
    /// If it scales a kind that towline does not, it is given a Deployment with no name.
    pub target: WorkloadId,
    pub paused_replicas: Option<String>,
    /// Present while the pause is towline's.
    pub saved: Option<String>,
    pub ownership: Ownership,
}

impl From<RawScaledObject> for ScaledObject {
    fn from(RawScaledObject { metadata, spec, .. }: RawScaledObject) -> ScaledObject {
        let field = |name: &str| spec.scale_target_ref[name].as_str().filter(|text| !text.is_empty());
        let built_in = field("apiVersion").is_none_or(|version| version.starts_with("apps/"));
        let kind = WorkloadKind::parse(field("kind").unwrap_or("Deployment")).filter(|_| built_in);
        let annotation = |name| metadata.annotations.as_ref()?.get(name).cloned();
        ScaledObject {
            name: metadata.name.clone().unwrap_or_default(),
            version: Version::of(&metadata),
            target: WorkloadId {
                namespace: metadata.namespace.clone().unwrap_or_default(),
                kind: kind.unwrap_or(WorkloadKind::Deployment),
                name: kind.and(field("name")).unwrap_or_default().to_owned(),
            },
            paused_replicas: annotation(KEDA_PAUSED_REPLICAS),
            saved: annotation(SAVED_PAUSED_REPLICAS),
            ownership: Ownership::of(&metadata),
        }
    }
}

impl ScaledObject {
    pub fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef { resource: &SCALED_OBJECTS, namespace: &self.target.namespace, name: &self.name }
    }

    pub fn is_paused_at_zero(&self) -> bool {
        self.paused_replicas.as_deref() == Some("0")
    }

    pub fn pause(&self) -> Write {
        self.annotate(Some("0"), Some(self.paused_replicas.as_deref().unwrap_or_default()))
    }

    /// A value that the user has set since is kept.
    pub fn unpause(&self) -> Write {
        let own = if self.is_paused_at_zero() { &self.saved } else { &self.paused_replicas };
        self.annotate(own.as_deref().filter(|value| !value.is_empty()), None)
    }

    fn annotate(&self, paused: Option<&str>, saved: Option<&str>) -> Write {
        let annotations = json!({KEDA_PAUSED_REPLICAS: paused, SAVED_PAUSED_REPLICAS: saved});
        Write::Merge(json!({"metadata": {"resourceVersion": self.version, "annotations": annotations}}))
    }
}
