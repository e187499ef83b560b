//! Between the operator and the rest: watches that lag or break, requests that fail, and processes that die.

use std::{
    collections::{BTreeSet, HashMap},
    mem::Discriminant,
    ops::Range,
    rc::Rc,
    time::Duration,
};

use super::{
    api_server::{Key, error},
    monitor::{Monitor, MonitorRequest},
    objects::connection,
    operator::{self, Operator, Request},
    pings::Trouble,
    stored::Parsed,
    world::{World, Writer},
};
use crate::{
    api::LeaseTerm,
    clock::Now,
    cluster::{Error, Run, Write},
    scaler::{BackupRequest, Effect, Read, Update, Watched},
    workload::{
        WorkloadId,
        step::{Action, Step, Target, Written},
    },
};

const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
pub const LEASE_DURATION: Duration = Duration::from_secs(15);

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
    /// The namespaces whose Pods are watched.
    pub pod_watches: BTreeSet<String>,
    /// Counts the monitors' terms.
    pub terms: u64,
    /// The terms in the Leases of the shards' monitors that have died, and when each runs out.
    dead_monitors: Vec<(LeaseTerm, Duration)>,
    /// The last time in which one watch has failed alone, and which it is while that lasts.
    pub unwatched: Range<Duration>,
    broken_watch: Option<Watched>,
    /// The last time in which a new process could not list the admission webhooks.
    pub backends_unlisted: Range<Duration>,
    /// The last time in which Kubernetes' own controllers did nothing.
    pub pods_stall: Range<Duration>,
    /// Each with its time.
    pub troubles: Vec<(Trouble, Range<Duration>)>,
    /// The ConfigMaps of the backup are immutable.
    pub backup_immutable_until: Duration,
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
            let now = self.now();
            self.operator.insert(Operator::new(self.chart, now)).set_broken_watch(self.network.broken_watch, now);
            let shards: &[_] = if self.chart.sharded { &[Some(0), Some(1)] } else { &[None] };
            shards.iter().for_each(|shard| self.start_monitor(*shard));
            self.list();
        }
    }

    fn start_monitor(&mut self, shard: Option<usize>) {
        let lease = shard.map_or("towline".into(), |shard| format!("shard-{shard}"));
        self.network.terms += 1;
        let monitor = Monitor::new(
            operator::term(&lease, self.now()),
            self.network.terms,
            shard,
            self.chart,
            self.secret.fetched(),
        );
        self.operator.as_mut().unwrap().monitors.push(monitor);
    }

    /// Its requests that are under way still arrive.
    pub fn kill_operator(&mut self) {
        for monitor in self.operator.take().into_iter().flat_map(|operator| operator.monitors) {
            self.history.ended_terms.insert(monitor.number, self.elapsed);
        }
        self.network.process += 1;
        self.network.watching = false;
    }

    /// Only a shard's monitor can die alone.
    pub fn kill_monitor(&mut self, shard: usize, duration: Duration) {
        let is_it = move |monitor: &Monitor| monitor.shard == Some(shard);
        let Some(operator) = &mut self.operator else { return };
        let Some(at) = operator.monitors.iter().position(is_it) else { return };
        let monitor = operator.monitors.remove(at);
        self.history.ended_terms.insert(monitor.number, self.elapsed);
        self.network.dead_monitors.push((monitor.term, self.elapsed + LEASE_DURATION));
        self.after(duration, move |world| {
            if world.operator.as_ref().is_some_and(|operator| !operator.monitors.iter().any(is_it)) {
                world.start_monitor(Some(shard));
                // That makes everyone list again, which the new monitor needs.
                world.stop_api_server(Duration::ZERO);
            }
        });
    }

    /// What the Lease of a shard's monitor shows.
    fn live_term(&self, lease: &str) -> Result<Option<LeaseTerm>, Error> {
        if self.chart.hides_leases {
            return Err(error(403));
        }
        let living = self.operator.iter().flat_map(|operator| &operator.monitors).map(|monitor| &monitor.term);
        let dead = self.network.dead_monitors.iter().rev().filter(|(_, until)| *until > self.elapsed);
        Ok(living.chain(dead.map(|(term, _)| term)).find(|term| term.lease == lease).cloned())
    }

    /// One watch says that it fails. Its events still come, so that only towline's caution is tried.
    pub fn break_watch(&mut self, watched: Watched, duration: Duration) {
        if self.network.broken_watch.is_none() {
            self.network.unwatched = self.elapsed..self.elapsed + duration;
            self.set_broken_watch(Some(watched));
            self.after(duration, |world| world.set_broken_watch(None));
        }
    }

    fn set_broken_watch(&mut self, watched: Option<Watched>) {
        self.network.broken_watch = watched;
        self.tell_process(self.network.process, |operator, now| operator.set_broken_watch(watched, now));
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
        let listed_after = self.after_all_events(|operator, now| operator.handle_synced(true, now));
        let delay = listed_after.max(self.network.backends_unlisted.end.saturating_sub(self.elapsed));
        self.tell(delay, |operator, now| operator.scaler.handle_update(Update::ApiBackendsListed, now));
    }

    pub fn send_watch_event(&mut self, key: &Key, object: Option<Rc<Parsed>>) {
        if !self.network.watching {
            return;
        }
        let lag = self.watch_lag();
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

    pub fn watch_lag(&mut self) -> Duration {
        if self.elapsed < self.network.lags_until { self.millis(100..=8000) } else { self.millis(1..=20) }
    }

    /// Returns the delay.
    fn after_all_events(&mut self, message: impl FnOnce(&mut Operator, Now) + 'static) -> Duration {
        let last = self.network.last_event.values().copied().max().unwrap_or_default();
        self.network.last_event.values_mut().for_each(|at| *at = last);
        let delay = last.saturating_sub(self.elapsed);
        self.tell(delay, message);
        delay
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
                Request::Monitor(number, MonitorRequest::Ping(request)) => self.ping(number, request),
                Request::Monitor(number, MonitorRequest::Query(request)) => self.query(number, request),
                Request::Monitor(number, MonitorRequest::WriteStatus(id, write)) => {
                    let key = Key::Resource(id.clone());
                    let serve = move |world: &mut World| world.write(&key, Writer::Operator, &write);
                    self.call(serve, move |operator, result, now| {
                        if let Some(monitor) = operator.monitor(number) {
                            monitor.handle_status_result(&id, result, now);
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
                self.note(|| format!("Event {} of {}: {}", event.reason, workload, event.note));
                self.tally.events.push((workload, event));
            }
            Effect::Write(id, Step { action: Action::Stop { .. }, .. })
                if self.elapsed < self.network.stops_hang_until =>
            {
                self.tell(REQUEST_TIMEOUT, move |operator, now| {
                    operator.scaler.handle_write_result(id, Err(error(504)), now)
                });
            }
            Effect::Write(id, step) => {
                let target = id.clone();
                let serve = move |world: &mut World| world.serve_step(&target, &step, Writer::Operator);
                self.call(serve, move |operator, result, now| operator.scaler.handle_write_result(id, result, now));
            }
            Effect::Restart(id, request) => self.restart(id, request),
            Effect::WriteStatus(id, write) => {
                let key = Key::Resource(id.clone());
                let serve = move |world: &mut World| world.write(&key, Writer::Operator, &write);
                self.call(serve, move |operator, result, now| operator.scaler.handle_status_result(id, result, now));
            }
            Effect::Backup(BackupRequest::Load) => {
                let load = |world: &mut World| Ok(world.backup.clone());
                self.call(load, |operator, result, now| operator.scaler.handle_backup_loaded(result, now));
            }
            Effect::Backup(BackupRequest::Write(part, write)) => {
                let write = move |world: &mut World| world.write_backup(&write);
                self.call(write, move |operator, result, now| operator.scaler.handle_backup_written(part, result, now));
            }
            Effect::Notice(workload, notice) => self.tally.notices.push((self.elapsed, workload, notice)),
            Effect::Pods(request) => self.request_pods(request),
            Effect::AskPod(question) => self.ask_pod(question),
            Effect::Read(Read::Lease(lease)) => {
                let name = lease.clone();
                let read = move |world: &mut World| world.live_term(&name);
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

    fn write_backup(&mut self, write: &Write) -> Result<(), Error> {
        if self.elapsed < self.network.backup_immutable_until {
            return Err(error(422));
        }
        let Write::Merge(patch) = write else { panic!("{write:?}") };
        self.note(|| format!("Operator patches the backup {patch}"));
        self.tally.writes += 1;
        for (uid, text) in patch["data"].as_object().unwrap() {
            match text.as_str() {
                Some(text) => self.backup.insert(uid.clone(), text.into()),
                None => self.backup.remove(uid),
            };
        }
        Ok(())
    }

    pub fn serve_step(&mut self, id: &WorkloadId, step: &Step, writer: Writer) -> Result<Written, Error> {
        let key = match step.target {
            Target::Workload => Key::Workload(id.clone()),
            Target::ScaledObject(_) => Key::ScaledObject(id.clone()),
        };
        let parsed = if step.run == Run::Dry {
            Parsed::new(&key, &self.api.dry_run(&key, &step.write, self.now().wall)?)
        } else {
            if let Some((id, replicas)) = self.network.race.take_if(|(id, _)| key == Key::Workload(id.clone())) {
                self.rescale(&id, replicas);
            }
            self.write(&key, writer, &step.write)?;
            self.stored[&key].clone()
        };
        let stored = if step.sets_count() { parsed.workload().cloned().map(Box::new) } else { None };
        Ok(Written { version: self.api.version_of(&key), stored })
    }

    /// A request of the operator's present process.
    pub fn call<T: 'static>(
        &mut self,
        serve: impl FnOnce(&mut World) -> Result<T, Error> + 'static,
        answer: impl FnOnce(&mut Operator, Result<T, Error>, Now) + 'static,
    ) {
        let process = self.network.process;
        self.request(serve, move |world, result| {
            world.tell_process(process, |operator, now| answer(operator, result, now));
        });
    }

    /// A request to the API server. One that fails may have been carried out all the same.
    pub fn request<T: 'static>(
        &mut self,
        serve: impl FnOnce(&mut World) -> Result<T, Error> + 'static,
        answer: impl FnOnce(&mut World, Result<T, Error>) + 'static,
    ) {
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
            world.after(back, move |world| answer(world, result));
        });
    }
}
