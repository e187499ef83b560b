//! The other controllers that write to a workload: Kubernetes' own, KEDA, and an owner's that insists on its count.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    api_server::Key,
    objects::{self, Application, ROLLOUT},
    secret::Environment,
    world::{World, Writer},
};
use crate::{
    cluster::Write,
    workload::{WorkloadId, WorkloadKind},
};

/// How long KEDA's HorizontalPodAutoscaler takes to go from one replica to the count that the load needs.
const AUTOSCALER_PERIOD: Duration = Duration::from_secs(15);

const KUBERNETES: Writer = Writer::Other("kube-controller-manager");
const KEDA: Writer = Writer::Other("keda");

/// A workload's Pods.
#[derive(Default)]
pub struct Pods {
    /// When each is ready, the oldest first.
    ready_at: Vec<Duration>,
    ready: usize,
    /// In the same order.
    pub environments: Vec<Environment>,
    /// Those that have been deleted, and still run. No status counts them.
    terminating: usize,
    /// When it last went from no Pod to some, or back.
    pub turned_at: Duration,
    /// The generation and the rollout that the status was last written for.
    pub reported: (i64, bool),
}

impl Pods {
    pub fn count(&self) -> usize {
        self.ready_at.len() + self.terminating
    }

    pub fn ready(&self) -> usize {
        self.ready
    }

    pub fn serve(&self) -> bool {
        self.ready > 0
    }

    pub fn are_all_ready(&self) -> bool {
        self.ready == self.ready_at.len()
    }
}

/// What a workload's status says of its revisions. In a rollout, an Argo Rollout has a blue-green preview.
fn revisions(application: &Application, replicas: usize, is_rolling_out: bool) -> Value {
    if application.id.kind != *ROLLOUT {
        let updated = if is_rolling_out { 0 } else { replicas };
        return json!({"replicas": replicas, "updatedReplicas": updated, "currentRevision": "old", "updateRevision": "new"});
    }
    let is_aborted = application.is_aborted && !is_rolling_out;
    json!({
        "replicas": if is_rolling_out { replicas * 2 } else { replicas },
        "HPAReplicas": replicas,
        "updatedReplicas": (!is_aborted).then_some(replicas),
        "abort": is_aborted.then_some(true),
        "stableRS": "old",
        "currentPodHash": if is_rolling_out || is_aborted { "new" } else { "old" },
    })
}

impl World {
    /// Each controller sees a change a little later, and acts on what is stored by then.
    pub fn wake_controllers(&mut self, key: &Key) {
        let (Key::Workload(id) | Key::ScaledObject(id)) = key else { return };
        let application = &self.applications[id];
        let id = application.id.clone();
        let has_keda = application.has_keda;
        let insists = application.insists_until.is_some_and(|until| until > self.elapsed);
        self.soon(50, &id, World::run_pods);
        if has_keda {
            self.soon(1000, &id, World::run_keda);
        }
        if insists {
            self.soon(3000, &id, World::insist);
        }
    }

    fn soon(&mut self, most_millis: u64, id: &WorkloadId, act: fn(&mut World, &WorkloadId)) {
        let delay = self.millis(1..=most_millis);
        let id = id.clone();
        self.after(delay, move |world| act(world, &id));
    }

    /// Starts and ends Pods, and writes the status. Those writes are what make towline's conflict.
    pub fn run_pods(&mut self, id: &WorkloadId) {
        if let Some(wait) = self.network.pods_stall.end.checked_sub(self.elapsed).filter(|wait| !wait.is_zero()) {
            let id = id.clone();
            return self.after(wait, move |world| world.run_pods(&id));
        }
        let replicas = self.counts(id).map_or(0, |counts| counts.replicas) as usize;
        let key = Key::Workload(id.clone());
        let generation = self.api.get(&key).and_then(|object| object["metadata"]["generation"].as_i64()).unwrap_or(0);
        let start_time = self.applications[id].start_time;
        let now = self.elapsed;
        let is_rolling_out = replicas > 0 && self.applications[id].rollout_until.is_some_and(|until| until > now);
        let count_before = self.set_pod_count(id, replicas);
        if id.kind == WorkloadKind::CronJob {
            return;
        }
        let pods = self.pods.entry(id.clone()).or_default();
        let ready_before = pods.ready;
        pods.ready = pods.ready_at.iter().filter(|at| **at <= now).count();
        let ready = pods.ready;
        let is_news = std::mem::replace(&mut pods.reported, (generation, is_rolling_out)) != pods.reported;
        if ready == replicas {
            let history = self.history.workload(id);
            if history.starting_since.take().is_some() {
                history.was_away_at = Some(now);
            }
        }
        if replicas > count_before {
            let id = id.clone();
            self.after(start_time, move |world| world.run_pods(&id));
        }
        if is_news || ready != ready_before {
            let mut status = revisions(&self.applications[id], replicas, is_rolling_out);
            status["observedGeneration"] = generation.into();
            status["readyReplicas"] = ready.into();
            let _ = self.write(&key, KUBERNETES, &Write::Status(json!({"status": status})));
        }
        if (ready > 0) != (ready_before > 0)
            && self.stored.contains_key(&Key::Service((id.namespace.clone(), id.name.clone())))
        {
            self.record_truth();
            self.publish_endpoints(id);
        }
    }

