//! A Connection or Datasource, under the kind and the name that Qorus would know it by.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{
    error::{Error, Result},
    handle::Call,
};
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

    /// Reads the one that the path names, as the caller.
    pub async fn find(call: &Call) -> Result<Resource> {
        Resource::look_for(call).await?.ok_or_else(|| missing(call, ""))
    }

    pub async fn look_for(call: &Call) -> Result<Option<Resource>> {
        let id = Resource::id_of(call)?;
        let object_ref = ObjectRef::of(&id);
        let found = match call.caller.cluster.get(object_ref).await {
            Err(error) if error.is_not_found() => None,
            other => Resource::new(id.kind, other?),
        };
        match found {
            // Two of Qorus's names can make one resource's, and neither may reach the other's connection.
            Some(other) if other.described.category != call.path.category || !other.is_named(&call.path.name) => {
                let Description { category, name, .. } = other.described;
                Err(missing(call, &format!("; did you mean {}/{name}?", category.route())))
            }
            found => Ok(found),
        }
    }

    pub fn id_of(call: &Call) -> Result<Id> {
        let given = &call.path.name;
        let name = if is_name(given) { Ok(given.clone()) } else { qorus::resource_name(given) };
        let name = name.map_err(|_| Error::not_found("no connection can have that name"))?;
        Ok(Id::new(call.path.category.kind(), &call.namespace, &name))
    }

    pub fn is_named(&self, name: &str) -> bool {
        name == self.id.name || name == self.described.name
    }

    pub fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef::of(&self.id)
    }
}

pub fn missing(Call { path, namespace, .. }: &Call, cure: &str) -> Error {
    Error::not_found(format!("there is no {}/{} in the namespace {namespace}{cure}", path.category.route(), path.name))
}

/// Whether an object could have this name, so that it is safe in a URL's path and in a message.
pub fn is_name(text: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    text.len() <= 253 && text.starts_with(is_plain) && text.chars().all(|c| is_plain(c) || "-.".contains(c))
}
