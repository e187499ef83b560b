//! The scaler's logic, with no I/O. `handle_*` takes what has happened, `poll_effect` gives what to do about it, and
//! `poll_timeout` says when to ask again. Time is a parameter.
//!
//! This file takes the inputs and runs the queue. `reconcile` is one workload's turn, `pods` the parts of that which
//! are about its Pods, `restart` those about Secrets that have changed, and `results` what comes of it.

pub mod effect;
mod pods;
mod reconcile;
mod restart;
mod results;
mod state;

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    sync::Arc,
    time::Duration,
};

use effect::Effect;
use state::WorkloadState;
use tokio::time::Instant;

use super::{
    cache::{index::Index, resource::Resource, topology::Topology, update::Update, watches::Watches},
    checks::{
        leases::{Leases, Liveness},
        opinion::{Opinion, Question},
        starts::Starts,
    },
    drain::reads::PodReads,
    queue::{Fifo, WorkQueue},
    restart::roster::Roster,
    settings::Settings,
    status::{drained::Knowledge, events, held_back::HeldBackStops, notices, summaries::Summaries},
    writes::{
        backup::Backup,
        confirm::{Confirmations, Read},
        gate::Turn,
        lanes::Lanes,
        steps::Steps,
    },
};
use crate::{
    api::{Id, LeaseTerm, Outage},
    clock::Now,
    cluster::{Error, Event, Version},
    metrics::{Controller, Metrics},
    notify::Notice,
    workload::{WorkloadId, step::Step},
};

/// Unless a stop depends on it, the topology is worked out again at most this often.
const TOPOLOGY_GAP: Duration = Duration::from_secs(1);

/// A write that has not been answered yet.
struct InFlight {
    step: Step,
    /// The target's version that it was decided on.
    before: Version,
    /// It undoes another controller's change.
    is_repeat: bool,
    /// The outages that it stops the workload for.
    outages: Vec<(Id, Outage)>,
    /// What to publish if it succeeds.
    event: Option<Event>,
    notice: Option<Notice>,
}

pub struct Reconciler {
    settings: Settings,
    metrics: Arc<Metrics>,
    index: Index,
    /// Whether each watch has been listed, or has failed to be. Nothing is done before.
    is_listed: bool,
    watches: Watches,
    topology: Topology,
    next_topology: Instant,
    starts: Starts,
    leases: Leases,
    confirmations: Confirmations,
    held_back: HeldBackStops,
    backup: Backup,
    has_records_to_prune: bool,
    states: HashMap<WorkloadId, Box<WorkloadState>>,
    in_flight: HashMap<WorkloadId, InFlight>,
    lanes: Lanes,
    queue: WorkQueue<WorkloadId>,
    /// The workloads that wait for their turn to be restored.
    restores: Fifo<WorkloadId>,
    next_restore: Instant,
    steps: Steps,
    roster: Roster,
    pod_reads: PodReads,
    summaries: Summaries,
    effects: VecDeque<Effect>,
}

impl Reconciler {
    /// `term` is the scaler's own, which a monitor under the same Lease shares.
    pub fn new(settings: Settings, metrics: Arc<Metrics>, term: Arc<LeaseTerm>, now: Now) -> Reconciler {
        Reconciler {
            settings,
            metrics,
            index: Index::default(),
            is_listed: false,
            watches: Watches::default(),
            topology: Topology::default(),
            next_topology: now.instant,
            starts: Starts::default(),
            leases: Leases::new(term),
            confirmations: Confirmations::default(),
            held_back: HeldBackStops::default(),
            backup: Backup::new(now.instant),
            has_records_to_prune: false,
            states: HashMap::new(),
            in_flight: HashMap::new(),
            lanes: Lanes::default(),
            queue: WorkQueue::default(),
            restores: Fifo::default(),
            next_restore: now.instant,
            steps: Steps::default(),
            roster: Roster::default(),
            pod_reads: PodReads::default(),
            summaries: Summaries::default(),
            effects: VecDeque::new(),
        }
    }

