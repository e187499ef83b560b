//! What both controllers need of the API server: watches that say when they fail, writes that stop with the
//! leadership, Events, and the Lease.

mod election;
mod error;
mod events;
mod lease;
mod lenient;
mod observed;
pub mod pod_names;
mod readiness;
mod retry;
pub mod services;
pub mod sources;
mod watch;

use std::{sync::Arc, time::Duration};

pub use election::{Election, Fence};
pub use error::Error;
pub use events::{Event, Events};
use kube::{
    Client, Resource,
    api::{ApiResource, DynamicObject, GetParams, ListParams, ObjectList, ObjectMeta, Patch, PatchParams},
    core::Request,
};
pub use lease::{LeaseScope, live_term};
pub use lenient::Lenient;
pub use observed::Observed;
pub use readiness::Readiness;
pub use retry::{backoff, client, jitter};
use serde::{Deserialize, de::DeserializeOwned};
use serde_json::Value;
use tokio::sync::Notify;
pub use watch::{Change, Watch, WatchStatus};

use crate::{
    api::{Id, LeaseTerm, names::MANAGER},
    metrics::Metrics,
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);

/// A Connection or Datasource that is not yet read, so that one bad object cannot stop a watch.
pub type RawResource = kube::core::Object<Value, Value>;

#[derive(Clone)]
pub struct Cluster {
    pub client: Client,
    /// The namespaces to watch. With none, all are.
    pub namespaces: Arc<[String]>,
    pub fence: Fence,
    /// The time as the leader that this handle belongs to.
    pub term: Arc<LeaseTerm>,
    pub readiness: Readiness,
    /// Rings when a watch whose first lists failed begins to work.
    pub recovered: Arc<Notify>,
    /// The operator's. A command has none.
    pub metrics: Option<Arc<Metrics>>,
}

/// Names one object.
#[derive(Clone, Copy)]
pub struct ObjectRef<'a> {
    pub resource: &'a ApiResource,
    pub namespace: &'a str,
    pub name: &'a str,
}

impl ObjectRef<'_> {
    pub fn of(id: &Id) -> ObjectRef<'_> {
        ObjectRef { resource: id.kind.api_resource(), namespace: &id.namespace, name: &id.name }
    }

    fn request(&self) -> Request {
        Request::new(DynamicObject::url_path(self.resource, Some(self.namespace)))
    }
}

#[derive(Clone, Debug)]
pub enum Write {
    /// A JSON merge patch. With `metadata.resourceVersion` in it, it applies to that version only.
    Merge(Value),
    /// The same, of the status subresource.
    Status(Value),
    /// A JSON patch.
    Operations(Value),
}

