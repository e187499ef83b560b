//! One resource's pings, result and next time, with no I/O. Time is a parameter.

mod breaker;
mod dependents;
mod dialled;
mod early;
mod error_rate;
mod expiry;
mod judge;
mod outage;
mod recent;
mod reporting;
mod schedule;
mod secret_values;
mod steady;
mod thresholds;
mod timing;

use std::sync::Arc;

use breaker::Breaker;
pub use dependents::DependentsView;
use early::Allowance;
use error_rate::Unjudged;
use outage::Failing;
use schedule::Slot;
use thresholds::{Thresholds, Warnings};
use tokio::time::Instant;

use super::{
    peers::{
        brake::Brake,
        endpoints::{Endpoints, ServiceView},
        servers::{Membership, Servers},
        witness::{Known, Witness},
    },
    spec::plan::{Job, Plan, Request, UsedValue, Work},
    status::report::Report,
};
use crate::{
    api::{Configuration, Id, LeaseTerm, Reason, Server, State, Stops},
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
    /// Of the scaler's part of status, when stops are due and when they were made. Few resources have either.
    stops: Option<Box<Stops>>,
    dependents: DependentsView,
    /// The values of Secrets that a ping of this process last succeeded with.
    worked_with: Option<Arc<[UsedValue]>>,
    /// When the wall clock was last compared with the steady one and had been set, or else the first time.
    clock: Option<Now>,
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
    planned_at: Now,
    generation: i64,
    due: Instant,
    /// Its next time by its interval, if that is when it was last meant to be pinged. `due` is earlier for an early ping.
    slot_at: Option<Instant>,
    expires_at: Instant,
    last_began: Option<Instant>,
    allowance: Allowance,
    /// What its Service's endpoints last showed.
    view: ServiceView,
    /// The manual ping that is yet to be answered.
    request: Option<Request>,
    /// Whether the next ping sets the state with no confirmation.
    decisive: bool,
    failing: Option<Failing>,
    /// The servers in status that only an earlier target has dialled.
    inherited: Vec<Server>,
    /// When logins with these credentials began to be rejected, until one succeeds.
    rejected_since: Option<Instant>,
    /// A failure that waits for the brake's answer. Until that comes, `due` is when to ask again.
    undecided: Option<Box<Outcome>>,
    /// Present with `spec.errorRate`.
    breaker: Option<Box<Breaker>>,
    unjudged: Option<Box<Unjudged>>,
    /// Whether the last ping succeeded, and counts as failed only because the dependents are yet to be tried.
    is_unproven: bool,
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
            stops: None,
            dependents: DependentsView::default(),
            worked_with: None,
            clock: None,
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
    pub fn leave(&mut self, brake: &mut Brake, servers: &mut Servers) {
        self.witness.leave(brake);
        servers.leave(&mut self.membership);
    }

    /// The result of a ping that is in flight must be dropped: it was made for the plan before.
    pub fn handle_plan(&mut self, plan: Plan, context: &mut ProbeContext<'_>) {
        self.follow_clock(None, context);
        let Plan { generation, request, work } = plan;
        let resuming = std::mem::take(&mut self.resuming);
        let job = match work {
            Work::Ping(job) => job,
            Work::Rest { reason, message, until, target } => {
                self.probe = None;
                self.leave(context.brake, context.servers);
                self.thresholds = Thresholds::new(reason);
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
            earlier => self.begin(job, generation, earlier, resuming, context),
        };
        probe.generation = generation;
        probe.breaker.iter_mut().for_each(|breaker| breaker.cancel_query());
        probe.request = request.filter(|request| context.report.handled_request.as_ref() != Some(&request.id));
        // A request that came with the resource, as from a backup, is no reason to skip the thresholds.
        probe.decisive = probe.request.is_some() && context.report.generation >= 0;
        if probe.request.is_some() {
            probe.undecided = None;
            probe.unjudged = None;
            probe.due = context.now.instant;
        }
        self.probe = Some(probe);
        self.ping_when_wanted(context);
        self.follow_breaker(context);
    }

    /// Takes the scaler's part of status.
    pub fn handle_status(&mut self, stops: &Stops, dependents: DependentsView, context: &mut ProbeContext<'_>) {
        self.handle_dependents(dependents, context);
        if (&stops.confirm_at, &stops.recent) == (&self.stops().confirm_at, &self.stops().recent) {
            return;
        }
        let kept = Stops { confirm_at: stops.confirm_at.clone(), recent: stops.recent.clone(), ..Stops::default() };
        self.stops = Some(Box::new(kept));
        if self.probe.is_some() {
            self.update_flapping(context);
            self.ping_when_wanted(context);
        }
    }

    fn handle_dependents(&mut self, dependents: DependentsView, context: &mut ProbeContext<'_>) {
        let before = std::mem::replace(&mut self.dependents, dependents);
        let has_stopped = dependents.is_any_stopped && !before.is_any_stopped;
        if (has_stopped && self.thresholds.reason() == Reason::WriteFailed)
            || before.have_stale_pods != dependents.have_stale_pods
        {
            self.handle_wake(context.now.instant);
        }
        if self.probe.as_ref().is_some_and(|probe| probe.breaker.is_some()) {
            self.follow_clock(None, context);
            let breaker = self.probe.as_mut().and_then(|probe| probe.breaker.as_mut());
            breaker.into_iter().for_each(|breaker| breaker.observe(dependents, context.now));
            self.follow_breaker(context);
        }
    }

    fn stops(&self) -> &Stops {
        self.stops.as_deref().unwrap_or(Stops::NONE)
    }

    /// Returns whether a ping is to begin.
    #[must_use]
    pub fn handle_timeout(&mut self, context: &mut ProbeContext<'_>) -> bool {
        self.follow_clock(None, context);
        let Some(probe) = &mut self.probe else { return false };
        if let Some(unjudged) = probe.unjudged.take_if(|unjudged| unjudged.until <= context.now.instant) {
            self.resume_judging(*unjudged, context);
            return false;
        } else if let Some(unjudged) = &probe.unjudged {
            probe.due = unjudged.until;
            return false;
        }
        let Some(outcome) = probe.undecided.take() else {
            probe.view = context.endpoints.view(&probe.job.target, context.namespace);
            probe.last_began = Some(context.now.instant);
            probe.allowance.count_ping();
            self.witness.pinging(context.brake, context.now.instant);
            return true;
        };
        self.judge(*outcome, context);
        false
    }

    fn rest(&mut self, reason: Reason, message: String, generation: i64, target: Option<&Target>, report: &mut Report) {
        self.warnings = Warnings::default();
        if let Some(target) = target {
            report.move_to(&target.endpoint, target.through());
        }
        report.conclude_without_ping(generation, reason, message);
        report.is_flapping = false;
        report.forget_error_rate();
        self.report_changed = true;
    }

    /// A new target takes over from the `earlier` one, or from a pause or another process.
    fn begin(
        &mut self,
        job: Arc<Job>,
        generation: i64,
        mut earlier: Option<Probe>,
        resuming: bool,
        context: &mut ProbeContext<'_>,
    ) -> Probe {
        let (now, target) = (context.now, &job.target);
        let same_endpoint = context.report.endpoint.as_ref() == Some(&target.endpoint);
        let unchanged = resuming && same_endpoint && context.report.generation == generation;
        let due = self.first_due(&job, unchanged.then_some(context.report.reason), now);
        // Edits that follow each other must not keep an old result alive.
        let expires_at = expiry::time_of(&job, due, now.instant);
        let expires_at = earlier.as_ref().map_or(expires_at, |earlier| earlier.expires_at.min(expires_at));

        let earlier_breaker = earlier.as_mut().and_then(|earlier| earlier.breaker.take());
        let breaker = error_rate::breaker_for(&job, earlier_breaker, context.report, now);

        let succeeded = match &self.configuration {
            Some(known) => known.succeeded && known.hash == job.configuration,
            None => unchanged && context.report.was_up,
        };
        self.configuration = Some(Configuration { hash: job.configuration.clone(), succeeded });

        context.servers.join(&mut self.membership, target, context.namespace);
        context.servers.subscribe(&mut self.membership, context.endpoints.services_of(target, context.namespace));

        let goes_the_same_way = |old: &Target| (&old.endpoint, old.through()) == (&target.endpoint, target.through());
        let failing = match earlier {
            Some(earlier) if goes_the_same_way(&earlier.job.target) => earlier.failing,
            _ => self.start_counting(target, earlier.is_some(), context),
        };
        let report = &mut *context.report;
        if !unchanged && !report.is_held && !matches!(report.reason.state(), State::Up | State::Down) {
            self.thresholds = self.thresholds.with_reason(Reason::Pending);
            self.rest(Reason::Pending, "the first pings are under way".to_owned(), generation, Some(target), report);
        }
        Probe {
            generation,
            due,
            slot_at: unchanged.then_some(due),
            expires_at,
            last_began: None,
            allowance: Allowance::new(),
            view: context.endpoints.view(target, context.namespace),
            request: None,
            decisive: false,
            failing,
            inherited: if unchanged { Vec::new() } else { report.servers.clone() },
            rejected_since: None,
            undecided: None,
            breaker,
            unjudged: None,
            is_unproven: false,
            planned_at: now,
            job,
        }
    }

    /// Pings of another endpoint say nothing of this one, so only status is known. Returns the failures that it tells of.
    fn start_counting(&mut self, target: &Target, has_moved: bool, context: &mut ProbeContext<'_>) -> Option<Failing> {
        let report = &mut *context.report;
        let same_endpoint = report.endpoint.as_ref() == Some(&target.endpoint);
        self.thresholds = if same_endpoint { Thresholds::new(report.reason) } else { Thresholds::moved(report.reason) };
        if has_moved || !same_endpoint {
            self.witness.forget(context.brake);
        }
        self.witness.locate(target, &[], context.brake, (context.endpoints, context.namespace));
        if !same_endpoint {
            report.is_held = false;
            return None;
        }
        let since = report.failing_since.map_or(context.now.instant, |since| context.now.instant_ago(since));
        let known = Known { reason: report.reason, was_up: report.was_up, held_since: report.is_held.then_some(since) };
        self.witness.resume(known, context.brake, context.now.instant);
        report.failing_since.map(|since| Failing { since, excuse: None })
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
