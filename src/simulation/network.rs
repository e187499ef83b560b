//! Between the operator and the rest: watches that lag or break, requests that fail, and processes that die.

use std::{collections::HashMap, mem::Discriminant, rc::Rc, time::Duration};

use super::{
    api_server::{Key, error},
    monitor::{Monitor, MonitorRequest},
    objects::{Parsed, connection},
    operator::{self, Operator, Request},
    pings::Trouble,
    world::World,
};
use crate::{
    api::{LeaseTerm, names::MANAGER},
    clock::Now,
    cluster::{Error, Run, Write},
    scaler::{BackupRequest, Effect, Read, Target, Written},
    workload::WorkloadId,
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const LEASE_DURATION: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Network {
    /// Counts the operator's processes, so that none gets an answer that was meant for the one before.
    process: u64,
    /// Counts the times that events were dropped.
    watch: u64,
    /// Whether the operator's watches are open.
    watching: bool,
    /// When the last event of each kind arrives. A watch keeps its own order, but not that among the kinds.
    last_event: HashMap<Discriminant<Key>, Duration>,
    /// The term in the Lease of a shard's monitor that has died, and when that runs out.
    dead_monitor: Option<(LeaseTerm, Duration)>,
    /// Each with its end.
    pub troubles: Vec<(Trouble, Duration)>,
    pub lags_until: Duration,
    pub unreliable_until: Duration,
    /// An admission webhook hangs on every stop.
    pub stops_hang_until: Duration,
    pub api_down_until: Duration,
    /// A count that an owner sets just before towline's next write to that workload.
    pub race: Option<(WorkloadId, i32)>,
}

impl World {
    pub fn start_operator(&mut self) {
        if self.operator.is_none() {
            self.note(|| "the operator starts".into());
            self.operator = Some(Operator::new(self.chart, self.now()));
            self.list();
        }
    }

    /// Its requests that are under way still arrive.
    pub fn kill_operator(&mut self) {
        self.operator = None;
        self.network.process += 1;
        self.network.watching = false;
    }

    /// Only a shard's monitor can die alone.
    pub fn kill_monitor(&mut self, duration: Duration) {
        let Some(operator) = self.operator.as_mut().filter(|_| self.chart.sharded) else { return };
        let Some(monitor) = operator.monitor.take() else { return };
        self.network.dead_monitor = Some((monitor.term, self.elapsed + LEASE_DURATION));
        self.after(duration, |world| {
            let term = operator::term("shard", world.now());
            if let Some(operator) = world.operator.as_mut().filter(|operator| operator.monitor.is_none()) {
                operator.monitor = Some(Monitor::new(term));
                // That makes everyone list again, which the new monitor needs.
                world.stop_api_server(Duration::ZERO);
            }
        });
    }

    /// What the Lease of a shard's monitor shows.
    fn live_term(&self) -> Option<LeaseTerm> {
        match self.operator.as_ref().and_then(|operator| operator.monitor.as_ref()) {
            Some(monitor) => Some(monitor.term.clone()),
            None => self.network.dead_monitor.clone().filter(|(_, until)| *until > self.elapsed).map(|(term, _)| term),
        }
    }

    pub fn stop_api_server(&mut self, duration: Duration) {
        self.network.api_down_until = self.network.api_down_until.max(self.elapsed + duration);
        if std::mem::take(&mut self.network.watching) {
            self.after_all_events(|operator, now| operator.handle_synced(false, now));
        }
        self.after(duration, World::list);
    }

    /// The watches break with events still on their way, and are opened again a second later.
    pub fn drop_watch_events(&mut self) {
        self.network.watch += 1;
        self.stop_api_server(Duration::from_secs(1));
    }

    pub fn stall_resource_watch(&mut self, duration: Duration) {
        let kind = std::mem::discriminant(&Key::Resource(connection("any")));
        let last = self.network.last_event.entry(kind).or_default();
        *last = (*last).max(self.elapsed + duration);
    }

    /// Opens the watches, and tells the operator all that it has missed.
    fn list(&mut self) {
        if self.operator.is_none() || self.network.watching || self.elapsed < self.network.api_down_until {
            return;
        }
        self.network.watching = true;
        let endpoints = self.endpoints.keys().cloned().map(Key::Resource);
        let workloads = self.applications.keys().cloned().map(Key::Workload);
        let deleted = endpoints.chain(workloads).filter(|key| !self.stored.contains_key(key));
        for key in self.stored.keys().cloned().chain(deleted).collect::<Vec<_>>() {
            self.send_watch_event(&key, self.stored.get(&key).cloned());
        }
        self.after_all_events(|operator, now| operator.handle_synced(true, now));
    }

    pub fn send_watch_event(&mut self, key: &Key, object: Option<Rc<Parsed>>) {
        if !self.network.watching {
            return;
        }
        let lag = if self.elapsed < self.network.lags_until { self.millis(100..=8000) } else { self.millis(1..=20) };
        let last = self.network.last_event.entry(std::mem::discriminant(key)).or_default();
        *last = (*last).max(self.elapsed + lag);
        let delay = *last - self.elapsed;
        let key = key.clone();
        let (process, watch) = (self.network.process, self.network.watch);
        self.after(delay, move |world| {
            if world.network.watch == watch {
                world.tell_process(process, |operator, now| operator.handle_watch_event(&key, object, now));
            }
        });
    }

    fn after_all_events(&mut self, message: impl FnOnce(&mut Operator, Now) + 'static) {
        let last = self.network.last_event.values().copied().max().unwrap_or_default();
        self.network.last_event.values_mut().for_each(|at| *at = last);
        self.tell(last.saturating_sub(self.elapsed), message);
    }

    /// Gives the operator's present process a message, after a delay.
    pub fn tell(&mut self, delay: Duration, message: impl FnOnce(&mut Operator, Now) + 'static) {
        let process = self.network.process;
        self.after(delay, move |world| world.tell_process(process, message));
    }

    fn tell_process(&mut self, process: u64, message: impl FnOnce(&mut Operator, Now)) {
        let now = self.now();
        if let Some(operator) = &mut self.operator
            && self.network.process == process
        {
            message(operator, now);
        }
    }

    pub fn start_requests(&mut self) {
        let now = self.now();
        while let Some(request) = self.operator.as_mut().and_then(|operator| operator.poll_request(now)) {
            match request {
                Request::Monitor(MonitorRequest::Ping(id, connect_limit)) => self.ping(id, connect_limit),
                Request::Monitor(MonitorRequest::WriteStatus(id, write)) => {
                    self.patch(Key::Resource(id.clone()), write, move |operator, result, now| {
                        if let Some(monitor) = &mut operator.monitor {
                            monitor.handle_status_result(&id, result.map(drop), now);
                        }
                    });
                }
                Request::Scaler(effect) => self.start_effect(effect),
            }
        }
    }

    fn start_effect(&mut self, effect: Effect) {
        match effect {
            Effect::Event { workload, event, .. } => {
                self.note(|| format!("Event {} of {}: {}", event.reason, workload.name, event.note));
                self.tally.events.push((workload, event));
            }
            Effect::Write(request) if self.elapsed < self.network.stops_hang_until && is_stop(&request.write) => {
                self.tell(REQUEST_TIMEOUT, move |operator, now| {
                    operator.scaler.handle_write_result(request.workload, Err(error(504)), now);
                });
            }
            Effect::Write(request) if request.run == Run::Dry => {
                let key = Key::Workload(request.workload.clone());
                let serve = move |world: &mut World| {
                    let object = world.api.dry_run(&key, &request.write, world.now().wall)?;
                    let replicas = Parsed::new(&key, &object).workload().map(|workload| workload.replicas);
                    Ok(Written { version: world.api.version_of(&key), replicas })
                };
                self.call(serve, move |operator, result, now| {
                    operator.scaler.handle_write_result(request.workload, result, now);
                });
            }
            Effect::Write(request) => {
                let key = match request.target {
                    Target::Workload => Key::Workload(request.workload.clone()),
                    Target::ScaledObject(name) => Key::ScaledObject(name),
                };
                self.patch(key, request.write, move |operator, result, now| {
                    operator.scaler.handle_write_result(request.workload, result, now);
                });
            }
            Effect::WriteStatus(id, write) => {
                self.patch(Key::Resource(id.clone()), write, move |operator, result, now| {
                    operator.scaler.handle_status_result(id, result.map(drop), now);
                });
            }
            Effect::Backup(BackupRequest::Load) => {
                let load = |world: &mut World| Ok(world.backup.clone());
                self.call(load, |operator, result, now| operator.scaler.handle_backup_loaded(result, now));
            }
            Effect::Backup(BackupRequest::Write(part, write)) => {
                let write = move |world: &mut World| {
                    world.write_records(&write);
                    Ok(())
                };
                self.call(write, move |operator, result, now| operator.scaler.handle_backup_written(part, result, now));
            }
            Effect::AskPod(question) => self.ask_pod(question),
            Effect::Read(Read::Lease(lease)) => {
                let read = |world: &mut World| Ok(world.live_term());
                self.call(read, move |operator, result, now| operator.scaler.handle_lease_result(lease, result, now));
            }
            Effect::Read(Read::Resource(id)) => {
                let key = Key::Resource(id.clone());
                let read = move |world: &mut World| {
                    let resource = world.stored.get(&key).and_then(|stored| stored.resource());
                    resource.cloned().map(Box::new).ok_or_else(|| error(404))
                };
                self.call(read, move |operator, result, now| operator.scaler.handle_read_result(&id, result, now));
            }
        }
    }

    fn write_records(&mut self, write: &Write) {
        let Write::Merge(patch) = write else { panic!("{write:?}") };
        self.note(|| format!("{MANAGER} patches its records {patch}"));
        self.tally.writes += 1;
        for (uid, text) in patch["data"].as_object().unwrap() {
            match text.as_str() {
                Some(text) => self.backup.insert(uid.clone(), text.into()),
                None => self.backup.remove(uid),
            };
        }
    }

    fn patch(
        &mut self,
        key: Key,
        write: Write,
        answer: impl FnOnce(&mut Operator, Result<Written, Error>, Now) + 'static,
    ) {
        let serve = move |world: &mut World| {
            if let Some((id, replicas)) = world.network.race.take_if(|(id, _)| key == Key::Workload(id.clone())) {
                world.rescale(&id, replicas);
            }
            world.write(&key, MANAGER, &write)?;
            let stored = world.stored[&key].workload().filter(|_| write.body().get("spec").is_some());
            let replicas = stored.map(|workload| workload.replicas);
            Ok(Written { version: world.api.version_of(&key), replicas })
        };
        self.call(serve, answer);
    }

    /// A request to the API server. One that fails may have been carried out all the same.
    fn call<T: 'static>(
        &mut self,
        serve: impl FnOnce(&mut World) -> Result<T, Error> + 'static,
        answer: impl FnOnce(&mut Operator, Result<T, Error>, Now) + 'static,
    ) {
        let process = self.network.process;
        let is_unreliable = self.elapsed < self.network.unreliable_until;
        let longest = if is_unreliable { 2000 } else { 20 };
        let there = self.millis(1..=longest);
        let back = self.millis(1..=longest);
        self.after(there, move |world| {
            let result = match world.rng.u8(..4) {
                _ if world.elapsed < world.network.api_down_until => Err(error(503)),
                0 if is_unreliable => Err(error(500)),
                1 if is_unreliable => serve(world).and(Err(error(504))),
                _ => serve(world),
            };
            if let Err(error) = &result {
                *world.tally.refusals.entry(error.code.unwrap()).or_default() += 1;
            }
            world.after(back, move |world| world.tell_process(process, |operator, now| answer(operator, result, now)));
        });
    }
}

fn is_stop(write: &Write) -> bool {
    matches!(write, Write::Merge(patch) if patch["spec"]["replicas"] == 0)
}
