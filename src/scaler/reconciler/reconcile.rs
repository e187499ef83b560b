//! One workload's turn: what it depends on, what should be, whether that may be written now, and what to tell.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    InFlight, Reconciler,
    effect::{Effect, WorkloadWrite},
    state::WorkloadState,
};
use crate::{
    api::{Id, Outage, micro_time},
    clock::Now,
    cluster::Event,
    scaler::{
        cache::{index::Index, resource::Demand},
        checks,
        checks::{
            CheckContext,
            blocked::{Blocked, Rule},
            dry_run,
            dry_run::DryRun,
        },
        decide::{Action, DecideInput, Decision, Dependency, decide},
        patch,
        status::events,
        writes::{
            confirm::Read,
            conflict::ConflictBackoff,
            gate,
            gate::{Gate, GateContext, Proposal, Turn, WaitReason, WriteState},
            lanes::Lane,
        },
    },
    workload::{Workload, WorkloadId},
};

/// Some holds end with a change that no update of this workload or its dependencies shows, so they are looked at again.
const REQUEUE_AFTER: Duration = Duration::from_secs(1);

/// What a turn comes to, gathered while the index is borrowed.
#[derive(Default)]
struct Steps {
    write: Option<(InFlight, WorkloadWrite)>,
    /// The write takes a turn among the restores.
    is_paced: bool,
    waits_for_turn: bool,
    waits_for_lane: Option<Lane>,
    count_to_record: Option<i32>,
    reads: Vec<Read>,
    effects: Vec<Effect>,
    /// The Events that are true now.
    lasting: Vec<Event>,
    wake: Option<Instant>,
    has_action: bool,
}

impl Steps {
    fn wake_at(&mut self, at: Option<Instant>) {
        self.wake = self.wake.into_iter().chain(at).min();
    }
}

impl Reconciler {
    pub(super) fn reconcile(&mut self, id: WorkloadId, turn: Turn, now: Now) {
        let kind = id.kind.as_str();
        let _span = tracing::debug_span!("reconcile", kind, namespace = id.namespace, name = id.name).entered();
        let mut state = self.states.remove(&id).unwrap_or_default();
        let (mut dependencies, problems) = self.link(&id, now);
        let dry_run_dependencies =
            |workload| dry_run::dry_run_dependencies(workload, &dependencies, self.settings.manage, &self.index);
        let mut dry_run_dependencies = self.index.live_workload(&id).map(dry_run_dependencies).unwrap_or_default();
        self.restrain(&id, &mut dependencies, &mut dry_run_dependencies, &mut state, now);

        // A workload that is gone is decided about as an empty one, which unpauses its ScaledObject.
        let gone = Workload::gone(&id);
        let workload = self.index.live_workload(&id).unwrap_or(&gone);
        let scaled_objects: Vec<_> = self.index.scaled_objects_of(&id).collect();
        if workload.zero_applier().is_none() {
            state.writes.applied_zero = None;
        }
        let input = DecideInput {
            workload,
            dependencies: &dependencies,
            scaled_objects: &scaled_objects,
            manage: self.settings.manage,
            is_dry_run: false,
            is_self: self.settings.is_self(workload),
            exemption: self.topology.exemption(&id),
            applied_zero: state.writes.applied_zero,
            is_record_behind: self.backup.is_behind(workload),
            has_keda_settled: state.has_keda_settled(&scaled_objects, now.instant),
        };
        let mut decision = decide(&input);
        if state.writes.owes_labels && workload.has_lost_labels {
            decision.action = Some(Action::Relabel);
        }
        let mut dry_run = DryRun::default();
        if decision.holders.is_empty() {
            dry_run = DryRun::new(&input, &dry_run_dependencies, self.topology.dry_run_exemption(&id));
        }
        let holds = [&decision.held_back[..], &dry_run.holds].concat();
        let shown_holds = [decision.shown_holds(workload), &dry_run.holds].concat();
        state.export(&self.metrics, &input, &decision, dry_run.event.is_some());
        if (decision.holders.is_empty() && !decision.awaits_start) || state.uid != workload.uid {
            state.uid.clone_from(&workload.uid);
            state.writes.conflict = ConflictBackoff::default();
        }

        let mut steps = Steps { lasting: problems, has_action: decision.action.is_some(), ..Steps::default() };
        steps.lasting.extend(events::lasting(&input, &decision));
        steps.lasting.extend(dry_run.event);
        steps.wake_at(state.await_keda(&input, &decision, now.instant));
        self.pursue_holds(&input, &shown_holds, &mut state, &mut steps, now);
        self.pass_gate(&input, &decision, turn, &mut state, &mut steps, now);
        let may_be_stopped = matches!(decision.action, Some(Action::Stop { .. }))
            || self.in_flight.contains_key(&id)
            || self.watches.misses_workload(&id)
            || state.writes.blocked(&input, now.instant).is_some();
        if !may_be_stopped {
            self.backup.drop_plan(workload, now.instant);
        }
        if steps.count_to_record.is_some_and(|count| self.backup.plan_stop(workload, count, now.instant)) {
            self.queue.push(id.clone());
        }
        for resource in self.held_back.set(&id, &holds, &shown_holds) {
            self.summaries.touch_urgently(resource, now.instant);
        }
        self.take(id, steps, state, now);
    }