    pub fn handle_update(&mut self, mut update: Update, now: Now) {
        match &mut update {
            Update::Listed => self.is_listed = true,
            Update::WatchStatus(watched, namespace, health) => {
                self.watches.set(*watched, namespace.clone(), *health);
                self.revisit_all(now);
            }
            Update::ApiBackendsListed => {
                self.watches.knows_api_backends = true;
                self.roster.workloads().for_each(|id| self.queue.push(id.clone()));
            }
            Update::Workload(id, new) => {
                if let Some(old) =
                    self.index.workload(id).filter(|old| new.as_ref().is_none_or(|new| new.uid != old.uid))
                {
                    self.backup.forget(&old.uid, now.instant);
                }
                if let Some(new) = new {
                    self.observe_record(new, now);
                    if let Some(event) = events::dependencies_removed(new, &self.index) {
                        self.publish(id, event);
                    }
                    // The watch can be quicker than the answer, and status should show the stop and its count at once.
                    if let Some(write) = self.in_flight.get(id).filter(|_| new.is_stopped()) {
                        for (resource, outage) in &write.outages {
                            self.summaries.count_stop(resource.clone(), outage.clone(), now.instant);
                        }
                    }
                }
                let is_first_list = !self.is_listed || self.watches.misses_workload(id);
                let is_restored = self.starts.observe(id, self.index.workload(id), new.as_deref(), is_first_list, now);
                if let Some(new) = new.as_deref().filter(|new| is_restored && new.id.kind.has_replicas()) {
                    self.effects.push_back(Effect::Notice(id.clone(), notices::ready(new)));
                    self.publish(id, events::ready(new));
                }
            }
            Update::Resource(id, new) => {
                let old_policy = self.index.resource(id).map(|old| &old.policy);
                if old_policy != new.as_ref().map(|new| &new.policy) {
                    self.confirmations.forget(id);
                    for waiting in self.held_back.waiting_on(id) {
                        self.queue.push(waiting.clone());
                    }
                }
                self.summaries.observed(id, new.as_deref(), &self.index, self.settings.manage, now.instant);
            }
            _ => {}
        }
        for id in update.apply(&mut self.index) {
            self.queue.push(id);
        }
    }

    pub fn handle_read_result(&mut self, id: &Id, result: Result<Box<Resource>, Error>, now: Now) {
        let is_confirmed = match result {
            Ok(read) => Ok(self.index.resource(id).is_some_and(|cached| read.policy.confirms(&cached.policy))),
            Err(error) if error.is_not_found() => Ok(false),
            Err(error) => Err(error),
        };
        if let Ok(is_confirmed) = is_confirmed {
            self.confirmations.record(id, is_confirmed, now.instant);
        }
        self.finish_read(&Read::Resource(id.clone()), is_confirmed.err(), now);
    }

    /// The result is the term of the Lease's holder, if that is alive.
    pub fn handle_lease_result(&mut self, lease: String, result: Result<Option<LeaseTerm>, Error>, now: Now) {
        let liveness = match result {
            Ok(term) => Ok(term.map_or(Liveness::Nobody, Liveness::Leads)),
            Err(error) if error.is_not_found() => Ok(Liveness::Nobody),
            Err(error) if error.code == Some(403) => Ok(Liveness::Hidden),
            Err(error) => Err(error),
        };
        if let Ok(liveness) = &liveness {
            self.leases.record(lease.clone(), liveness.clone(), now.instant);
        }
        self.finish_read(&Read::Lease(lease), liveness.err(), now);
    }

    pub fn handle_opinion(&mut self, question: Question, opinion: Opinion) {
        self.metrics.second_opinion(opinion.as_str());
        if let Opinion::None(why) = &opinion {
            self.publish(&question.workload, events::no_second_opinion(&question, why));
        }
        if let Some(state) = self.states.get_mut(&question.workload) {
            state.opinions.answer(&question, opinion);
        }
        self.queue.push(question.workload);
    }

