//! The scaler's logic, with no I/O. `handle_*` takes what has happened, `poll_effect` gives what to do about it, and
//! `poll_timeout` says when to ask again. Time is a parameter.

use std::{
    collections::{HashMap, HashSet, VecDeque},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::{
    Settings,
    confirm::Confirmations,
    conflict::ConflictBackoff,
    decide::{Action, Decision, Dependency, Facts, decide},
    effect::{Effect, WorkloadWrite},
    events,
    expectation::Expectation,
    feed::Update,
    gate::{self, Gate, History, Proposal, Turn, Why},
    index::Index,
    lasting::LastingEvents,
    patch::{self, Target},
    queue::{Fifo, WorkQueue},
    resource::{Resource, Stance},
    summaries::Summaries,
};
use crate::{
    api::Id,
    clock::Now,
    cluster::{Error, Event, Version},
    metrics::{Controller, Metrics, WorkloadRow, WorkloadSeries},
    workload::{Mark, Workload, WorkloadId},
};

/// How many requests for workloads may be in flight.
const AT_ONCE: usize = 32;
/// A Down that is found at the start may be old. The monitor pings such a resource again within this time.
const SETTLING: Duration = Duration::from_secs(5);

/// What is remembered of a workload that towline has to do with. Losing it loses no count.
#[derive(Default)]
struct Progress {
    history: History,
    events: LastingEvents,
    series: Option<WorkloadSeries>,
}

/// A write that has not been answered yet.
struct InFlight {
    action: Action,
    target: Target,
    /// The target's version that it was decided on.
    before: Version,
    /// It undoes another controller's change.
    is_repeat: bool,
    /// What to publish if it succeeds.
    event: Option<Event>,
}

pub struct Reconciler {
    settings: Settings,
    metrics: Arc<Metrics>,
    index: Index,
    synced: bool,
    /// Unset until the first full list, and then the end of the time to settle.
    settled_at: Option<Instant>,
    /// The resources that have asked for a stop ever since the first list.
    down_from_the_start: HashSet<Id>,
    confirmations: Confirmations,
    progress: HashMap<WorkloadId, Progress>,
    in_flight: HashMap<WorkloadId, InFlight>,
    queue: WorkQueue<WorkloadId>,
    /// The workloads that wait for their turn to be restored.
    restores: Fifo<WorkloadId>,
    next_restore: Instant,
    summaries: Summaries,
    effects: VecDeque<Effect>,
}

impl Reconciler {
    pub fn new(settings: Settings, metrics: Arc<Metrics>, now: Now) -> Reconciler {
        Reconciler {
            settings,
            metrics,
            index: Index::default(),
            synced: false,
            settled_at: None,
            down_from_the_start: HashSet::new(),
            confirmations: Confirmations::default(),
            progress: HashMap::new(),
            in_flight: HashMap::new(),
            queue: WorkQueue::default(),
            restores: Fifo::default(),
            next_restore: now.instant,
            summaries: Summaries::default(),
            effects: VecDeque::new(),
        }
    }

    pub fn handle_update(&mut self, update: Update, now: Now) {
        match &update {
            Update::Synced(synced) => {
                self.synced = *synced;
                if *synced && self.settled_at.is_none() {
                    self.settled_at = Some(now.instant + SETTLING);
                }
            }
            Update::Resource(id, resource) => {
                if resource.as_ref().is_none_or(|resource| resource.terms.stance != Stance::Stop) {
                    self.confirmations.forget(id);
                    self.down_from_the_start.remove(id);
                } else if self.settled_at.is_none() {
                    self.down_from_the_start.insert(id.clone());
                }
                self.summaries.touch(id.clone(), now.instant);
            }
            _ => {}
        }
        for id in update.apply(&mut self.index) {
            self.queue.push(id);
        }
    }

    pub fn handle_write_result(&mut self, id: WorkloadId, result: Result<Version, Error>, now: Now) {
        let Some(InFlight { action, target, before, is_repeat, event }) = self.in_flight.remove(&id) else { return };
        let history = &mut self.progress.entry(id.clone()).or_default().history;
        // The guard of a write that gives up ownership is a test, which fails as invalid.
        let disowns = matches!(action, Action::Disown | Action::DisownScaledObject(_));
        match result {
            Ok(after) => {
                history.succeeded();
                history.expectation = Some(Expectation::new(target, before, Some(after), now.instant));
                if is_repeat {
                    history.conflict.stopped_again(now.instant);
                }
                if let Some(operation) = action.operation() {
                    self.metrics.scaled(operation, true);
                }
                if let Some(event) = event {
                    self.publish(&id, event);
                }
            }
            Err(error) if error.is_outdated() || (disowns && error.code == Some(422)) => {
                history.expectation = Some(Expectation::new(target, before, None, now.instant));
            }
            Err(error) => self.fail(&id, action.operation(), &error, now),
        }
        self.queue.push(id);
    }

    pub fn handle_read_result(&mut self, id: &Id, result: Result<Box<Resource>, Error>, now: Now) {
        let stops = match result {
            Ok(resource) => Ok(resource.terms.stance == Stance::Stop),
            Err(error) if error.is_not_found() => Ok(false),
            Err(error) => Err(error),
        };
        for workload in self.confirmations.finish(id, stops.as_ref().ok().copied(), now.instant) {
            if let Err(error) = &stops {
                self.fail(&workload, Some("stop"), error, now);
            }
            self.queue.push(workload);
        }
    }

    pub fn handle_status_result(&mut self, id: Id, result: Result<(), Error>, now: Now) {
        match result {
            Err(error) if !error.is_not_found() => {
                self.metrics.request_failed(Controller::Scaler);
                let Id { kind, namespace, name } = &id;
                tracing::warn!(kind = kind.as_str(), namespace, name, %error, "cannot write status.dependents");
                self.summaries.failed(id, now.instant);
            }
            _ => self.summaries.written(&id),
        }
    }

    /// The next thing to do. Call it until it gives nothing.
    pub fn poll_effect(&mut self, now: Now) -> Option<Effect> {
        while self.effects.is_empty() && self.has_room() {
            if let Some(id) = self.queue.pop(now.instant) {
                self.reconcile(id, Turn::NotYet, now);
            } else if self.next_restore <= now.instant
                && let Some(id) = self.restores.pop()
            {
                self.reconcile(id, Turn::Granted, now);
            } else {
                // Only now is every workload linked, so only now can a summary be right.
                let (id, write) = self.summaries.poll_write(&self.index, now.instant)?;
                return Some(Effect::WriteStatus(id, write));
            }
        }
        self.effects.pop_front()
    }

    /// When to call `poll_effect` again, even if nothing happens before.
    pub fn poll_timeout(&self) -> Option<Instant> {
        if !self.has_room() {
            return None;
        }
        let restore = (!self.restores.is_empty()).then_some(self.next_restore);
        [self.queue.next_time(), restore, self.summaries.poll_timeout()].into_iter().flatten().min()
    }

    fn has_room(&self) -> bool {
        self.synced && self.in_flight.len() + self.confirmations.in_flight() < AT_ONCE
    }

    fn reconcile(&mut self, id: WorkloadId, turn: Turn, now: Now) {
        let _span =
            tracing::debug_span!("reconcile", kind = id.kind.as_str(), namespace = id.namespace, name = id.name)
                .entered();
        let (dependencies, mut lasting) = self.link(&id, now);

        // A workload that is gone is decided about as an empty one, which unpauses its ScaledObject.
        let gone = Workload::gone(&id);
        let workload = self.index.live_workload(&id).unwrap_or(&gone);
        let scaled_objects: Vec<_> = self.index.scaled_objects_of(&id).collect();
        let facts = Facts {
            workload,
            dependencies: &dependencies,
            scaled_objects: &scaled_objects,
            manage: self.settings.manage,
            is_self: self.settings.is_self(workload),
        };
        let mut decision = decide(&facts);
        lasting.append(&mut decision.events);

        let mut progress = self.progress.remove(&id).unwrap_or_default();
        progress.export(&self.metrics, &facts, &decision);
        if decision.holders.is_empty() {
            progress.history.conflict = ConflictBackoff::default();
        }

        let mut wake = progress.history.blocked(&facts, now.instant).map(|(until, _)| until);
        if let Some(action) = &decision.action
            && !self.in_flight.contains_key(&id)
        {
            let proposal = Proposal { action, decision: &decision, facts: &facts, turn };
            let gate = gate::check(&proposal, &mut progress.history, &self.confirmations, now.instant);
            tracing::debug!(?action, ?gate, "decided");
            match gate {
                Gate::Go => {
                    if gate::is_paced(action, &facts) {
                        self.next_restore = now.instant + self.settings.restore_gap;
                    }
                    if let Some((in_flight, write)) = prepare_write(&proposal) {
                        self.in_flight.insert(id.clone(), in_flight);
                        self.effects.push_back(Effect::Write(write));
                    }
                }
                Gate::Wait { until, why } => {
                    wake = until;
                    match why {
                        Why::Contested => lasting.push(events::contested(progress.history.conflict.writer())),
                        Why::Paced => self.restores.push(id.clone()),
                        Why::Unconfirmed(resource) if self.confirmations.wait_for(&resource, &id) => {
                            self.effects.push_back(Effect::Read(resource));
                        }
                        _ => {}
                    }
                }
            }
        }

        for event in progress.events.update(lasting, now.instant) {
            self.publish(&id, event);
        }
        if let Some(at) = wake.into_iter().chain(progress.events.next_time()).min() {
            self.queue.push_at(at, id.clone());
        }
        if progress.series.is_some() || decision.action.is_some() || wake.is_some() || !progress.events.is_empty() {
            self.progress.insert(id, progress);
        }
    }

    /// Records what the workload depends on. Returns that, and what is wrong with how it says so.
    fn link(&mut self, id: &WorkloadId, now: Now) -> (Vec<Dependency>, Vec<Event>) {
        let resolved = self.index.live_workload(id).map(|workload| self.index.resolve(workload));
        let (mut dependencies, problems) = resolved.unwrap_or_default();
        for resource in self.index.link(id, &dependencies) {
            self.summaries.touch(resource, now.instant);
        }
        if let Some(settled_at) = self.settled_at.filter(|at| *at > now.instant) {
            for dependency in &mut dependencies {
                if self.down_from_the_start.contains(&dependency.id) {
                    dependency.stance = Stance::Keep;
                    self.queue.push_at(settled_at, id.clone());
                }
            }
        }
        (dependencies, problems)
    }

    fn fail(&mut self, id: &WorkloadId, operation: Option<&str>, error: &Error, now: Now) {
        if let Some(operation) = operation {
            self.metrics.scaled(operation, false);
        }
        self.metrics.request_failed(Controller::Scaler);
        if self.progress.entry(id.clone()).or_default().history.failed(now.instant) {
            self.publish(id, events::scale_failed(error));
        }
    }

    fn publish(&mut self, id: &WorkloadId, event: Event) {
        let uid = self.index.workload(id).map(|workload| workload.uid.clone()).unwrap_or_default();
        self.effects.push_back(Effect::Event { workload: id.clone(), uid, event });
    }
}

fn prepare_write(proposal: &Proposal<'_>) -> Option<(InFlight, WorkloadWrite)> {
    let Proposal { action, decision, facts, .. } = *proposal;
    let (target, write) = patch::of(facts, decision)?;
    let in_flight = InFlight {
        action: action.clone(),
        before: target.version(facts).cloned().unwrap_or_default(),
        target: target.clone(),
        is_repeat: gate::is_repeat(action, facts),
        event: events::of_write(facts, decision),
    };
    Some((in_flight, WorkloadWrite { workload: facts.workload.id.clone(), target, write }))
}

impl Progress {
    /// Keeps the metrics of a workload that has dependencies or is marked.
    fn export(&mut self, metrics: &Arc<Metrics>, facts: &Facts<'_>, decision: &Decision) {
        let Facts { workload, dependencies, .. } = *facts;
        if dependencies.is_empty() && workload.mark() == Mark::None {
            self.series = None;
            return;
        }
        let stopped = workload.is_stopped();
        let holds = |dependency: &Dependency| stopped && decision.holders.contains(&dependency.id);
        let row = WorkloadRow {
            saved: stopped.then(|| workload.wanted_replicas()),
            dependencies: dependencies.iter().map(|dependency| (dependency.id.clone(), holds(dependency))).collect(),
        };
        let WorkloadId { kind, namespace, name } = &workload.id;
        self.series.get_or_insert_with(|| metrics.workload(kind.as_str(), namespace, name)).set(row);
    }
}
