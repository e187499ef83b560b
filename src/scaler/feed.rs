//! The scaler's watches as one stream, and how each change goes into the index.

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use kube::api::ApiResource;

use super::{
    index::Index,
    resource::Resource,
    services::{RawService, Service},
};
use crate::{
    api::{Id, Kind},
    cluster::{Change, Cluster, RawResource, Watch},
    workload::{
        RawWorkload, Workload, WorkloadId, WorkloadKind,
        keda::{RawScaledObject, SCALED_OBJECTS, ScaledObject},
    },
};

/// An object by its name, and what it is now, unless it is gone.
pub enum Update {
    Workload(WorkloadId, Option<Box<Workload>>),
    Resource(Id, Option<Box<Resource>>),
    Service((String, String), Option<Box<Service>>),
    ScaledObject((String, String), Option<Box<ScaledObject>>),
    /// Whether every watch is synced.
    Synced(bool),
}

pub fn watch(cluster: &Cluster) -> BoxStream<'static, Update> {
    let (all, optional) = (Watch::default(), Watch { optional: true, ..Watch::default() });
    let mut streams = Vec::new();
    for kind in WorkloadKind::ALL {
        streams.push(updates(cluster.watch(kind.api_resource(), &all), move |(namespace, name), raw| {
            let workload = raw.map(|raw: RawWorkload| Box::new(Workload::new(kind, raw)));
            Update::Workload(WorkloadId { namespace, kind, name }, workload)
        }));
    }
    for kind in Kind::ALL {
        streams.push(updates(cluster.watch(kind.api_resource(), &all), move |(namespace, name), raw| {
            let resource = raw.map(|raw: RawResource| Box::new(Resource::new(kind, raw)));
            Update::Resource(Id { namespace, kind, name }, resource)
        }));
    }
    let services = ApiResource::erase::<k8s_openapi::api::core::v1::Service>(&());
    streams.push(updates(cluster.watch(&services, &all), |key, raw: Option<RawService>| {
        Update::Service(key, raw.map(|raw| Box::new(raw.spec)))
    }));
    streams.push(updates(cluster.watch(&SCALED_OBJECTS, &optional), |key, raw: Option<RawScaledObject>| {
        Update::ScaledObject(key, raw.map(|raw| Box::new(raw.into())))
    }));

    let mut partial = streams.len();
    let counted = stream::select_all(streams).map(move |update| match update {
        Update::Synced(synced) => {
            partial = if synced { partial - 1 } else { partial + 1 };
            Update::Synced(partial == 0)
        }
        other => other,
    });
    counted.boxed()
}

fn updates<K: kube::Resource + Send + 'static>(
    changes: BoxStream<'static, Change<K>>,
    convert: impl Fn((String, String), Option<K>) -> Update + Send + 'static,
) -> BoxStream<'static, Update> {
    let updates = changes.map(move |change| match change {
        Change::Applied(object) => {
            let (namespace, name) = (object.meta().namespace.clone(), object.meta().name.clone());
            convert((namespace.unwrap_or_default(), name.unwrap_or_default()), Some(object))
        }
        Change::Deleted { namespace, name } => convert((namespace, name), None),
        Change::Synced(synced) => Update::Synced(synced),
    });
    updates.boxed()
}

impl Update {
    /// Returns the workloads that it may bear on.
    pub fn apply(self, index: &mut Index) -> Vec<WorkloadId> {
        match self {
            Update::Workload(id, workload) => {
                index.set_workload(&id, workload.map(|workload| *workload));
                vec![id]
            }
            Update::Resource(id, resource) => index.set_resource(&id, resource.map(|resource| *resource)),
            Update::Service((namespace, name), service) => {
                index.set_service(namespace, name, service.map(|service| *service))
            }
            Update::ScaledObject(key, object) => index.set_scaled_object(key, object.map(|object| *object)),
            Update::Synced(_) => Vec::new(),
        }
    }
}
