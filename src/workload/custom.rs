//! A kind of workload that a CustomResourceDefinition defines: where its count is, and how to read one. Pure.

use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use serde::Deserialize;
use serde_json::{Value, json};

use super::{
    model::{RawSpec, RawWorkload},
    template::Labels,
};

/// A CustomResourceDefinition, without most of its schema.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct RawDefinition {
    spec: DefinitionSpec,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct DefinitionSpec {
    group: String,
    names: Names,
    scope: String,
    versions: Vec<DefinitionVersion>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Names {
    kind: String,
    plural: String,
    short_names: Vec<String>,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct DefinitionVersion {
    name: String,
    served: bool,
    storage: bool,
    subresources: Subresources,
    schema: Schema,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Subresources {
    scale: Option<Scale>,
}

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Scale {
    spec_replicas_path: String,
    status_replicas_path: String,
    label_selector_path: String,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Schema {
    #[serde(rename = "openAPIV3Schema")]
    root: RootSchema,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct RootSchema {
    properties: RootProperties,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct RootProperties {
    status: Value,
}

#[derive(Debug, PartialEq)]
pub struct CustomKind {
    /// Its CustomResourceDefinition's, as in `rollouts.argoproj.io`.
    pub name: String,
    pub resource: ApiResource,
    names: Names,
    scale: Scale,
    /// Whether its status has these fields, as a Deployment's does. A count of zero is often left out of an object.
    counts_ready: bool,
    counts_updated: bool,
}

impl RawDefinition {
    /// An error says why towline cannot scale it.
    pub fn read(self) -> Result<CustomKind, &'static str> {
        let DefinitionSpec { group, names, scope, versions } = self.spec;
        if scope != "Namespaced" {
            return Err("it is not namespaced");
        }
        let scalable = versions.into_iter().filter(|version| version.served && version.subresources.scale.is_some());
        let version = scalable.max_by_key(|version| version.storage).ok_or("it has no scale subresource")?;
        let has_field = |name: &str| version.schema.root.properties.status["properties"].get(name).is_some();
        let gvk = GroupVersionKind::gvk(&group, &version.name, &names.kind);
        Ok(CustomKind {
            name: format!("{}.{group}", names.plural),
            resource: ApiResource::from_gvk_with_plural(&gvk, &names.plural),
            counts_ready: has_field("readyReplicas"),
            counts_updated: has_field("updatedReplicas"),
            scale: version.subresources.scale.unwrap_or_default(),
            names,
        })
    }
}

impl CustomKind {
    /// As in `.spec.replicas`.
    pub fn count_path(&self) -> &str {
        &self.scale.spec_replicas_path
    }

    /// Whether kubectl would take this spelling, which is in lower case.
    pub fn is_called(&self, text: &str) -> bool {
        let word = text.strip_suffix(&self.resource.group).and_then(|rest| rest.strip_suffix('.')).unwrap_or(text);
        let Names { kind, plural, short_names } = &self.names;
        word.eq_ignore_ascii_case(kind) || word == plural || short_names.iter().any(|name| name == word)
    }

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
