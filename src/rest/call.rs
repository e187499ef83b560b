//! One request as an operation sees it: who asks, with which arguments, and about which resource.

use std::sync::Arc;

use serde_json::{Value, json};

use super::{
    Api,
    arguments::Arguments,
    caller::Caller,
    error::{Error, Result},
    resource::{Resource, is_name},
    routes::Path,
};
use crate::{
    api::Id,
    cluster::ObjectRef,
    qorus::{self, Description},
};

/// A request that is known to be well formed, from a caller who is known.
pub struct Call {
    pub api: Arc<Api>,
    pub caller: Caller,
    pub path: Path,
    pub namespace: String,
    pub arguments: Arguments,
    /// What was noticed in the arguments.
    pub warnings: Vec<String>,
}

impl Call {
    /// Reads the resource that the path names, as the caller.
    pub async fn resource(&self) -> Result<Resource> {
        self.look_for_resource().await?.ok_or_else(|| self.missing(""))
    }

    pub async fn look_for_resource(&self) -> Result<Option<Resource>> {
        let id = self.resource_id()?;
        let object_ref = ObjectRef::of(&id);
        let found = match self.caller.cluster.get(object_ref).await {
            Err(error) if error.is_not_found() => None,
            other => Resource::new(id.kind, other?),
        };
        match found {
            // Two of Qorus's names can make one resource's, and neither may reach the other's connection.
            Some(other) if other.described.category != self.path.category || !other.is_named(&self.path.name) => {
                let Description { category, name, .. } = other.described;
                Err(self.missing(&format!("; did you mean {}/{name}?", category.route())))
            }
            found => Ok(found),
        }
    }

    pub fn resource_id(&self) -> Result<Id> {
        let given = &self.path.name;
        let name = if is_name(given) { Ok(given.clone()) } else { qorus::resource_name(given) };
        let name = name.map_err(|_| Error::not_found("no connection can have that name"))?;
        Ok(Id::new(self.path.category.kind(), &self.namespace, &name))
    }

    /// The error for a path that names no resource.
    pub fn missing(&self, cure: &str) -> Error {
        let Call { path, namespace, .. } = self;
        Error::not_found(format!(
            "there is no {}/{} in the namespace {namespace}{cure}",
            path.category.route(),
            path.name
        ))
    }

    /// Logs a change to the resource `name`, and makes its reply.
    pub fn done(&self, name: &str, what: &str, warnings: Vec<String>) -> Value {
        let (kind, namespace, user) = (self.path.category.kind(), &self.namespace, &self.caller.user);
        tracing::info!(kind = kind.as_str(), namespace, name, user, "{what} through the REST API");
        let warnings = [self.warnings.clone(), warnings].concat();
        json!({"info": format!("{namespace}/{}/{name} {what}", kind.singular()), "warnings": warnings})
    }
}
