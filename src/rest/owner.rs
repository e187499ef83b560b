//! From a Pod to the workload that runs it. Nothing is cached: each step is a request.

use k8s_openapi::{
    api::{apps::v1::ReplicaSet, batch::v1::Job, core::v1::Pod},
    apimachinery::pkg::apis::meta::v1::OwnerReference,
};
use kube::api::{ApiResource, ObjectMeta};
use serde::Deserialize;

use super::{error::Result, resource::is_name};
use crate::{
    cluster::{Cluster, ObjectRef},
    workload::{WorkloadId, WorkloadKind},
};

/// The workload, and the UID that it must have. An object whose UID is not the one named is another of that name.
pub async fn workload_of(
    cluster: &Cluster,
    namespace: &str,
    (pod, uid): &(String, String),
) -> Result<Option<(WorkloadId, String)>> {
    let step = |resource, name, uid| controller_of(cluster, resource, namespace, name, uid);
    let Some(owner) = step(ApiResource::erase::<Pod>(&()), pod, uid).await? else { return Ok(None) };
    let (replica_sets, jobs) = (ApiResource::erase::<ReplicaSet>(&()), ApiResource::erase::<Job>(&()));
    let owner = match [replica_sets, jobs].into_iter().find(|between| is_a(&owner, between)) {
        Some(between) => step(between, &owner.name, &owner.uid).await?,
        None => Some(owner.clone()),
    };
    Ok(owner.and_then(|owner| {
        let kind = WorkloadKind::of_reference(&owner.api_version, &owner.kind)?;
        Some((WorkloadId { namespace: namespace.to_owned(), kind, name: owner.name }, owner.uid))
    }))
}

/// Other groups have kinds of the same names.
fn is_a(owner: &OwnerReference, resource: &ApiResource) -> bool {
    owner.kind == resource.kind && owner.api_version.split('/').next() == Some(&resource.group)
}

async fn controller_of(
    cluster: &Cluster,
    resource: ApiResource,
    namespace: &str,
    name: &str,
    uid: &str,
) -> Result<Option<OwnerReference>> {
    #[derive(Deserialize)]
    struct Object {
        metadata: ObjectMeta,
    }
    let metadata = match cluster.get::<Object>(ObjectRef { resource: &resource, namespace, name }).await {
        Err(error) if error.is_not_found() => return Ok(None),
        other => other?.metadata,
    };
    let owners = metadata.owner_references.filter(|_| metadata.uid.as_deref() == Some(uid));
    // The API server does not check a reference's name, and it goes into a URL.
    Ok(owners.into_iter().flatten().find(|owner| owner.controller == Some(true) && is_name(&owner.name)))
}
