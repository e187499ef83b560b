//! A Connection or Datasource, under the kind and the name that Qorus would know it by. Pure.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::{
    api::{Id, Kind, Spec, Status},
    cluster::{ObjectRef, RawResource},
    qorus::{self, Description},
};

pub struct Resource {
    pub id: Id,
    pub uid: String,
    pub version: String,
    pub annotations: BTreeMap<String, String>,
    /// The spec as it is stored.
    pub written: Value,
    pub spec: Spec,
    pub status: Status,
    pub described: Description,
}

impl Resource {
    /// Of a spec that cannot be read, as one from a later release, the URL is enough to list and to delete it.
    pub fn new(kind: Kind, RawResource { metadata, spec: written, status, .. }: RawResource) -> Option<Resource> {
        let least = || json!({"url": written["url"], "enabled": written["enabled"]});
        let spec = Spec::read(kind, written.clone()).or_else(|_| Spec::read(kind, least())).ok()?;
        let (id, annotations) =
            (Id::new(kind, &metadata.namespace?, &metadata.name?), metadata.annotations.unwrap_or_default());
        Some(Resource {
            described: qorus::describe(&id.name, &annotations, &spec),
            uid: metadata.uid.unwrap_or_default(),
            version: metadata.resource_version.unwrap_or_default(),
            status: status.and_then(|status| serde_json::from_value(status).ok()).unwrap_or_default(),
            id,
            annotations,
            written,
            spec,
        })
    }

    pub fn is_named(&self, name: &str) -> bool {
        name == self.id.name || name == self.described.name
    }

    pub fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef::of(&self.id)
    }
}

/// Whether an object could have this name, so that it is safe in a URL's path and in a message.
pub fn is_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    text.len() <= 253 && text.starts_with(is_plain) && text.chars().all(|c| is_plain(c) || "-.".contains(c))
}
