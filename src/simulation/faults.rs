//! What can go wrong, and what people do meanwhile.

use std::time::Duration;

use serde_json::{Value, json};

use super::{
    api_server::{Admission, Key},
    objects::connection,
    pings::Trouble,
    world::{OWNER, World},
};
use crate::{
    api::{Id, Reason, names::*},
    cluster::Write,
    workload::{SavedReplicas, Workload, WorkloadId},
};

#[derive(Clone, Debug)]
pub enum Fault {
    /// The endpoint fails in this way for so long.
    Outage(Id, Reason, Duration),
    Disable(Id, Duration),
    /// The Connection is deleted, and created again after so long.
    DeleteResource(Id, Duration),
    DeleteWorkload(WorkloadId, Duration),
    Rescale(WorkloadId, i32),
    /// The same, just before towline's next write to the workload arrives.
    RescaleInRace(WorkloadId, i32),
    /// `kubectl rollout undo` drops the annotation `stopped-by`.
    Undo(WorkloadId),
    /// An owner resets the labels and annotations, and leaves the count alone.
    StripLabels(WorkloadId),
    /// An owner puts its whole object back, with its own count.
    ReplaceWhole(WorkloadId),
    /// An owner applies zero server-side.
    ApplyZero(WorkloadId),
    Admission(Admission, Duration),
    OptOut(WorkloadId, Duration),
    /// Another controller raises the workload after each stop.
    Insist(WorkloadId, Duration),
    StuckRollout(WorkloadId, Duration),
    OwnTrouble(Trouble, Duration),
    KillOperator(Duration),
    KillMonitor(Duration),
    ApiServerDown(Duration),
    WatchesLag(Duration),
    /// The watch of the Connections alone shows nothing, and no error either.
    WatchStalls(Duration),
    RequestsFail(Duration),
}

impl World {
    /// Each fault ends by itself.
    pub fn inject(&mut self, fault: Fault) {
        self.note(|| format!("FAULT {fault:?}"));
        self.tally.faults += 1;
        match fault {
            Fault::Outage(id, reason, duration) => {
                self.set_broken(&id, Some(reason));
                self.after(duration, move |world| world.set_broken(&id, None));
            }
            Fault::Disable(id, duration) => {
                self.set_enabled(&id, false);
                self.after(duration, move |world| world.set_enabled(&id, true));
            }
            Fault::DeleteResource(id, duration) => {
                let key = Key::Resource(id.clone());
                self.delete_for(key, duration, move |world| world.endpoints[&id].manifest());
            }
            Fault::DeleteWorkload(id, duration) => {
                let key = Key::Workload(id.clone());
                self.delete_for(key, duration, move |world| world.applications[&id].manifest());
            }
            Fault::Rescale(id, replicas) => self.rescale(&id, replicas),
            Fault::RescaleInRace(id, replicas) => self.network.race = Some((id, replicas)),
            Fault::Undo(id) => self.edit(&Key::Workload(id), json!({"metadata": {"annotations": {STOPPED_BY: null}}})),
            Fault::StripLabels(id) => self.edit(&Key::Workload(id), json!({"metadata": no_marks()})),
            Fault::ReplaceWhole(id) => {
                let application = &self.applications[&id];
                self.edit(
                    &application.key(),
                    json!({"metadata": no_marks(), "spec": application.count(application.replicas)}),
                );
            }
            Fault::ApplyZero(id) => self.apply_zero(&id),
            Fault::Admission(admission, duration) => {
                self.api.admission = Some(admission);
                self.after(duration, |world| world.api.admission = None);
            }
            Fault::OptOut(id, duration) => {
                self.set_managed(&id, false);
                self.after(duration, move |world| world.set_managed(&id, true));
            }
            Fault::Insist(id, duration) => {
                self.applications.get_mut(&id).unwrap().insists_until = Some(self.elapsed + duration);
                self.wake_controllers(&Key::Workload(id));
            }
            Fault::KillOperator(duration) => {
                self.kill_operator();
                self.after(duration, World::start_operator);
            }
            Fault::KillMonitor(duration) => self.kill_monitor(duration),
            Fault::OwnTrouble(trouble, duration) => self.network.troubles.push((trouble, self.elapsed + duration)),
            Fault::StuckRollout(id, duration) => {
                self.applications.get_mut(&id).unwrap().rollout_until = Some(self.elapsed + duration);
                self.run_pods(&id);
                self.after(duration, move |world| world.run_pods(&id));
            }
            Fault::ApiServerDown(duration) => self.stop_api_server(duration),
            Fault::WatchesLag(duration) => self.network.lags_until = self.elapsed + duration,
            Fault::WatchStalls(duration) => self.stall_resource_watch(duration),
            Fault::RequestsFail(duration) => self.network.unreliable_until = self.elapsed + duration,
        }
    }

    pub fn set_broken(&mut self, id: &Id, reason: Option<Reason>) {
        self.note(|| format!("the endpoint of {} now gives {}", id.name, reason.unwrap_or(Reason::Reachable)));
        self.remember_failures();
        self.endpoints.get_mut(id).unwrap().broken = reason;
    }

    /// `towline ping`, with or without `--force`.
    pub fn request_ping(&mut self, name: &str, force: bool) {
        let request = self.now().wall.to_string();
        let annotations = json!({PING_REQUESTED_AT: request, PING_FORCED_AT: force.then_some(&request)});
        self.edit(&Key::Resource(connection(name)), json!({"metadata": {"annotations": annotations}}));
    }

    fn set_enabled(&mut self, id: &Id, enabled: bool) {
        self.remember_failures();
        self.endpoints.get_mut(id).unwrap().enabled = enabled;
        self.edit(&Key::Resource(id.clone()), json!({"spec": {"enabled": enabled}}));
    }

    fn set_managed(&mut self, id: &WorkloadId, managed: bool) {
        self.applications.get_mut(id).unwrap().managed = managed;
        self.edit(&Key::Workload(id.clone()), json!({"metadata": {"labels": {MANAGED: managed.to_string()}}}));
    }

    pub fn rescale(&mut self, id: &WorkloadId, replicas: i32) {
        // A patch to zero, or to what admission has made of the stop, is nothing that towline could tell from that stop.
        let is_like_the_stop = |workload: &Workload| match replicas {
            0 => workload.saved_replicas() != SavedReplicas::None || workload.replicas == 0,
            _ => workload.replicas == replicas && workload.ownership.owns_count,
        };
        if self.workload(id).is_some_and(is_like_the_stop) {
            return;
        }
        self.applications.get_mut(id).unwrap().replicas = replicas;
        self.scale(id, OWNER, replicas);
    }

    fn apply_zero(&mut self, id: &WorkloadId) {
        if self.workload(id).is_some_and(Workload::is_stopped) {
            self.applications.get_mut(id).unwrap().replicas = 0;
            let key = Key::Workload(id.clone());
            self.api.apply_same_count(&key, "helm");
            self.changed(&key, "helm");
        }
    }

    fn delete_for(&mut self, key: Key, duration: Duration, manifest: impl FnOnce(&World) -> Value + 'static) {
        if self.stored.contains_key(&key) {
            self.delete(&key);
            self.after(duration, move |world| world.create(key, manifest(world)));
        }
    }

    /// An object that is deleted just now gets the change when it is created again.
    pub fn edit(&mut self, key: &Key, patch: Value) {
        if self.stored.contains_key(key) {
            self.write(key, OWNER, &Write::Merge(patch)).unwrap();
        }
    }
}

fn no_marks() -> Value {
    json!({"labels": {STOPPED: null, SAVED_REPLICAS: null}, "annotations": {STOPPED_BY: null}})
}