impl Write {
    pub fn body(&self) -> &Value {
        let (Write::Merge(body) | Write::Status(body) | Write::Operations(body)) = self;
        body
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Run {
    Real,
    /// The write goes through admission, and nothing is stored.
    Dry,
}

impl Cluster {
    /// For a command, which needs no Lease.
    pub fn new(client: Client, namespaces: &[String]) -> Cluster {
        Cluster {
            client,
            namespaces: namespaces.into(),
            fence: Fence::open(),
            term: Arc::default(),
            readiness: Readiness::default(),
            recovered: Arc::default(),
            metrics: None,
        }
    }

    /// Reads past every cache.
    pub async fn get<T: DeserializeOwned>(&self, object_ref: ObjectRef<'_>) -> Result<T, Error> {
        let request =
            object_ref.request().get(object_ref.name, &GetParams::default()).map_err(kube::Error::BuildRequest)?;
        in_time(self.client.request(request)).await
    }

    /// Lists a page at a time, in one namespace or in all, and keeps what `pick` makes of each readable object.
    pub async fn list<K: DeserializeOwned + Clone, T>(
        &self,
        resource: &ApiResource,
        namespace: Option<&str>,
        mut pick: impl FnMut(K) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        self.list_leniently(resource, namespace, |object| pick(object.or_warn(&resource.plural)?)).await
    }

    /// The same, where `pick` also gets the names of those that cannot be read.
    pub async fn list_leniently<K: DeserializeOwned + Clone, T>(
        &self,
        resource: &ApiResource,
        namespace: Option<&str>,
        mut pick: impl FnMut(Lenient<K>) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        let mut found = Vec::new();
        self.visit(resource, namespace, ListParams::default(), |object| found.extend(pick(object))).await?;
        Ok(found)
    }

    /// Lists what the selectors in `params` match, a page at a time. Returns the version that the list is of.
    pub async fn visit<K: DeserializeOwned + Clone>(
        &self,
        resource: &ApiResource,
        namespace: Option<&str>,
        params: ListParams,
        mut visit: impl FnMut(Lenient<K>),
    ) -> Result<String, Error> {
        let request = Request::new(DynamicObject::url_path(resource, namespace));
        let mut params = params.limit(500);
        loop {
            let page = request.list(&params).map_err(kube::Error::BuildRequest)?;
            let page: ObjectList<Lenient<K>> = in_time(self.client.request(page)).await?;
            params.continue_token = page.metadata.continue_.filter(|token| !token.is_empty());
            page.items.into_iter().for_each(&mut visit);
            if params.continue_token.is_none() {
                return Ok(page.metadata.resource_version.unwrap_or_default());
            }
        }
    }

    /// A merge patch. Returns the whole object as it was stored after admission, or as it would have been.
    pub async fn patch<T: DeserializeOwned>(
        &self,
        object_ref: ObjectRef<'_>,
        patch: &Value,
        run: Run,
    ) -> Result<T, Error> {
        self.send(object_ref.request().patch(object_ref.name, &patch_params(run), &Patch::Merge(patch))).await
    }

    /// Returns the object's new version.
    pub async fn write(&self, object_ref: ObjectRef<'_>, write: Write) -> Result<Version, Error> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Metadata {
            resource_version: String,
        }
        #[derive(Deserialize)]
        struct Written {
            metadata: Metadata,
        }

        let params = patch_params(Run::Real);
        let (request, name) = (object_ref.request(), object_ref.name);
        let request = match write {
            Write::Merge(patch) => request.patch_metadata(name, &params, &Patch::Merge(patch)),
            Write::Status(patch) => request.patch_subresource("status", name, &params, &Patch::Merge(patch)),
            Write::Operations(list) => {
                let operations = serde_json::from_value(list).map_err(kube::Error::SerdeError)?;
                request.patch_metadata(name, &params, &Patch::<()>::Json(operations))
            }
        };
        let written: Written = self.send(request).await?;
        Ok(Version(written.metadata.resource_version.into()))
    }

    /// Sends a write, if this process still leads.
    async fn send<T: DeserializeOwned>(
        &self,
        request: Result<http::Request<Vec<u8>>, kube::core::request::Error>,
    ) -> Result<T, Error> {
        let request = request.map_err(kube::Error::BuildRequest)?;
        self.fence.check()?;
        in_time(self.client.request(request)).await
    }
}

fn patch_params(run: Run) -> PatchParams {
    PatchParams { field_manager: Some(MANAGER.into()), dry_run: run == Run::Dry, ..PatchParams::default() }
}

/// Gives a request a deadline, which the client does not.
pub async fn in_time<T>(request: impl Future<Output = kube::Result<T>>) -> Result<T, Error> {
    match tokio::time::timeout(REQUEST_TIMEOUT, request).await {
        Ok(result) => Ok(result?),
        Err(_) => Err(Error::local("the API server did not answer in time")),
    }
}

/// An object's `resourceVersion`.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize)]
pub struct Version(Box<str>);

impl Version {
    pub fn of(metadata: &ObjectMeta) -> Version {
        Version(metadata.resource_version.as_deref().unwrap_or_default().into())
    }

    /// Versions are whole numbers of any length that only rise.
    pub fn is_before(&self, other: &Version) -> bool {
        (self.0.len(), &self.0) < (other.0.len(), &other.0)
    }
}
