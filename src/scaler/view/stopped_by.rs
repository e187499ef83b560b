//! What would stop a workload again, as `towline start` asks before it starts one.

use crate::{
    cluster::{Cluster, Error, ObjectRef},
    scaler::cache::resource::{Demand, Resource},
    workload::{Workload, reference::Reference},
};

/// The resources in `stopped-by` that would stop it again, each with its state and reason.
pub async fn holders(cluster: &Cluster, workload: &Workload) -> Result<Vec<String>, Error> {
    let mut holders = Vec::new();
    for name in workload.stopped_by() {
        for id in Reference::parse(name, &workload.id.namespace).iter().flat_map(Reference::candidates) {
            match cluster.get(ObjectRef::of(&id)).await.map(|raw| Resource::new(id.kind, raw).policy) {
                Ok(policy) if policy.demand == Demand::Stop => holders.push(format!("{name} is {}", policy.result)),
                Err(error) if !matches!(error.code, Some(403 | 404)) => return Err(error),
                _ => {}
            }
        }
    }
    Ok(holders)
}