    /// Records what the workload depends on. Returns that, and what is wrong with how it says so.
    fn link(&mut self, id: &WorkloadId, now: Now) -> (Vec<Dependency>, Vec<Event>) {
        let resolved = self.index.live_workload(id).map(|workload| self.index.resolve(workload));
        let (dependencies, mut problems) = resolved.unwrap_or_default();
        if self.watches.hides_resources() {
            problems.retain(|problem| problem.reason != "DependencyNotFound");
        }
        for resource in self.index.link(id, &dependencies) {
            self.summaries.touch(resource, now.instant);
        }
        (dependencies, problems)
    }

    /// Applies the rules that can hold a stop back, to the real dependencies and to those of the dry run.
    fn restrain(
        &mut self,
        id: &WorkloadId,
        dependencies: &mut [Dependency],
        dry_run_dependencies: &mut [Dependency],
        state: &mut WorkloadState,
        now: Now,
    ) {
        let asked_before = state.asked_since.take();
        if dependencies.iter().chain(&*dry_run_dependencies).all(|dependency| dependency.demand != Demand::Stop) {
            return;
        }
        let asked_since = asked_before.unwrap_or(micro_time(now.wall).0);
        if self.index.workload(id).is_some_and(|workload| workload.replicas > 0) {
            state.asked_since = Some(asked_since);
            self.refresh_topology(now);
        }
        let Some(workload) = self.index.live_workload(id) else { return };
        let context = CheckContext {
            now,
            settings: &self.settings,
            index: &self.index,
            topology: &self.topology,
            starts: &self.starts,
            leases: &self.leases,
            watches: &self.watches,
            opinions: self.settings.second_opinion.as_ref().map(|_| &state.opinions),
            asked_since,
        };
        for dependency in dependencies {
            checks::apply(dependency, workload, &context);
        }
        let context = CheckContext { opinions: None, ..context };
        for dependency in dry_run_dependencies {
            checks::apply(dependency, workload, &context);
        }
    }

    /// Finds out what would end each hold.
    fn pursue_holds(
        &self,
        input: &DecideInput<'_>,
        holds: &[(Id, Blocked)],
        state: &mut WorkloadState,
        steps: &mut Steps,
        now: Now,
    ) {
        for (id, hold) in holds {
            let Some(resource) = self.index.resource(id) else { continue };
            match hold.rule {
                Rule::AskingPod => {
                    steps.effects.extend(state.opinions.ask(resource, input.workload).map(Effect::AskPod))
                }
                Rule::DependencyStarting => steps.wake_at(Some(now.instant + REQUEUE_AFTER)),
                Rule::StaleStatus => {
                    // With no outage in status, only an update of the resource can end the hold.
                    let Some(Outage { monitor, .. }) = resource.policy.outage.as_deref() else { continue };
                    if self.leases.needs_read(monitor, now.instant)
                        && state.writes.blocked(input, now.instant).is_none()
                    {
                        steps.reads.push(Read::Lease(monitor.lease.clone()));
                    }
                    steps.wake_at(Some(now.instant + REQUEUE_AFTER));
                }
                _ => {}
            }
        }
    }

