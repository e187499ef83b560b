//! A kind of workload that a CustomResourceDefinition defines, and where its count is. Pure.

use kube::api::{ApiResource, GroupVersionKind};
use parking_lot::RwLock;
use serde::Deserialize;
use serde_json::Value;

/// The kinds that this process has loaded. A name such as `rollout/web` is read in many places, so there is one list.
/// A kind is never freed, which keeps `WorkloadKind` a plain value. One is made only when a definition has changed.
pub(super) static KNOWN: RwLock<Vec<&'static CustomKind>> = RwLock::new(Vec::new());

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
pub(super) struct Scale {
    spec_replicas_path: String,
    pub status_replicas_path: String,
    pub label_selector_path: String,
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
    pub(super) scale: Scale,
    /// Whether its status has these fields, as a Deployment's does. A count of zero is often left out of an object.
    pub(super) counts_ready: bool,
    pub(super) counts_updated: bool,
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
}
