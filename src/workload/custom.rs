//! Reads an object of a custom kind as a workload. Pure.

use kube::api::DynamicObject;
use serde::Deserialize;
use serde_json::json;

use super::{
    definition::CustomKind,
    model::{RawSpec, RawWorkload},
    template::Labels,
};

impl CustomKind {
    /// The object as if it were a Deployment. A field that it lacks, or that is of another type, says nothing.
    pub fn as_workload(&self, object: DynamicObject) -> RawWorkload {
        let at = |path: &str| path.split('.').skip(1).fold(&object.data, |value, field| &value[field]);
        let count = |path: &str| at(path).as_i64().and_then(|count| i32::try_from(count).ok());
        let running = count(&self.scale.status_replicas_path).unwrap_or_default();
        let count_or_all =
            |is_counted: bool, path: &str| if is_counted { count(path).unwrap_or_default() } else { running };
        // Argo Rollouts writes it as text.
        let observed = at(".status.observedGeneration");
        let observed = observed.as_i64().or_else(|| observed.as_str()?.parse().ok()).or(object.metadata.generation);
        let status = json!({
            "observedGeneration": observed,
            "replicas": running,
            "readyReplicas": count_or_all(self.counts_ready, ".status.readyReplicas"),
            "updatedReplicas": count_or_all(self.counts_updated, ".status.updatedReplicas"),
        });

        let mut spec = RawSpec::default();
        spec.replicas = count(self.count_path());
        spec.template = Deserialize::deserialize(at(".spec.template")).unwrap_or_default();
        if spec.template.metadata.labels.is_empty() {
            spec.template.metadata.labels = labels_of(at(&self.scale.label_selector_path).as_str().unwrap_or_default());
        }
        RawWorkload { types: None, metadata: object.metadata, spec, status: serde_json::from_value(status).ok() }
    }
}

/// The labels that a selector such as `app=web,tier in (a)` is sure of.
fn labels_of(selector: &str) -> Labels {
    let pairs = selector.split(',').filter(|term| !term.contains('!')).filter_map(|term| term.split_once('='));
    pairs.map(|(name, value)| (name.trim().to_owned(), value.trim_start_matches('=').trim().to_owned())).collect()
}