    fn pass_gate(
        &self,
        input: &DecideInput<'_>,
        decision: &Decision,
        turn: Turn,
        state: &mut WorkloadState,
        steps: &mut Steps,
        now: Now,
    ) {
        steps.wake_at(state.writes.blocked(input, now.instant).map(|(until, _)| until));
        let Some(action) = decision.action.as_ref().filter(|_| !self.in_flight.contains_key(&input.workload.id)) else {
            return;
        };
        let proposal = Proposal { action, decision, input, turn };
        let context = GateContext {
            index: &self.index,
            confirmations: &self.confirmations,
            leases: &self.leases,
            watches: &self.watches,
            lanes: &self.lanes,
            backup: &self.backup,
            knows_api_backends: self.knows_api_backends,
        };
        let gate = gate::check(&proposal, &mut state.writes, &context, now.instant);
        tracing::debug!(?action, ?gate, "decided");
        let Gate::Wait { until, why } = gate else {
            steps.is_paced = gate::is_paced(action, input);
            steps.write = prepare_write(&proposal, &state.writes, &self.index);
            return;
        };
        steps.wake_at(until);
        match why {
            WaitReason::Contested => steps.lasting.push(events::contested(state.writes.conflict.writer())),
            WaitReason::Paced => steps.waits_for_turn = true,
            WaitReason::Busy => steps.waits_for_lane = Some(action.lane()),
            WaitReason::Unrecorded(count) => steps.count_to_record = Some(count),
            WaitReason::Unread(read) => steps.reads.push(read),
            _ => {}
        }
    }

    fn take(&mut self, id: WorkloadId, mut steps: Steps, mut state: Box<WorkloadState>, now: Now) {
        if let Some((in_flight, write)) = steps.write.take() {
            self.lanes.enter(in_flight.action.lane(), &id.namespace);
            self.in_flight.insert(id.clone(), in_flight);
            self.effects.push_back(Effect::Write(write));
        }
        if steps.is_paced {
            self.next_restore = now.instant + self.settings.restore_gap;
        }
        if let Some(lane) = steps.waits_for_lane {
            self.lanes.wait(lane, id.clone());
        }
        if steps.waits_for_turn {
            self.restores.push(id.clone());
        }
        for read in std::mem::take(&mut steps.reads) {
            if self.confirmations.wait_for(&read, &id) {
                self.effects.push_back(Effect::Read(read));
            }
        }
        self.effects.extend(std::mem::take(&mut steps.effects));
        for event in state.events.update(std::mem::take(&mut steps.lasting), now.instant) {
            self.publish(&id, event);
        }
        steps.wake_at(state.events.next_time());
        if let Some(at) = steps.wake {
            self.queue.push_at(at, id.clone());
        }
        if state.is_needed() || steps.has_action || steps.wake.is_some() {
            self.states.insert(id, state);
        }
    }
}

fn prepare_write(proposal: &Proposal<'_>, writes: &WriteState, index: &Index) -> Option<(InFlight, WorkloadWrite)> {
    let Proposal { action, decision, input, .. } = *proposal;
    let (target, write) = patch::of(input, decision)?;
    let mut outages = Vec::new();
    if matches!(action, Action::Stop { .. }) {
        for holder in decision.holders.iter().filter_map(|id| index.resource(id)) {
            // A stop that a person asked for is no sign of flapping.
            let outage = holder.policy.outage.as_deref().filter(|outage| !outage.manual);
            outages.extend(outage.map(|outage| (holder.id.clone(), outage.clone())));
        }
    }
    let run = writes.run_of(action);
    let in_flight = InFlight {
        action: action.clone(),
        before: target.version(input).cloned().unwrap_or_default(),
        replicas_before: input.workload.replicas,
        target: target.clone(),
        run,
        is_repeat: gate::is_repeat(action, input, writes),
        outages,
        // The labels that a failed restore took need no Event of their own.
        event: events::of_write(input, decision).filter(|_| !(writes.owes_labels && *action == Action::Relabel)),
    };
    Some((in_flight, WorkloadWrite { workload: input.workload.id.clone(), target, write, run }))
}
