//! What the watches tell the scaler, and how each change goes into the index.

use super::{index::Index, resource::Resource, watches::Watched};
use crate::{
    api::Id,
    cluster::{
        WatchStatus,
        services::{Service, ServiceKey},
    },
    workload::{Workload, WorkloadId, keda::ScaledObject},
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
    /// Each of the other watches has been listed, or has failed to be.
    Listed,
    /// How one of those is now, in one namespace or in all.
    WatchStatus(Watched, Option<String>, WatchStatus),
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
            Update::ApiBackendsListed | Update::Listed | Update::WatchStatus(..) => Vec::new(),
        }
    }
}
