//! What would stop a workload again, as `towline start` asks before it starts one.

use crate::{
    cluster::{Cluster, Error, ObjectRef},
    scaler::{cache::resource::Resource, checks::asks_for_stop},
    workload::{Workload, reference::Reference},
};

/// The resources in `stopped-by` that would stop it again, each with its state and reason.
pub async fn stopped_by(cluster: &Cluster, workload: &Workload) -> Result<Vec<String>, Error> {
    let mut causes = Vec::new();
    for name in workload.stopped_by() {
        for id in Reference::parse(name, &workload.id.namespace).iter().flat_map(Reference::candidates) {
            match cluster.get(ObjectRef::of(&id)).await.map(|raw| Resource::new(id.kind, raw).policy) {
                Ok(policy) if asks_for_stop(policy.demand, &policy) => {
                    causes.push(format!("{name} is {}", policy.result))
                }
                Err(error) if !matches!(error.code, Some(403 | 404)) => return Err(error),
                _ => {}
            }
        }
    }
    Ok(causes)
}
