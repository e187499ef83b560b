//! From a ping's outcome to the resource's result: the thresholds, and the brake's say.

use super::{
    Probe, ProbeContext, ProbeState, expiry,
    outage::{Excuse, Failing},
    thresholds::Thresholds,
};
use crate::{
    api::{Reason, State},
    monitor::peers::{
        endpoints::{self, ServiceView},
        servers::Contact,
        witness::{BrakeDecision, Stake},
    },
    ping::Outcome,
};

fn is_down(thresholds: &Thresholds) -> bool {
    thresholds.reason().state() == State::Down
}

impl ProbeState {
    pub fn handle_ping(&mut self, mut outcome: Outcome, context: &mut ProbeContext<'_>) {
        self.follow_clock(Some(&mut outcome), context);
        let Some(probe) = &mut self.probe else { return };
        let target = &probe.job.target;
        let view = context.endpoints.view(target, context.namespace);
        probe.view = view;
        context.servers.subscribe(&mut self.membership, context.endpoints.services_of(target, context.namespace));
        self.witness.locate(target, &outcome.dialled, context.brake, (context.endpoints, context.namespace));
        let is_forced = probe.is_forced(context.report);
        if !is_forced {
            endpoints::weigh(&mut outcome, view);
        }
        let is_certain = is_forced || view == ServiceView::NoneReady;
        self.witness.record(&outcome, is_certain, context.brake, context.now);
        let state = self.thresholds.reason().state();
        context.servers.record(&mut self.membership, Contact::of(&outcome), state, context.now.instant);
        self.thresholds
            .count_as_failure(context.servers.failures(&self.membership, probe.job.options.retry_interval.0));
        if outcome.is_up() {
            self.record_secret_values(context);
        }
        let began = context.now.instant_ago(outcome.began);
        self.apply_error_rate(outcome, Some(began), context);
    }

    /// Moves the result on, unless the brake has yet to answer.
    pub(super) fn judge(&mut self, mut outcome: Outcome, context: &mut ProbeContext<'_>) {
        let Some(mut probe) = self.probe.take() else { return };
        let found = outcome.reason;
        let mut next = self.thresholds.after(found, probe.decisive, &probe.job.options);
        let turns_down = is_down(&next) && !is_down(&self.thresholds);
        match self.ask_brake(&probe, &outcome, &next, context) {
            BrakeDecision::Wait(until) => {
                probe.undecided = Some(Box::new(outcome));
                probe.due = until;
                self.probe = Some(probe);
                return;
            }
            BrakeDecision::Held(why) => {
                outcome.message = format!("{why}. The ping was {found}: {}", outcome.message);
                outcome.reason = Reason::LocalFault;
                // These failures may be towline's own, so the count starts again once the brake lets go.
                next = Thresholds::new(Reason::LocalFault);
                if context.report.endpoint.as_ref() == Some(&probe.job.target.endpoint) {
                    probe.failing = probe.shown_failures(context.report).or(probe.failing);
                }
                context.servers.forget_failures(&self.membership);
            }
            BrakeDecision::PingAgain if turns_down && self.may_ping_again(&probe, found) => {
                self.thresholds.remember(found, &probe.job.options);
                probe.due = context.now.instant;
                self.probe = Some(probe);
                return;
            }
            BrakeDecision::PingAgain | BrakeDecision::Pass => {}
        }
        self.conclude(&mut probe, outcome, found, next, context);
        self.probe = Some(probe);
        self.follow_breaker(context);
    }

    /// A person waits for a manual ping, and a rejected login is not tried twice. And where every other ping fails, the
    /// next would always succeed.
    fn may_ping_again(&self, probe: &Probe, found: Reason) -> bool {
        !probe.decisive && found != Reason::LoginRejected && !self.thresholds.has_failed_often(&probe.job.options)
    }

    fn ask_brake(
        &mut self,
        probe: &Probe,
        outcome: &Outcome,
        next: &Thresholds,
        context: &mut ProbeContext<'_>,
    ) -> BrakeDecision {
        let Some(stake) = self.stake(probe, outcome, next, context) else { return BrakeDecision::Pass };
        let shared = context.servers.others_worked_at(&self.membership);
        self.witness.ask(stake, context.brake, shared, context.now.instant)
    }

    /// What rests on this ping, if anything does.
    fn stake(&self, probe: &Probe, outcome: &Outcome, next: &Thresholds, context: &ProbeContext<'_>) -> Option<Stake> {
        if !is_down(&self.thresholds) {
            // The brake is asked one ping early too, so that the last ping begins after its answer.
            let is_about_to = is_down(&next.after(outcome.reason, false, &probe.job.options));
            return (is_about_to || self.witness.is_held()).then_some(Stake::Down);
        }
        if outcome.reason.state() != State::Down {
            return None;
        }
        if self.next_outage(probe, outcome, next, context).as_ref() != context.report.outage.as_deref() {
            return Some(Stake::Stop);
        }
        self.dependents.has_waiting_stops.then_some(Stake::LaterStop)
    }

    /// `found` is the ping's own reason, which the brake may have replaced in the outcome.
    fn conclude(
        &mut self,
        probe: &mut Probe,
        outcome: Outcome,
        found: Reason,
        next: Thresholds,
        context: &mut ProbeContext<'_>,
    ) {
        let now = context.now.instant;
        let outage = self.next_outage(probe, &outcome, &next, context).map(Box::new);
        let is_let_through = context.report.is_held && !self.witness.is_held();
        if outage != context.report.outage || is_let_through {
            context.report.outage = outage;
            context.report.is_held &= !is_let_through;
            self.report_changed = true;
        }

        let before = std::mem::replace(&mut self.thresholds, next).reason().state();
        let after = self.thresholds.reason().state();
        let is_settled = !self.thresholds.in_doubt();
        self.witness.follow(after, context.brake);
        context.servers.follow(&self.membership, Contact::of(&outcome), before, after, now);
        self.update_servers(probe, &outcome, context);
        if let Some(breaker) = &mut probe.breaker {
            breaker.follow(self.thresholds.reason(), context.now);
        }
        if is_settled {
            // A time in which towline could not test the endpoint is no part of a wait.
            if after == State::Unknown && !self.witness.is_held() {
                probe.failing = None;
            }
            self.record(probe, outcome, found, context.report);
        }
        probe.decisive = false;
        self.update_flapping(context);
        self.schedule(probe, found, is_settled, context);
        self.look_again(probe, now);
        probe.expires_at = expiry::time_of(&probe.job, probe.due, now);
    }
}

impl Probe {
    /// Keeps track of since when its pings fail.
    pub(super) fn count(&mut self, outcome: &Outcome, context: &ProbeContext<'_>) {
        if outcome.is_up() {
            self.failing = None;
            self.rejected_since = None;
        }
        if outcome.reason.state() == State::Down {
            let excuse = Excuse::of(outcome.reason, outcome.cause.step(), &self.job);
            self.failing.take_if(|failing| failing.excuse != excuse);
            self.failing.get_or_insert(Failing { since: outcome.began, excuse });
        }
        if outcome.reason == Reason::LoginRejected {
            self.rejected_since.get_or_insert(context.now.instant);
        }
    }
}
