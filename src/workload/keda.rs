//! KEDA scales a workload straight back up, unless its ScaledObject is paused.
//!
//! It writes counts without looking at the present one: 0 whenever it reconciles a paused ScaledObject, and 1 when it
//! is unpaused and last saw 0. So a restore raises the count first, unpauses second, and removes the label
//! `saved-replicas` only when KEDA has settled. In a restore by steps, the pause follows each step's count.

use std::sync::LazyLock;

use kube::api::{ApiResource, GroupVersionKind};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    id::{WorkloadId, WorkloadKind},
    ownership::Ownership,
};
use crate::{
    api::names::{KEDA_PAUSED_REPLICAS, RESTORED_TO, SAVED_PAUSED_REPLICAS},
    cluster::{ObjectRef, Version, Write},
};

pub static SCALED_OBJECTS: LazyLock<ApiResource> =
    LazyLock::new(|| ApiResource::from_gvk(&GroupVersionKind::gvk("keda.sh", "v1alpha1", "ScaledObject")));

pub type RawScaledObject = kube::core::Object<RawSpec, RawStatus>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawStatus {
    paused_replica_count: Option<i32>,
    conditions: Vec<Value>,
}

impl RawStatus {
    /// KEDA sets the condition before it writes its zero, and the count after.
    fn shows_pause(&self) -> bool {
        let is_paused = |condition: &Value| condition["type"] == "Paused" && condition["status"] == "True";
        self.paused_replica_count.is_some() || self.conditions.iter().any(is_paused)
    }
}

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
    /// The count of the step that towline has moved its pause to.
    pub step: Option<String>,
    /// KEDA's status says that it keeps the workload at a count.
    pub reports_pause: bool,
    pub ownership: Ownership,
}

impl From<RawScaledObject> for ScaledObject {
    fn from(RawScaledObject { metadata, spec, status, .. }: RawScaledObject) -> ScaledObject {
        let field = |name: &str| spec.scale_target_ref[name].as_str().filter(|text| !text.is_empty());
        let kind =
            WorkloadKind::of_reference(field("apiVersion").unwrap_or("apps/v1"), field("kind").unwrap_or("Deployment"))
                .filter(|kind| *kind != WorkloadKind::CronJob);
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
            step: annotation(RESTORED_TO),
            reports_pause: status.is_some_and(|status| status.shows_pause()),
            ownership: Ownership::of(&metadata, WorkloadKind::Deployment.count_path()),
        }
    }
}

impl ScaledObject {
    pub fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef { resource: &SCALED_OBJECTS, namespace: &self.target.namespace, name: &self.name }
    }

    pub fn is_paused_by_towline(&self) -> bool {
        self.saved.is_some()
    }

    /// As it will be once towline's pause has ended.
    pub fn unpaused(&self) -> ScaledObject {
        ScaledObject { paused_replicas: self.users_pause().map(str::to_owned), saved: None, step: None, ..self.clone() }
    }

    pub fn is_paused_at_zero(&self) -> bool {
        self.paused_replicas.as_deref() == Some("0")
    }

    pub fn is_paused_at(&self, count: i32) -> bool {
        self.paused_replicas == Some(count.to_string())
    }

    /// Whether it is paused at a count that towline has set: zero, or a step's.
    pub fn has_towlines_count(&self) -> bool {
        let is_at_step = self.step.is_some() && self.paused_replicas == self.step;
        self.is_paused_by_towline() && (self.is_paused_at_zero() || is_at_step)
    }

    pub fn pause(&self) -> Write {
        self.pause_at(0)
    }

    pub fn pause_at(&self, count: i32) -> Write {
        let text = count.to_string();
        self.annotate(Some(&text), Some(self.users_pause().unwrap_or_default()), (count > 0).then_some(&text))
    }

    pub fn unpause(&self) -> Write {
        self.annotate(self.users_pause(), None, None)
    }

    /// The count that the user has paused it at, before towline's pause or since.
    fn users_pause(&self) -> Option<&str> {
        let own = if self.has_towlines_count() { &self.saved } else { &self.paused_replicas };
        own.as_deref().filter(|value| !value.is_empty())
    }

    /// Whether KEDA will autoscale once towline's pause has ended. If not, it sets the user's count.
    pub fn will_autoscale(&self) -> bool {
        self.users_pause().is_none()
    }

    fn annotate(&self, paused: Option<&str>, saved: Option<&str>, step: Option<&str>) -> Write {
        let annotations = json!({KEDA_PAUSED_REPLICAS: paused, SAVED_PAUSED_REPLICAS: saved, RESTORED_TO: step});
        Write::Merge(json!({"metadata": {"resourceVersion": self.version, "annotations": annotations}}))
    }
}