    /// Starts Pods, or deletes the youngest. Returns how many there were.
    fn set_pod_count(&mut self, id: &WorkloadId, replicas: usize) -> usize {
        let Application { start_time, end_time, .. } = self.applications[id];
        let environment = self.environment();
        let pods = self.pods.entry(id.clone()).or_default();
        let before = pods.ready_at.len();
        if pods.count() == 0 && replicas > 0 {
            pods.turned_at = self.elapsed;
        }
        pods.ready_at.resize(replicas, self.elapsed + start_time);
        pods.environments.resize(replicas, environment);
        let deleted = before.saturating_sub(replicas);
        pods.terminating += deleted;
        if replicas != before {
            self.end_pod_watch(&id.namespace);
        }
        if deleted > 0 {
            let id = id.clone();
            self.after(end_time, move |world| {
                let pods = world.pods.get_mut(&id).unwrap();
                pods.terminating -= deleted;
                if pods.count() == 0 {
                    pods.turned_at = world.elapsed;
                }
                world.end_pod_watch(&id.namespace);
            });
        }
        before
    }

    /// A Service has the name of its workload.
    pub fn publish_endpoints(&mut self, server: &WorkloadId) {
        let is_ready = self.pods.get(server).is_some_and(Pods::serve);
        let endpoint = self.endpoints.values().find(|endpoint| endpoint.server.as_ref() == Some(server)).unwrap();
        self.create(Key::Slice(endpoint.service()), objects::slice(endpoint, server, is_ready));
    }

    /// The count that KEDA is paused at, if it is.
    fn paused_at(&self, id: &WorkloadId) -> Option<i32> {
        let object = self.api.get(&Key::ScaledObject(id.clone()))?;
        object["metadata"]["annotations"]["autoscaling.keda.sh/paused-replicas"].as_str()?.parse().ok()
    }

    /// KEDA raises a workload from zero to one, and leaves the rest to its autoscaler. It deals with one change at a
    /// time, and writes the count that it chose a moment later, whatever is stored by then.
    fn run_keda(&mut self, id: &WorkloadId) {
        let Some(replicas) = self.counts(id).map(|counts| counts.replicas) else { return };
        if !self.busy_keda.insert(id.clone()) {
            return self.soon(200, id, World::run_keda);
        }
        let paused = self.paused_at(id);
        let status = Write::Status(json!({"status": {"pausedReplicaCount": paused}}));
        let key = Key::ScaledObject(id.clone());
        // A KEDA that is busy takes longer, and its status may come after the count.
        let is_busy = self.rng.u8(..4) == 0;
        if !is_busy {
            self.write(&key, KEDA, &status).unwrap();
        }
        let chosen = paused.or((replicas == 0).then_some(1)).filter(|count| *count != replicas);
        let delay = self.millis(1..=if is_busy { 1500 } else { 300 });
        let id = id.clone();
        self.after(delay, move |world| {
            world.busy_keda.remove(&id);
            world.write(&key, KEDA, &status).unwrap();
            match chosen {
                Some(count) => world.scale(&id, KEDA, count),
                None if paused.is_none() && replicas != world.applications[&id].replicas => {
                    world.after(AUTOSCALER_PERIOD, move |world| world.run_autoscaler(&id));
                }
                None => {}
            }
        });
    }

    fn run_autoscaler(&mut self, id: &WorkloadId) {
        let is_running = self.counts(id).is_some_and(|counts| counts.replicas > 0);
        if is_running && self.paused_at(id).is_none() {
            self.scale(id, KUBERNETES, self.applications[id].replicas);
        }
    }

    fn insist(&mut self, id: &WorkloadId) {
        self.scale(id, Writer::Other("other-operator"), self.applications[id].replicas);
    }

    pub fn scale(&mut self, id: &WorkloadId, writer: Writer, replicas: i32) {
        if self.counts(id).is_some_and(|counts| counts.replicas != replicas) {
            let application = &self.applications[id];
            let patch = json!({"spec": application.count(replicas)});
            self.write(&application.key(), writer, &Write::Merge(patch)).unwrap();
        }
    }
}
