//! One resource's pings, result and next time, with no I/O. Time is a parameter.

mod early;
mod outage;
mod reporting;
mod schedule;
mod thresholds;
mod timing;

use std::sync::Arc;

use early::Allowance;
use jiff::Timestamp;
use schedule::Slot;
use thresholds::{Thresholds, Warnings};
use tokio::time::Instant;

use super::{
    peers::{
        brake::Brake,
        endpoints,
        endpoints::{Endpoints, ServiceView},
        servers::{Contact, Membership, Servers},
        witness::{BrakeDecision, Known, Witness},
    },
    spec::plan::{Job, Plan, Request, Work},
    status::report::Report,
};
use crate::{
    api::{Configuration, Id, LeaseTerm, Reason, State, Stops},
    clock::Now,
    ping::{Outcome, Target},
};

/// All outside itself that the state reads or changes.
pub struct ProbeContext<'a> {
    pub now: Now,
    pub namespace: &'a str,
    pub report: &'a mut Report,
    pub brake: &'a mut Brake,
    pub servers: &'a mut Servers,
    pub endpoints: &'a Endpoints,
    /// This monitor's time as the leader.
    pub term: &'a LeaseTerm,
}

pub struct ProbeState {
    slot: Slot,
    thresholds: Thresholds,
    warnings: Warnings,
    witness: Witness,
    membership: Membership,
    /// The scaler's part of status.
    stops: Stops,
    /// The last configuration that was pinged, whether or not status shows it.
    configuration: Option<Configuration>,
    /// Whether no plan has come yet, so that the report is still what an earlier process found.
    resuming: bool,
    /// Nothing while the resource is Disabled or cannot be pinged.
    probe: Option<Probe>,
    report_changed: bool,
}

/// What lasts for as long as the target stays the same.
struct Probe {
    job: Arc<Job>,
    generation: i64,
    due: Instant,
    last_began: Option<Instant>,
    allowance: Allowance,
    /// What its Service's endpoints last showed.
    view: ServiceView,
    /// The manual ping that is yet to be answered.
    request: Option<Request>,
    /// Whether the next ping sets the state with no confirmation.
    decisive: bool,
    /// When the first of the failed pings in a row began.
    failing_since: Option<Timestamp>,
    /// When logins with these credentials began to be rejected, until one succeeds.
    rejected_since: Option<Instant>,
    /// A failure that waits for the brake's answer. Until that comes, `due` is when to ask again.
    undecided: Option<Box<Outcome>>,
}

impl ProbeState {
    /// `known` is what status says, so that a restart does not pass through Unknown.
    pub fn new(id: &Id, known: &Report, brake: &mut Brake) -> ProbeState {
        let witness = Witness::new(brake);
        ProbeState {
            slot: Slot::of(id),
            thresholds: Thresholds::new(known.reason),
            warnings: Warnings::new(&known.warnings),
            membership: Membership::new(witness.number()),
            witness,
            stops: Stops::default(),
            configuration: known.configuration.as_deref().cloned(),
            resuming: true,
            probe: None,
            report_changed: false,
        }
    }

    /// The number by which this resource is woken.
    pub fn number(&self) -> u64 {
        self.witness.number()
    }

