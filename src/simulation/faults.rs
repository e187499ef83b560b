//! What can go wrong, and what people do meanwhile.

use std::time::Duration;

use jiff::SignedDuration;
use serde_json::{Value, json};

use super::{
    api_server::{Admission, Key},
    history::IN_FLIGHT,
    objects::{Endpoint, Wiring, connection},
    pings::Trouble,
    truth::WINDOW,
    work::PrometheusFault,
    world::{World, Writer},
};
use crate::{
    api::{Id, Reason, names::*},
    cluster::Write,
    scaler::Watched,
    workload::{WorkloadId, plan::Goal},
};

#[derive(Clone, Debug)]
pub enum Fault {
    /// The endpoint fails in this way for so long.
    Outage(Id, Reason, Duration),
    /// It fails for so long, works for as long, and so on, four times.
    Flap(Id, Duration),
    Disable(Id, Duration),
    /// `towline disable --for`.
    DisableFor(Id, Duration),
    /// `towline enable`, after that.
    Enable(Id),
    /// Its description changes so often, for so long.
    EditOften(Id, Duration, Duration),
    /// It has a maintenance window every minute, for so long.
    Windows(Id, Duration),
    /// `towline ping`, with or without `--force`.
    Ping(Id, bool),
    /// The field of its spec at this pointer is set, and after so long removed.
    EditSpec(Id, &'static str, Value, Duration),
    /// The Connection is deleted, and created again after so long.
    DeleteResource(Id, Duration),
    DeleteWorkload(WorkloadId, Duration),
    DependOn(WorkloadId, Vec<Id>),
    /// It has this label `stop-after` for so long.
    StopAfter(WorkloadId, &'static str, Duration),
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
    /// The monitor of this shard.
    KillMonitor(usize, Duration),
    /// The operator is replaced, and finds the statuses as the first release wrote them.
    Upgrade,
    /// The operator is replaced, and takes so long to list the admission webhooks.
    SlowStart(Duration),
    WatchFails(Watched, Duration),
    /// Kubernetes' own controllers do nothing.
    PodsStall(Duration),
    /// `towline start --force` or `forget`, by someone who may list ScaledObjects or not.
    Command(WorkloadId, Goal, bool),
    /// The chart's hook stops the operator and runs `restore --all`, with the right to list ScaledObjects or not. It is
    /// installed again after so long.
    Uninstall(Duration, bool),
    ApiServerDown(Duration),
    WatchesLag(Duration),
    /// The watch of the Connections alone shows nothing, and no error either.
    WatchStalls(Duration),
    RequestsFail(Duration),
    /// Another namespace has more pings that hang than there are turns.
    Crowd(Duration),
    /// The wall clock is set on or back, by so many minutes.
    SetClock(i64),
    /// The dependents' work fails, though the endpoint answers.
    WorkFails(Duration),
    Prometheus(PrometheusFault, Duration),
    /// The server gets a new password, and the Secret so much later.
    Rotation(Duration),
    /// The Secret holds a wrong one for so long.
    WrongPassword(Duration),
    /// It is deleted and made again, with the same password.
    SecretMadeAnew,
    BackupEmptied,
    BackupImmutable(Duration),
}

impl World {
    /// Each fault ends by itself.
    pub fn inject(&mut self, fault: Fault) {
        self.note(|| format!("FAULT {fault:?}"));
        self.tally.faults += 1;
        self.record_disturbance(&fault);
        match fault {
            Fault::Outage(id, reason, duration) => {
                self.set_broken(&id, Some(reason));
                self.after(duration, move |world| world.set_broken(&id, None));
            }
            Fault::Disable(id, duration) => {
                self.set_enabled(&id, false);
                self.after(duration, move |world| world.set_enabled(&id, true));
            }
            Fault::Flap(id, duration) => {
                for turn in 0..8 {
                    let id = id.clone();
                    let reason = if turn % 2 == 0 { Some(Reason::ConnectionRefused) } else { None };
                    self.after(duration * turn, move |world| world.set_broken(&id, reason));
                }
            }
            Fault::DisableFor(id, duration) => {
                self.disable_for(&id, Duration::from_secs((self.elapsed + duration).as_secs() + 1))
            }
            Fault::Enable(id) => {
                self.endpoints.get_mut(&id).unwrap().disabled_until = None;
                self.edit(&Key::Resource(id), json!({"metadata": {"annotations": {DISABLED_UNTIL: null}}}));
            }
            Fault::EditOften(id, every, duration) => {
                for turn in 0..duration.div_duration_f64(every) as u32 {
                    let id = id.clone();
                    self.after(every * turn, move |world| {
                        world.edit_spec(&id, "/description", turn.to_string().into())
                    });
                }
            }
            Fault::Windows(id, duration) => {
                let minutes = self.elapsed.as_secs() / 60..=(self.elapsed + duration).as_secs() / 60;
                for opening in minutes.map(|minute| Duration::from_secs(minute * 60)) {
                    for edge in [opening, opening + WINDOW] {
                        self.after(edge.saturating_sub(self.elapsed), World::record_truth);
                    }
                }
                let windows = json!([{"schedule": "* * * * *", "duration": format!("{}s", WINDOW.as_secs())}]);
                self.edit_spec_for(id, "/maintenance", windows, duration);
            }
            Fault::Ping(id, force) => self.request_ping_of(&id, force),
            Fault::EditSpec(id, pointer, value, duration) => self.edit_spec_for(id, pointer, value, duration),
            Fault::DependOn(id, dependencies) => {
                let application = self.applications.get_mut(&id).unwrap();
                application.depends_on = dependencies;
                let patch = json!({"metadata": {"annotations": {DEPENDS_ON: application.dependency_list()}}});
                self.history.rewired_at = self.elapsed;
                self.edit(&Key::Workload(id), patch);
            }
            Fault::StopAfter(id, text, duration) => {
                let key = Key::Workload(id);
                self.edit(&key, json!({"metadata": {"labels": {STOP_AFTER: text}}}));
                self.after(duration, move |world| {
                    world.edit(&key, json!({"metadata": {"labels": {STOP_AFTER: null}}}))
                });
            }
            Fault::Upgrade => {
                self.restart_operator(IN_FLIGHT * 2);
                self.after(IN_FLIGHT, |world| {
                    for id in world.endpoints.keys().cloned().collect::<Vec<_>>() {
                        let write = Write::Status(json!({"status": {"outage": null, "stops": null}}));
                        world.history.endpoint(&id).stopping_outages.clear();
                        let _ = world.write(&Key::Resource(id), Writer::Other("first-release"), &write);
                    }
                });
            }
            Fault::SlowStart(duration) => {
                self.network.backends_unlisted = self.elapsed..self.elapsed + duration;
                self.restart_operator(Duration::ZERO);
            }
            Fault::WatchFails(watched, duration) => self.break_watch(watched, duration),
            Fault::PodsStall(duration) => {
                let stall = &mut self.network.pods_stall;
                let start = if stall.contains(&self.elapsed) { stall.start } else { self.elapsed };
                *stall = start..stall.end.max(self.elapsed + duration);
            }
            Fault::Command(id, goal, may_list) => self.run_command(id, goal, may_list),
            Fault::Uninstall(duration, may_list) => {
                self.restart_operator(IN_FLIGHT + duration);
                self.after(IN_FLIGHT, move |world| {
                    for id in world.applications.keys().cloned().collect::<Vec<_>>() {
                        world.run_command(id, Goal::Restore, may_list);
                    }
                });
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
            Fault::KillOperator(duration) => self.restart_operator(duration),
            Fault::KillMonitor(shard, duration) => self.kill_monitor(shard, duration),
            Fault::OwnTrouble(trouble, duration) => {
                self.network.troubles.push((trouble, self.elapsed..self.elapsed + duration));
            }
            Fault::StuckRollout(id, duration) => {
                self.applications.get_mut(&id).unwrap().rollout_until = Some(self.elapsed + duration);
                let revision = json!({"metadata": {"annotations": {"revision": self.tally.faults.to_string()}}});
                self.edit(&Key::Workload(id.clone()), json!({"spec": {"template": revision}}));
                self.after(duration, move |world| world.run_pods(&id));
            }
            Fault::ApiServerDown(duration) => self.stop_api_server(duration),
            Fault::WatchesLag(duration) => self.network.lags_until = self.elapsed + duration,
            Fault::WatchStalls(duration) => self.stall_resource_watch(duration),
            Fault::RequestsFail(duration) => self.network.unreliable_until = self.elapsed + duration,
            Fault::Crowd(duration) => {
                self.set_crowded(true);
                self.after(duration, |world| world.set_crowded(false));
            }
            Fault::SetClock(minutes) => self.set_clock(SignedDuration::from_mins(minutes)),
            Fault::WorkFails(duration) => self.work.fails_until = self.work.fails_until.max(self.elapsed + duration),
            Fault::Prometheus(fault, duration) => self.work.prometheus_fault = Some((fault, self.elapsed + duration)),
            Fault::Rotation(lag) => {
                self.secret.servers_password = self.tally.faults as u32;
                self.after(lag, World::correct_password);
            }
            Fault::WrongPassword(duration) => {
                self.set_password(self.tally.faults as u32);
                self.after(duration, World::correct_password);
            }
            Fault::SecretMadeAnew => {
                self.secret.incarnation += 1;
                self.announce_secret();
            }
            Fault::BackupEmptied => self.backup.clear(),
            Fault::BackupImmutable(duration) => {
                self.network.backup_immutable_until = self.network.backup_immutable_until.max(self.elapsed + duration);
            }
        }
    }

    fn set_crowded(&mut self, is_crowded: bool) {
        for monitor in self.operator.iter_mut().flat_map(|operator| &mut operator.monitors) {
            monitor.turns.set_crowded(is_crowded);
        }
    }

    /// A pause that ends at a time follows the wall clock, and the model leaves that out.
    fn set_clock(&mut self, step: SignedDuration) {
        let earlier = self.now().wall + step.min(SignedDuration::ZERO);
        let is_timed =
            |endpoint: &Endpoint| endpoint.spec["maintenance"].is_array() || endpoint.disabled_until >= Some(earlier);
        if !self.endpoints.values().any(is_timed) {
            self.clock_steps += step;
            self.history.clock_set_at = Some(self.elapsed);
        }
    }

    /// What the fault excuses: knowledge that is old, or work that is late.
    fn record_disturbance(&mut self, fault: &Fault) {
        /// The longest back-off after a write that failed.
        const RETRY: Duration = Duration::from_secs(15);
        /// How long pings go on finding what was, and the brake takes to let go.
        const PINGS: Duration = Duration::from_secs(20);
        let now = self.elapsed;
        match *fault {
            Fault::KillOperator(duration)
            | Fault::KillMonitor(_, duration)
            | Fault::ApiServerDown(duration)
            | Fault::WatchesLag(duration)
            | Fault::WatchStalls(duration)
            | Fault::RequestsFail(duration)
            | Fault::Uninstall(duration, _) => self.history.add_trouble(now, duration + IN_FLIGHT),
            Fault::Upgrade => self.history.add_trouble(now, IN_FLIGHT * 2),
            Fault::SlowStart(duration) => {
                self.history.add_trouble(now, Duration::ZERO);
                self.history.disturb(now + duration);
            }
            Fault::WatchFails(_, duration) | Fault::PodsStall(duration) => self.history.disturb(now + duration),
            Fault::OwnTrouble(_, duration) => self.history.disturb(now + duration + PINGS),
            Fault::BackupEmptied => self.history.backup_spoilt_until = self.history.backup_spoilt_until.max(Some(now)),
            Fault::BackupImmutable(duration) => {
                self.history.backup_spoilt_until = self.history.backup_spoilt_until.max(Some(now + duration));
            }
            Fault::Admission(_, duration) => {
                self.history.admission_since = now;
                self.history.admission_until = self.history.admission_until.max(now + duration + RETRY);
                self.history.disturb(now + duration + RETRY);
            }
            Fault::Insist(ref id, duration) | Fault::StuckRollout(ref id, duration) => {
                let history = self.history.workload(id);
                history.disturbed_until = history.disturbed_until.max(now + duration);
            }
            _ => {}
        }
    }

    fn restart_operator(&mut self, after: Duration) {
        self.kill_operator();
        self.after(after, World::start_operator);
    }

    pub fn set_broken(&mut self, id: &Id, reason: Option<Reason>) {
        self.note(|| format!("the endpoint of {id} now gives {}", reason.unwrap_or(Reason::Reachable)));
        let machine = self.endpoints[id].alias_of.clone().unwrap_or(id.clone());
        for endpoint in self.endpoints.values_mut() {
            if endpoint.id == machine || endpoint.alias_of.as_ref() == Some(&machine) {
                endpoint.broken = reason;
            }
        }
        self.record_truth();
        if let Endpoint { wiring: Wiring::PodLabel, server: Some(server), .. } = &self.endpoints[id] {
            self.publish_endpoints(&server.clone());
        }
    }

    /// `towline ping`, with or without `--force`.
    pub fn request_ping(&mut self, name: &str, force: bool) {
        self.request_ping_of(&connection(name), force);
    }

    fn request_ping_of(&mut self, id: &Id, force: bool) {
        if force {
            self.history.endpoint(id).forced_at = Some(self.elapsed);
        }
        let request = self.now().wall.to_string();
        let annotations = json!({PING_REQUESTED_AT: request, PING_FORCED_AT: force.then_some(&request)});
        self.edit(&Key::Resource(id.clone()), json!({"metadata": {"annotations": annotations}}));
    }

    fn disable_for(&mut self, id: &Id, end: Duration) {
        let left = end - self.elapsed;
        let asked = (self.now() + left).wall;
        let endpoint = self.endpoints.get_mut(id).unwrap();
        endpoint.disabled_until = endpoint.disabled_until.max(Some(asked));
        let patch = json!({"metadata": {"annotations": {DISABLED_UNTIL: endpoint.disabled_until}}});
        self.edit(&Key::Resource(id.clone()), patch);
        self.after(left, World::record_truth);
    }

    fn edit_spec_for(&mut self, id: Id, pointer: &'static str, value: Value, duration: Duration) {
        self.edit_spec(&id, pointer, value);
        self.after(duration, move |world| world.edit_spec(&id, pointer, Value::Null));
    }

    pub fn edit_spec(&mut self, id: &Id, pointer: &str, value: Value) {
        let patch = pointer[1..].rsplit('/').fold(value, |inner, field| json!({field: inner}));
        json_patch::merge(&mut self.endpoints.get_mut(id).unwrap().spec, &patch);
        if ["/dependents/manage", "/dependents/namespaces"].contains(&pointer) {
            self.history.rewired_at = self.elapsed;
        }
        self.edit(&Key::Resource(id.clone()), json!({"spec": patch}));
    }

    fn set_enabled(&mut self, id: &Id, enabled: bool) {
        self.endpoints.get_mut(id).unwrap().enabled = enabled;
        self.edit(&Key::Resource(id.clone()), json!({"spec": {"enabled": enabled}}));
    }

    fn set_managed(&mut self, id: &WorkloadId, managed: bool) {
        self.applications.get_mut(id).unwrap().managed = managed;
        self.history.rewired_at = self.elapsed;
        self.edit(&Key::Workload(id.clone()), json!({"metadata": {"labels": {MANAGED: managed.to_string()}}}));
    }

    pub fn rescale(&mut self, id: &WorkloadId, replicas: i32) {
        // A patch to zero, or to what admission has made of the stop, is nothing that towline could tell from that stop.
        let Some(counts) = self.counts(id) else { return };
        let is_like_the_stop = match replicas {
            0 => counts.replicas == 0 || (counts.saved.is_some() && !counts.is_at_a_step),
            _ => counts.replicas == replicas,
        };
        if is_like_the_stop {
            return;
        }
        self.applications.get_mut(id).unwrap().replicas = replicas;
        self.scale(id, Writer::Owner, replicas);
    }

    fn apply_zero(&mut self, id: &WorkloadId) {
        if self.counts(id).is_some_and(|counts| counts.is_stopped()) {
            self.applications.get_mut(id).unwrap().replicas = 0;
            let key = Key::Workload(id.clone());
            self.api.apply_same_count(&key, "helm");
            self.changed(&key, Some(Writer::Other("helm")));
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
            self.write(key, Writer::Owner, &Write::Merge(patch)).unwrap();
        }
    }
}

fn no_marks() -> Value {
    json!({"labels": {STOPPED: null, SAVED_REPLICAS: null}, "annotations": {STOPPED_BY: null}})
}
