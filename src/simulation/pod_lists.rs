//! The lists and watches of Pods and Jobs, as the API server would answer them.

use serde::Deserialize;
use serde_json::{Value, json};

use super::{api_server::error, secret::Environment, world::World};
use crate::{
    clock,
    scaler::{PodRequest, Query, Reading},
    workload::{WorkloadId, WorkloadKind},
};

/// One that is being deleted has no `environment`.
fn pod(id: &WorkloadId, number: usize, environment: Option<&Environment>) -> Value {
    let name = &id.name;
    let (owner_kind, owner) = match id.kind {
        WorkloadKind::Deployment => ("ReplicaSet", format!("{name}-7d9f8b6c5")),
        WorkloadKind::CronJob => ("Job", format!("{name}-by-hand")),
        _ => ("StatefulSet", name.clone()),
    };
    let mut labels = json!({"app": name, "pod-template-hash": "7d9f8b6c5"});
    if id.kind == WorkloadKind::CronJob {
        labels["batch.kubernetes.io/job-name"] = owner.clone().into();
    }
    let owners = json!([{"kind": owner_kind, "name": owner, "controller": true}]);
    let created = environment.map(|environment| clock::whole_seconds(environment.read_at));
    let name = format!("{owner}-{number}");
    json!({"metadata": {"name": name, "labels": labels, "ownerReferences": owners, "creationTimestamp": created}})
}

impl World {
    pub fn request_pods(&mut self, request: PodRequest) {
        let query = match request {
            PodRequest::Read(query) => query,
            PodRequest::End(namespace) => return self.network.pod_watches.retain(|watched| *watched != namespace),
        };
        let (namespace, serial) = (query.namespace.clone(), query.serial);
        let list = move |world: &mut World| {
            if world.chart.hides_pods {
                return Err(error(403));
            }
            world.network.pod_watches.insert(query.namespace.clone());
            Ok(world.list_pods(&query).found)
        };
        self.call(list, move |operator, result, now| operator.scaler.handle_pods_read(&namespace, serial, result, now));
    }

    /// Each list gets every Pod of the namespace, as it would if their selectors overlapped.
    fn list_pods(&self, query: &Query) -> Reading {
        let mut reading = Reading::default();
        for (id, pods) in self.pods.iter().filter(|(id, pods)| id.namespace == query.namespace && pods.count() > 0) {
            if id.kind == WorkloadKind::CronJob {
                let owners = json!([{"kind": "CronJob", "name": id.name}]);
                let job = json!({"metadata": {"name": format!("{}-by-hand", id.name), "ownerReferences": owners}});
                reading.add_job(query, &Deserialize::deserialize(job).unwrap());
            }
            for number in 0..pods.count() {
                let pod = Deserialize::deserialize(pod(id, number, pods.environments.get(number))).unwrap();
                query.pod_lists.iter().for_each(|list| reading.add_pod(query, list, &pod));
            }
        }
        reading
    }

    /// A watch ends with the first change that it shows.
    pub fn end_pod_watch(&mut self, namespace: &str) {
        if let Some(namespace) = self.network.pod_watches.take(namespace) {
            let lag = self.watch_lag();
            self.tell(lag, move |operator, now| operator.scaler.handle_pods_changed(&namespace, now));
        }
    }
}