    /// When to call [`ProbeState::handle_timeout`], unless a ping is in flight.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.probe.as_ref().map(|probe| probe.due)
    }

    /// Whether the report has changed since this was last asked.
    pub fn take_report_changed(&mut self) -> bool {
        std::mem::take(&mut self.report_changed)
    }

    /// Call it before the state is dropped.
    pub fn leave(&mut self, brake: &mut Brake, servers: &mut Servers, now: Instant) {
        self.witness.leave(brake, now);
        servers.leave(&mut self.membership);
    }

    /// The result of a ping that is in flight must be dropped: it was made for the plan before.
    pub fn handle_plan(&mut self, plan: Plan, context: &mut ProbeContext<'_>) {
        let Plan { generation, request, work } = plan;
        let resuming = std::mem::take(&mut self.resuming);
        let job = match work {
            Work::Ping(job) => job,
            Work::Rest { reason, message, until, target } => {
                self.probe = None;
                self.leave(context.brake, context.servers, context.now.instant);
                self.rest(reason, message, generation, target.as_deref(), context.report);
                context.report.disabled_until = until;
                if let Some(request) = request {
                    context.report.handled_request = Some(request.id);
                }
                return;
            }
        };
        let mut probe = match self.probe.take() {
            Some(probe) if Arc::ptr_eq(&probe.job.target, &job.target) => probe,
            _ => self.begin(job, generation, resuming, context),
        };
        probe.generation = generation;
        probe.request = request.filter(|request| context.report.handled_request.as_ref() != Some(&request.id));
        // A request that came with the resource, as from a backup, is no reason to skip the thresholds.
        probe.decisive = probe.request.is_some() && context.report.generation >= 0;
        if probe.request.is_some() {
            probe.undecided = None;
            probe.due = context.now.instant;
        }
        self.probe = Some(probe);
        self.ping_when_wanted(context);
    }

    pub fn handle_stops(&mut self, stops: &Stops, context: &mut ProbeContext<'_>) {
        if (&stops.confirm_at, &stops.recent) == (&self.stops.confirm_at, &self.stops.recent) {
            return;
        }
        self.stops = Stops { held_back: Vec::new(), ..stops.clone() };
        if self.probe.is_some() {
            self.update_flapping(context);
            self.ping_when_wanted(context);
        }
    }

    /// Returns whether a ping is to begin.
    #[must_use]
    pub fn handle_timeout(&mut self, context: &mut ProbeContext<'_>) -> bool {
        let Some(probe) = &mut self.probe else { return false };
        let Some(outcome) = probe.undecided.take() else {
            probe.view = context.endpoints.view(&probe.job.target, context.namespace);
            probe.last_began = Some(context.now.instant);
            probe.allowance.count_ping();
            return true;
        };
        self.judge(*outcome, context);
        false
    }

    pub fn handle_ping(&mut self, mut outcome: Outcome, context: &mut ProbeContext<'_>) {
        let Some(probe) = &mut self.probe else { return };
        let view = context.endpoints.view(&probe.job.target, context.namespace);
        probe.view = view;
        context
            .servers
            .subscribe(&mut self.membership, context.endpoints.services_of(&probe.job.target, context.namespace));
        let is_forced = probe.is_forced(context.report);
        if !is_forced {
            endpoints::weigh(&mut outcome, view);
        }
        if outcome.reason.state() == State::Down {
            probe.failing_since.get_or_insert(outcome.began);
        } else {
            probe.failing_since = None;
        }
        if outcome.reason == Reason::LoginRejected {
            probe.rejected_since.get_or_insert(context.now.instant);
        } else if outcome.is_up() {
            probe.rejected_since = None;
        }
        let is_certain = is_forced || view == ServiceView::NoneReady;
        self.witness.locate(&probe.job.target, view, context.namespace);
        self.witness.record(&outcome, is_certain, context.brake, context.now);
        let state = self.thresholds.reason().state();
        context.servers.record(&mut self.membership, Contact::of(&outcome), state, context.now.instant);
        self.thresholds
            .count_as_failure(context.servers.failures(&self.membership, probe.job.options.retry_interval.0));
        self.judge(outcome, context);
    }

    fn ask_brake(&mut self, context: &mut ProbeContext<'_>) -> BrakeDecision {
        let shared = context.servers.others_worked_at(&self.membership);
        let decision = self.witness.ask(context.brake, shared, context.now.instant);
        if matches!(decision, BrakeDecision::Held(_) | BrakeDecision::Released) {
            context.servers.forget_failures(&self.membership);
        }
        decision
    }

    /// Moves the health on, unless the brake has yet to answer.
    fn judge(&mut self, mut outcome: Outcome, context: &mut ProbeContext<'_>) {
        let Some(mut probe) = self.probe.take() else { return };
        let mut next = self.thresholds.after(outcome.reason, probe.decisive, &probe.job.options);
        let found = outcome.reason;
        let is_down = |thresholds: &Thresholds| thresholds.reason().state() == State::Down;
        let turns_down = is_down(&next) && !is_down(&self.thresholds);
        // The brake is asked one ping early too, so that the last ping begins after its answer.
        let is_about_to = !is_down(&self.thresholds) && is_down(&next.after(found, false, &probe.job.options));
        let mut decision = BrakeDecision::Pass;
        if is_about_to || self.witness.is_held() {
            decision = self.ask_brake(context);
        }
        match decision {
            BrakeDecision::Wait(until) => {
                probe.undecided = Some(Box::new(outcome));
                probe.due = until;
                self.probe = Some(probe);
                return;
            }
            BrakeDecision::Held(why) => {
                outcome.message = format!("{why}. The ping was {found}: {}", outcome.message);
                outcome.reason = Reason::LocalFault;
                next = Thresholds::new(Reason::LocalFault);
                probe.failing_since = None;
            }
            // This ping may have begun before the network came back, so the count starts after it.
            BrakeDecision::Released if !probe.decisive => {
                next = Thresholds::new(Reason::LocalFault);
                context.report.is_held = false;
                self.report_changed = true;
                probe.failing_since = None;
            }
            // A person waits for a manual ping, and a rejected login is not tried twice.
            BrakeDecision::PingAgain if turns_down && !probe.decisive && found != Reason::LoginRejected => {
                probe.due = context.now.instant;
                self.probe = Some(probe);
                return;
            }
            BrakeDecision::PingAgain | BrakeDecision::Released | BrakeDecision::Pass => {}
        }
        let before = std::mem::replace(&mut self.thresholds, next).reason().state();
        let after = self.thresholds.reason().state();
        self.witness.follow(after, context.brake, context.now.instant);
        context.servers.follow(&self.membership, Contact::of(&outcome), before, after, context.now.instant);

        let is_settled = !self.thresholds.in_doubt() && self.thresholds.reason() == outcome.reason;
        self.update_outage(&probe, &outcome, is_settled, context);
        if is_settled {
            self.record(&mut probe, outcome, found, context.report);
        }
        probe.decisive = false;
        self.update_flapping(context);
        probe.due = self.next_due(&probe, found, is_settled, context);
        self.look_again(&mut probe, context.now.instant);
        self.probe = Some(probe);
    }

    fn rest(&mut self, reason: Reason, message: String, generation: i64, target: Option<&Target>, report: &mut Report) {
        self.thresholds = Thresholds::new(reason);
        self.warnings = Warnings::default();
        if let Some(target) = target {
            report.move_to(&target.endpoint, target.through());
        }
        report.conclude(generation, reason, message);
        report.warnings = Vec::new();
        report.last_ping = None;
        report.outage = None;
        report.is_held = false;
        report.is_flapping = false;
        self.report_changed = true;
    }

    fn begin(&mut self, job: Arc<Job>, generation: i64, resuming: bool, context: &mut ProbeContext<'_>) -> Probe {
        let report = &mut *context.report;
        let same_endpoint = report.endpoint.as_ref() == Some(&job.target.endpoint);
        let unchanged = resuming && same_endpoint && report.generation == generation;
        let due = self.first_due(&job, unchanged.then_some(report.reason), context.now);

        let succeeded = match &self.configuration {
            Some(known) => known.succeeded && known.hash == job.configuration,
            None => unchanged && report.was_up,
        };
        self.configuration = Some(Configuration { hash: job.configuration.clone(), succeeded });

        let view = context.endpoints.view(&job.target, context.namespace);
        self.witness.locate(&job.target, view, context.namespace);
        let known = Known { reason: report.reason, was_up: report.was_up, is_held: report.is_held };
        self.witness.begin(same_endpoint.then_some(known), context.brake, context.now.instant);

        context.servers.join(&mut self.membership, &job.target, context.namespace);
        context.servers.subscribe(&mut self.membership, context.endpoints.services_of(&job.target, context.namespace));

        // Pings of another target say nothing of this one.
        self.thresholds = Thresholds::new(report.reason);
        if !unchanged && !matches!(report.reason.state(), State::Up | State::Down) {
            let message = "the first pings are under way".to_owned();
            self.rest(Reason::Pending, message, generation, Some(&job.target), report);
        }
        Probe {
            job,
            generation,
            due,
            last_began: None,
            allowance: Allowance::new(),
            view,
            request: None,
            decisive: false,
            failing_since: None,
            rejected_since: None,
            undecided: None,
        }
    }
}

impl Probe {
    /// Whether a person has said that this outage is real.
    fn is_forced(&self, report: &Report) -> bool {
        let same_endpoint = report.endpoint.as_ref() == Some(&self.job.target.endpoint);
        (self.decisive && self.request.as_ref().is_some_and(|request| request.force))
            || (same_endpoint && report.outage.as_ref().is_some_and(|outage| outage.forced))
    }
}