    pub fn handle_status_result(&mut self, id: Id, result: Result<(), Error>, now: Now) {
        match result {
            Err(error) if error.is_outdated() => self.summaries.met_conflict(id, now.instant),
            Err(error) => {
                self.metrics.request_failed(Controller::Scaler);
                let Id { kind, namespace, name } = &id;
                tracing::warn!(kind = kind.as_str(), namespace, name, %error, "cannot write status.dependents");
                self.summaries.failed(id, &error, now.instant);
            }
            Ok(()) => self.summaries.written(&id),
        }
    }

    /// The next thing to do. Call it until it gives nothing.
    pub fn poll_effect(&mut self, now: Now) -> Option<Effect> {
        while self.effects.is_empty() && self.is_listed {
            if self.next_topology <= now.instant {
                self.refresh_topology(now);
            }
            if let Some(id) = self.queue.pop(now.instant) {
                self.reconcile(id, Turn::NotYet, now);
            } else if let Some(id) = self.lanes.pop_waiting(|namespace| self.confirmations.is_awaited_in(namespace)) {
                self.reconcile(id, Turn::NotYet, now);
            } else if self.next_restore <= now.instant
                && let Some(id) = self.restores.pop()
            {
                self.reconcile(id, Turn::Granted, now);
            } else if !self.take_steps(now) {
                self.prune_records(now);
                if let Some(request) = self.backup.poll_request(now.instant) {
                    return Some(Effect::Backup(request));
                }
                if let Some(request) = self.pod_reads.poll_request(now.instant) {
                    return Some(Effect::Pods(request));
                }
                // Only now is every workload linked, so only now can a summary be right.
                let knowledge = Knowledge {
                    index: &self.index,
                    held_back: &self.held_back,
                    watches: &self.watches,
                    pod_reads: &self.pod_reads,
                    roster: &self.roster,
                    starts: &self.starts,
                    manage: self.settings.manage,
                };
                let (id, write) = self.summaries.poll_write(&knowledge, now)?;
                return Some(Effect::WriteStatus(id, write));
            }
        }
        self.effects.pop_front()
    }

    /// When to call `poll_effect` again, even if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        if !self.is_listed {
            return None;
        }
        let restore = (!self.restores.is_empty()).then_some(self.next_restore);
        let topology = (self.topology.revision != self.index.revision()).then_some(self.next_topology);
        let of_pods = [self.steps.poll_timeout(), self.pod_reads.poll_timeout()];
        let of_writes = [restore, self.summaries.poll_timeout(), self.backup.poll_timeout()];
        [self.queue.next_time(), topology].into_iter().chain(of_pods).chain(of_writes).flatten().min()
    }

    /// What a failing watch held up can go on, or the other way round.
    fn revisit_all(&mut self, now: Now) {
        if !self.is_listed {
            return;
        }
        for id in self.states.keys().cloned().collect::<BTreeSet<_>>() {
            self.queue.push(id);
        }
        for id in self.index.resources().map(|resource| resource.id.clone()) {
            self.summaries.touch(id, now.instant);
        }
    }

    fn refresh_topology(&mut self, now: Now) {
        if self.topology.revision == self.index.revision() {
            return;
        }
        let old = std::mem::replace(&mut self.topology, Topology::of(&self.index));
        self.next_topology = now.instant + TOPOLOGY_GAP;
        for id in self.topology.changed_from(&old) {
            self.queue.push(id.clone());
        }
    }

    fn finish_read(&mut self, read: &Read, error: Option<Error>, now: Now) {
        for workload in self.confirmations.finish(read) {
            if let Some(error) = &error {
                self.fail(&workload, Some("stop"), error, now);
            }
            self.queue.push(workload);
        }
    }

    fn fail(&mut self, id: &WorkloadId, operation: Option<&str>, error: &Error, now: Now) {
        if let Some(operation) = operation {
            self.metrics.scaled(operation, false);
        }
        self.metrics.request_failed(Controller::Scaler);
        if self.states.entry(id.clone()).or_default().writes.failed(error, now.instant) {
            self.publish(id, events::scale_failed(error));
        }
    }

    fn publish(&mut self, id: &WorkloadId, event: Event) {
        let uid = self.index.workload(id).map(|workload| workload.uid.clone()).unwrap_or_default();
        self.effects.push_back(Effect::Event { workload: id.clone(), uid, event });
    }
}
