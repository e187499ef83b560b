//! An object that cannot be read must not make its whole list unreadable.

use std::borrow::Cow;

use kube::{Resource, api::ObjectMeta};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};
use serde_json::value::RawValue;

/// An object of a list or a watch, or else its name. kube's `DeserializeGuard` copies each object twice, and fails on
/// one that is nested too deeply.
#[derive(Clone, Debug)]
pub enum Lenient<K> {
    Read(K),
    Unreadable(Box<ObjectMeta>),
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Named {
    metadata: Name,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Name {
    namespace: Option<String>,
    name: Option<String>,
    resource_version: Option<String>,
}

impl<'de, K: DeserializeOwned> Deserialize<'de> for Lenient<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Box::<RawValue>::deserialize(deserializer)?;
        if let Ok(object) = serde_json::from_str(text.get()) {
            return Ok(Lenient::Read(object));
        }
        let named: Named = serde_json::from_str(text.get()).unwrap_or_default();
        let Name { namespace, name, resource_version } = named.metadata;
        Ok(Lenient::Unreadable(Box::new(ObjectMeta { namespace, name, resource_version, ..ObjectMeta::default() })))
    }
}

impl<K> Lenient<K> {
    /// The parser's own words are not logged: they can quote a Secret.
    pub fn or_warn(self, plural: &str) -> Option<K> {
        match self {
            Lenient::Read(object) => Some(object),
            Lenient::Unreadable(metadata) => {
                let ObjectMeta { namespace, name, .. } = *metadata;
                tracing::warn!(namespace, name, "one of the {plural} cannot be read, and is treated as absent");
                None
            }
        }
    }
}

impl<K: Resource> Resource for Lenient<K> {
    type DynamicType = K::DynamicType;
    type Scope = K::Scope;

    fn kind(dynamic: &K::DynamicType) -> Cow<'_, str> {
        K::kind(dynamic)
    }

    fn group(dynamic: &K::DynamicType) -> Cow<'_, str> {
        K::group(dynamic)
    }

    fn version(dynamic: &K::DynamicType) -> Cow<'_, str> {
        K::version(dynamic)
    }

    fn plural(dynamic: &K::DynamicType) -> Cow<'_, str> {
        K::plural(dynamic)
    }

    fn metadata_api() -> bool {
        K::metadata_api()
    }

    fn meta(&self) -> &ObjectMeta {
        match self {
            Lenient::Read(object) => object.meta(),
            Lenient::Unreadable(metadata) => metadata,
        }
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        match self {
            Lenient::Read(object) => object.meta_mut(),
            Lenient::Unreadable(metadata) => metadata,
        }
    }
}
