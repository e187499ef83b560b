//! An object that cannot be read must not make its whole list unreadable.

use std::{borrow::Cow, fmt, marker::PhantomData};

use kube::{Resource, api::ObjectMeta};
use serde::{Deserialize, Deserializer, de::DeserializeOwned};
use serde_json::value::RawValue;

/// An object of a list or a watch, with only its name read so far. A page of them is held at once, and as text they
/// take a tenth of the memory. kube's `DeserializeGuard` copies each object twice, and fails on one that is nested too
/// deeply.
#[derive(Clone)]
pub struct Lenient<K> {
    metadata: Box<ObjectMeta>,
    text: Box<RawValue>,
    kind: PhantomData<K>,
}

/// The text can hold a password.
impl<K> fmt::Debug for Lenient<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Lenient").finish_non_exhaustive()
    }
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
    uid: Option<String>,
    resource_version: Option<String>,
}

impl<'de, K> Deserialize<'de> for Lenient<K> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = Box::<RawValue>::deserialize(deserializer)?;
        let named: Named = serde_json::from_str(text.get()).unwrap_or_default();
        let Name { namespace, name, uid, resource_version } = named.metadata;
        let metadata = Box::new(ObjectMeta { namespace, name, uid, resource_version, ..ObjectMeta::default() });
        Ok(Lenient { metadata, text, kind: PhantomData })
    }
}

impl<K: DeserializeOwned> Lenient<K> {
    /// The whole object, or else its name. The parser's own words are dropped: they can quote a Secret.
    pub fn read(self) -> Result<K, Box<ObjectMeta>> {
        serde_json::from_str(self.text.get()).map_err(|_| self.metadata)
    }

    pub fn or_warn(self, plural: &str) -> Option<K> {
        let warn = |metadata: Box<ObjectMeta>| {
            let ObjectMeta { namespace, name, .. } = *metadata;
            tracing::warn!(namespace, name, "one of the {plural} cannot be read, and is treated as absent");
        };
        self.read().map_err(warn).ok()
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
        &self.metadata
    }

    fn meta_mut(&mut self) -> &mut ObjectMeta {
        &mut self.metadata
    }
}
