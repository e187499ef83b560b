//! The scaler's watches as one stream, and how each change goes into the index.

use std::future::ready;

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use kube::api::{ApiResource, DynamicObject};

use super::{api_backends, index::Index, resource::Resource};
use crate::{
    api::{Id, Kind},
    cluster::{
        Change, Cluster, RawResource, Watch,
        services::{RawService, Service, ServiceKey},
    },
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
    /// A webhook configuration or an APIService, as `Kind/name`, and the Services that the API server needs for it.
    ApiBackends(String, Vec<ServiceKey>),
    /// All of those have been listed once.
    ApiBackendsListed,
    /// Whether every other watch is synced.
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
    stream::select(counted, watch_api_backends(cluster)).boxed()
}

/// These watches are apart from the others, so that trouble with them holds up no restore.
fn watch_api_backends(cluster: &Cluster) -> BoxStream<'static, Update> {
    let cluster_wide = Cluster { namespaces: [].into(), ..cluster.clone() };
    let without_it = Some("it may stop a workload that serves one of them; that takes a cluster-wide permission");
    let optional = Watch { optional: true, without_it, ..Watch::default() };
    let streams = api_backends::KINDS.iter().map(|kind| {
        updates(cluster_wide.watch(kind, &optional), |(_, name), object: Option<DynamicObject>| {
            let services = object.as_ref().map(api_backends::services_of).unwrap_or_default();
            Update::ApiBackends(format!("{}/{name}", kind.kind), services)
        })
    });
    let mut unsynced = api_backends::KINDS.len();
    let counted = stream::select_all(streams).filter_map(move |update| {
        let Update::Synced(synced) = update else { return ready(Some(update)) };
        unsynced = if synced { unsynced - 1 } else { unsynced + 1 };
        ready((unsynced == 0).then_some(Update::ApiBackendsListed))
    });
    counted.boxed()
}

fn updates<K: kube::Resource + Send + 'static>(
    changes: BoxStream<'static, Change<K>>,
    convert: impl Fn((String, String), Option<K>) -> Update + Send + 'static,
) -> BoxStream<'static, Update> {
    let updates = changes.filter_map(move |change| {
        ready(match change {
            Change::Synced(synced) => Some(Update::Synced(synced)),
            change => change.into_entry().map(|(key, object)| convert(key, object)),
        })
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
            Update::ApiBackends(name, services) => {
                index.set_api_backends(name, services);
                Vec::new()
            }
            Update::ApiBackendsListed | Update::Synced(_) => Vec::new(),
        }
    }
}
