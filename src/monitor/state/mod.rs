//! One resource's pings, verdict and next time, with no I/O. Time is a parameter.

mod early;
mod health;
mod outage;
mod reporting;
mod schedule;
mod timing;

use std::sync::Arc;

use early::Allowance;
use health::{Health, Warnings};
use jiff::Timestamp;
use schedule::Slot;
use tokio::time::Instant;

use super::{
    peers::{
        brake::Brake,
        endpoints,
        endpoints::{Endpoints, ServiceView},
        servers::{Contact, Membership, Servers},
        witness::{Known, Ruling, Witness},
    },
    spec::plan::{Job, Plan, Request, Work},
    status::report::Report,
};
use crate::{
    api::{Configuration, Id, Reason, State, Stops, Term},
    clock::Now,
    ping::{Outcome, Target},
};

/// All outside itself that the state reads or changes.
pub struct Surroundings<'a> {
    pub now: Now,
    pub namespace: &'a str,
    pub report: &'a mut Report,
    pub brake: &'a mut Brake,
    pub servers: &'a mut Servers,
    pub endpoints: &'a Endpoints,
    /// This monitor's time as the leader.
    pub term: &'a Term,
}

pub struct ProbeState {
    slot: Slot,
    health: Health,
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
            health: Health::new(known.reason),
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
    pub fn handle_plan(&mut self, plan: Plan, around: &mut Surroundings<'_>) {
        let Plan { generation, request, work } = plan;
        let resuming = std::mem::take(&mut self.resuming);
        let job = match work {
            Work::Ping(job) => job,
            Work::Rest { reason, message, until, target } => {
                self.probe = None;
                self.leave(around.brake, around.servers, around.now.instant);
                self.rest(reason, message, generation, target.as_deref(), around.report);
                around.report.disabled_until = until;
                if let Some(request) = request {
                    around.report.handled_request = Some(request.id);
                }
                return;
            }
        };
        let mut probe = match self.probe.take() {
            Some(probe) if Arc::ptr_eq(&probe.job.target, &job.target) => probe,
            _ => self.begin(job, generation, resuming, around),
        };
        probe.generation = generation;
        probe.request = request.filter(|request| around.report.handled_request.as_ref() != Some(&request.id));
        // A request that came with the resource, as from a backup, is no reason to skip the thresholds.
        probe.decisive = probe.request.is_some() && around.report.generation >= 0;
        if probe.request.is_some() {
            probe.undecided = None;
            probe.due = around.now.instant;
        }
        self.probe = Some(probe);
        self.ping_when_wanted(around);
    }

    pub fn handle_stops(&mut self, stops: &Stops, around: &mut Surroundings<'_>) {
        if (&stops.confirm_at, &stops.recent) == (&self.stops.confirm_at, &self.stops.recent) {
            return;
        }
        self.stops = Stops { held_back: Vec::new(), ..stops.clone() };
        if self.probe.is_some() {
            self.update_flapping(around);
            self.ping_when_wanted(around);
        }
    }

    /// Returns whether a ping is to begin.
    #[must_use]
    pub fn handle_timeout(&mut self, around: &mut Surroundings<'_>) -> bool {
        let Some(probe) = &mut self.probe else { return false };
        let Some(outcome) = probe.undecided.take() else {
            probe.view = around.endpoints.view(&probe.job.target, around.namespace);
            probe.last_began = Some(around.now.instant);
            probe.allowance.count_ping();
            return true;
        };
        self.judge(*outcome, around);
        false
    }

    pub fn handle_ping(&mut self, mut outcome: Outcome, around: &mut Surroundings<'_>) {
        let Some(probe) = &mut self.probe else { return };
        let view = around.endpoints.view(&probe.job.target, around.namespace);
        probe.view = view;
        around
            .servers
            .subscribe(&mut self.membership, around.endpoints.services_of(&probe.job.target, around.namespace));
        let is_forced = probe.is_forced(around.report);
        if !is_forced {
            endpoints::weigh(&mut outcome, view);
        }
        if outcome.reason.state() == State::Down {
            probe.failing_since.get_or_insert(outcome.began);
        } else {
            probe.failing_since = None;
        }
        if outcome.reason == Reason::LoginRejected {
            probe.rejected_since.get_or_insert(around.now.instant);
        } else if outcome.is_up() {
            probe.rejected_since = None;
        }
        let is_certain = is_forced || view == ServiceView::NoneReady;
        self.witness.locate(&probe.job.target, view, around.namespace);
        self.witness.record(&outcome, is_certain, around.brake, around.now);
        let state = self.health.reason().state();
        around.servers.record(&mut self.membership, Contact::of(&outcome), state, around.now.instant);
        self.health.count_as_failure(around.servers.failures(&self.membership, probe.job.options.retry_interval.0));
        self.judge(outcome, around);
    }

