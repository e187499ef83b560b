//! Reads an object of a custom kind as a workload. Pure.

use kube::api::DynamicObject;
use serde::Deserialize;
use serde_json::Value;

use super::{
    definition::CustomKind,
    model::{RawSpec, RawWorkload},
    pods::RawStatus,
    template::{Labels, critical_class},
};

impl CustomKind {
    /// The object as if it were a Deployment. A field that it lacks, or that is of another type, says nothing.
    pub fn as_workload(&self, object: DynamicObject) -> RawWorkload {
        let at = |path: &str| path.split('.').skip(1).fold(&object.data, |value, field| &value[field]);
        let count = |path: &str| at(path).as_i64().and_then(|count| i32::try_from(count).ok());
        let mut spec = RawSpec::default();
        spec.replicas = count(self.count_path());
        spec.template = Deserialize::deserialize(at(".spec.template")).unwrap_or_default();
        let labels = &mut spec.template.metadata.labels;
        for path in [".spec.template.metadata.labels", ".spec.selector.matchLabels"] {
            if labels.is_empty() {
                *labels = Deserialize::deserialize(at(path)).unwrap_or_default();
            }
        }
        if labels.is_empty() {
            *labels = labels_of(at(&self.scale.label_selector_path).as_str().unwrap_or_default());
        }
        // The template's labels can differ from one revision to the next, so they are the last resort.
        let mut selector = labels_of(at(&self.scale.label_selector_path).as_str().unwrap_or_default());
        if selector.is_empty() {
            selector = Deserialize::deserialize(at(".spec.selector.matchLabels")).unwrap_or_else(|_| labels.clone());
        }
        selector.retain(|name, value| is_label_text(name) && is_label_text(value));
        spec.selector.match_labels = selector;
        // Each kind has its own place for these, and some have several templates.
        let critical =
            fields_named("priorityClassName", at(".spec")).into_iter().find_map(|name| critical_class(name.as_str()?));
        spec.template.spec.priority_class_name = critical.unwrap_or_default().into();
        let policies = fields_named("persistentVolumeClaimRetentionPolicy", at(".spec"));
        let deleting = policies.into_iter().find(|policy| policy["whenScaled"] == "Delete");
        spec.persistent_volume_claim_retention_policy =
            deleting.and_then(|policy| Deserialize::deserialize(policy).ok());

        let scaled = count(&self.scale.status_replicas_path).unwrap_or_default();
        let status = self.status(at(".status"), scaled, object.metadata.generation);
        RawWorkload { types: None, metadata: object.metadata, spec, status: Some(status) }
    }

    /// `scaled` is the count of Pods that the scale subresource shows.
    fn status(&self, status: &Value, scaled: i32, generation: Option<i64>) -> RawStatus {
        let count = |name: &str| status[name].as_i64().and_then(|count| i32::try_from(count).ok());
        let text = |name: &str| status[name].as_str().unwrap_or_default().to_owned();
        let replicas = count("replicas").unwrap_or(scaled);
        let count_or_all =
            |name: &str, is_in_schema: bool| count(name).unwrap_or(if is_in_schema { 0 } else { replicas });
        // Argo Rollouts writes it as text.
        let observed = &status["observedGeneration"];
        let (stable, newest) = (text("stableRS"), text("currentPodHash"));
        RawStatus {
            observed_generation: observed.as_i64().or_else(|| observed.as_str()?.parse().ok()).or(generation),
            replicas,
            ready_replicas: count_or_all("readyReplicas", self.counts_ready),
            terminating_replicas: 0,
            updated_replicas: count_or_all("updatedReplicas", self.counts_updated),
            current_revision: text("currentRevision"),
            update_revision: text("updateRevision"),
            // At zero, Argo takes the newest revision for fully available, and can promote it. It keeps an aborted
            // Rollout on the stable one. Its counts tell neither: they include Pods that only wait to be scaled down.
            awaits_promotion: (!stable.is_empty()).then(|| stable != newest && status["abort"] != true),
        }
    }
}

/// Each value of a field of this name, at any depth.
fn fields_named<'a>(name: &str, root: &'a Value) -> Vec<&'a Value> {
    let mut found = Vec::new();
    let mut to_visit = vec![root];
    while let Some(value) = to_visit.pop() {
        found.extend(value.get(name));
        to_visit.extend(value.as_object().into_iter().flat_map(|fields| fields.values()));
        to_visit.extend(value.as_array().into_iter().flatten());
    }
    found
}

/// The labels that a selector such as `app=web,tier in (a)` is sure of.
fn labels_of(selector: &str) -> Labels {
    let pairs = selector.split(',').filter(|term| !term.contains('!')).filter_map(|term| term.split_once('='));
    pairs.map(|(name, value)| (name.trim().to_owned(), value.trim_start_matches('=').trim().to_owned())).collect()
}

/// The API server checks no label in a custom resource, and these go into a request.
fn is_label_text(text: &str) -> bool {
    text.len() <= 317 && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_./".contains(c))
}