    fn ask_brake(&mut self, around: &mut Surroundings<'_>) -> Ruling {
        let shared = around.servers.others_worked_at(&self.membership);
        let ruling = self.witness.ask(around.brake, shared, around.now.instant);
        if matches!(ruling, Ruling::Held(_) | Ruling::Released) {
            around.servers.forget_failures(&self.membership);
        }
        ruling
    }

    /// Moves the health on, unless the brake has yet to answer.
    fn judge(&mut self, mut outcome: Outcome, around: &mut Surroundings<'_>) {
        let Some(mut probe) = self.probe.take() else { return };
        let mut next = self.health.after(outcome.reason, probe.decisive, &probe.job.options);
        let found = outcome.reason;
        let is_down = |health: &Health| health.reason().state() == State::Down;
        let turns_down = is_down(&next) && !is_down(&self.health);
        // The brake is asked one ping early too, so that the last ping begins after its answer.
        let is_about_to = !is_down(&self.health) && is_down(&next.after(found, false, &probe.job.options));
        let mut ruling = Ruling::Pass;
        if is_about_to || self.witness.is_held() {
            ruling = self.ask_brake(around);
        }
        match ruling {
            Ruling::Wait(until) => {
                probe.undecided = Some(Box::new(outcome));
                probe.due = until;
                self.probe = Some(probe);
                return;
            }
            Ruling::Held(why) => {
                outcome.message = format!("{why}. The ping was {found}: {}", outcome.message);
                outcome.reason = Reason::LocalFault;
                next = Health::new(Reason::LocalFault);
                probe.failing_since = None;
            }
            // This ping may have begun before the network came back, so the count starts after it.
            Ruling::Released if !probe.decisive => {
                next = Health::new(Reason::LocalFault);
                around.report.is_held = false;
                self.report_changed = true;
                probe.failing_since = None;
            }
            // A person waits for a manual ping, and a rejected login is not tried twice.
            Ruling::PingAgain if turns_down && !probe.decisive && found != Reason::LoginRejected => {
                probe.due = around.now.instant;
                self.probe = Some(probe);
                return;
            }
            Ruling::PingAgain | Ruling::Released | Ruling::Pass => {}
        }
        let before = std::mem::replace(&mut self.health, next).reason().state();
        let after = self.health.reason().state();
        self.witness.follow(after, around.brake, around.now.instant);
        around.servers.follow(&self.membership, Contact::of(&outcome), before, after, around.now.instant);

        let is_settled = !self.health.in_doubt() && self.health.reason() == outcome.reason;
        self.update_outage(&probe, &outcome, is_settled, around);
        if is_settled {
            self.record(&mut probe, outcome, found, around.report);
        }
        probe.decisive = false;
        self.update_flapping(around);
        probe.due = self.next_due(&probe, found, is_settled, around);
        self.look_again(&mut probe, around.now.instant);
        self.probe = Some(probe);
    }

    fn rest(&mut self, reason: Reason, message: String, generation: i64, target: Option<&Target>, report: &mut Report) {
        self.health = Health::new(reason);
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

    fn begin(&mut self, job: Arc<Job>, generation: i64, resuming: bool, around: &mut Surroundings<'_>) -> Probe {
        let report = &mut *around.report;
        let same_endpoint = report.endpoint.as_ref() == Some(&job.target.endpoint);
        let unchanged = resuming && same_endpoint && report.generation == generation;
        let due = self.first_due(&job, unchanged.then_some(report.reason), around.now);

        let succeeded = match &self.configuration {
            Some(known) => known.succeeded && known.hash == job.configuration,
            None => unchanged && report.was_up,
        };
        self.configuration = Some(Configuration { hash: job.configuration.clone(), succeeded });

        let view = around.endpoints.view(&job.target, around.namespace);
        self.witness.locate(&job.target, view, around.namespace);
        let known = Known { reason: report.reason, was_up: report.was_up, is_held: report.is_held };
        self.witness.begin(same_endpoint.then_some(known), around.brake, around.now.instant);

        around.servers.join(&mut self.membership, &job.target, around.namespace);
        around.servers.subscribe(&mut self.membership, around.endpoints.services_of(&job.target, around.namespace));

        // Pings of another target say nothing of this one.
        self.health = Health::new(report.reason);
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
