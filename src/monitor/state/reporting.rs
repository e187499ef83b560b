//! What a ping changes in the report.

use super::{
    Probe, ProbeContext, ProbeState,
    outage::{self, Excuse, Failing, Failure},
    thresholds::{self, Thresholds, Warnings},
};
use crate::{
    api::{Configuration, Degradation, Outage, Reason, State, Warning, micro_time},
    monitor::{
        spec::plan::Job,
        status::report::{Pinged, Report},
    },
    ping::{Cause, Outcome},
};

const STALE_PODS: &str = "a value in a Secret has changed, and Pods that have it in their environment are older than that. \
                          status.stalePods names their workloads; restart them";

impl ProbeState {
    /// `status.outage` after a ping that makes `next` the result. Unlike the rest of the report, it follows a ping that
    /// leaves the state in doubt.
    pub(super) fn next_outage(
        &self,
        probe: &Probe,
        outcome: &Outcome,
        next: &Thresholds,
        context: &ProbeContext<'_>,
    ) -> Option<Outage> {
        let report = &*context.report;
        let as_it_is = report.outage.as_deref().cloned();
        match (next.reason().state(), outcome.reason.state()) {
            // A failed ping is no evidence of errors in the work, and has a threshold of its own to reach.
            _ if next.reason() == Reason::ErrorRate
                && ![Reason::ErrorRate, Reason::Reachable].contains(&outcome.reason) =>
            {
                return as_it_is;
            }
            (State::Down, State::Down) if !probe.is_unproven => {}
            (State::Down, State::Up | State::Down) => {
                return as_it_is.map(|outage| Outage { recovering: true, ..outage });
            }
            (State::Down, _) => return as_it_is,
            _ => return None,
        }
        let same_endpoint = report.endpoint.as_ref() == Some(&probe.job.target.endpoint);
        let same_configuration = report.configuration.as_deref() == self.shown_configuration(probe);
        let excuse = Excuse::of(outcome.reason, outcome.cause.step(), &probe.job);
        let going_on = probe.shown_failures(report).filter(|shown| same_endpoint && shown.excuse == excuse);
        // The rest of status is still about other failures, so this one must not renew their outage.
        if next.in_doubt() && (going_on.is_none() || !same_configuration) {
            return as_it_is;
        }
        let is_news = (report.reason, report.generation) != (outcome.reason, probe.generation) || going_on.is_none();
        let waited = self.witness.time_since_failure(context.now.instant);
        let failure = Failure {
            since: going_on.or(probe.failing).map_or(outcome.began, |failing| failing.since),
            ended: context.now.wall.checked_sub(waited).unwrap_or(context.now.wall),
            outcome,
            request: probe.request.as_ref().filter(|_| probe.decisive),
            is_news: !next.in_doubt() && (is_news || probe.ends_login_grace(outcome, report)),
        };
        let before = as_it_is.as_ref().filter(|_| same_endpoint);
        Some(outage::after_failure(before, &failure, self.stops(), context.term))
    }

    /// Status names the configuration only where a stop depends on it.
    fn shown_configuration(&self, probe: &Probe) -> Option<&Configuration> {
        self.configuration.as_ref().filter(|_| probe.job.waits_for_first_success)
    }

    /// `found` is the ping's own reason, which the brake may have replaced in the outcome.
    pub(super) fn record(&mut self, probe: &mut Probe, outcome: Outcome, found: Reason, report: &mut Report) {
        let Job { target, options, login_grace, .. } = &*probe.job;
        let up = outcome.is_up();
        if up {
            let raised = [outcome.warnings, self.own_warnings(probe)].concat();
            self.warnings.observe(&raised, options.success_threshold);
            self.configuration.iter_mut().for_each(|configuration| configuration.succeeded = true);
        } else {
            self.warnings = Warnings::default();
        }
        let is_news = !up
            || report.reason != outcome.reason
            || report.generation != probe.generation
            || probe.request.is_some()
            || report.endpoint.as_ref() != Some(&target.endpoint)
            || report.configuration.as_deref() != self.shown_configuration(probe)
            || outcome.measured.connection_limit.is_some_and(|limit| report.connection_limit != Some(limit))
            || report.last_ping.is_none()
            || !report.warnings.iter().map(|warning| warning.reason).eq(self.warnings.reasons());
        if !is_news {
            return;
        }

        report.move_to(&target.endpoint, target.through());
        if found == Reason::LoginRejected {
            report.login = Some(thresholds::rejection(report.login.as_ref(), outcome.began, *login_grace));
        } else if up {
            report.login = None;
            report.was_up = true;
        }
        report.last_ping = Some(Pinged { began: outcome.began, took: outcome.measured.duration(), up });
        report.conclude(probe.generation, outcome.reason, outcome.message);
        report.is_held = self.witness.is_held();
        let counted = probe.failing.filter(|failing| report.is_held && failing.excuse.is_none());
        report.failing_since = counted.map(|failing| micro_time(failing.since).0);
        report.server_answered = outcome.cause == Cause::Lacking;
        report.configuration = self.shown_configuration(probe).cloned().map(Box::new);
        // A server that is full cannot be asked, and that is when its limit matters most.
        report.connection_limit = outcome.measured.connection_limit.or(report.connection_limit);
        report.warnings = self.warnings.list();
        if let Some(request) = probe.request.take() {
            report.handled_request = Some(request.id);
        }
        self.report_changed = true;
    }

    /// Those that no single ping shows.
    fn own_warnings(&self, probe: &Probe) -> Vec<Warning> {
        let is_intermittent = self.warnings.reasons().any(|reason| reason == Degradation::Intermittent);
        let mut warnings = Vec::from_iter(self.thresholds.intermittent(&probe.job.options, is_intermittent));
        warnings.extend(probe.breaker.as_ref().and_then(|breaker| breaker.warning()));
        if self.dependents.have_stale_pods {
            warnings.push(Warning { reason: Degradation::StalePods, message: STALE_PODS.to_owned() });
        }
        warnings
    }

    pub(super) fn update_flapping(&mut self, context: &mut ProbeContext<'_>) {
        let at = context.report.outage.as_ref().map_or(context.now.wall, |outage| outage.since.0);
        let is_flapping = self.stops().flapping_until().is_some_and(|until| at < until);
        if context.report.is_flapping != is_flapping {
            context.report.is_flapping = is_flapping;
            self.report_changed = true;
        }
    }
}

impl Probe {
    /// The failures that `status.outage` is about.
    pub(super) fn shown_failures(&self, report: &Report) -> Option<Failing> {
        let outage = report.outage.as_ref()?;
        Some(Failing { since: outage.since.0, excuse: Excuse::of(report.reason, outage.failed_step, &self.job) })
    }

    /// A stop falls due then. Unless the outage is renewed, the scaler asks at once for one more rejected login.
    fn ends_login_grace(&self, outcome: &Outcome, report: &Report) -> bool {
        let Some(login) = report.login.as_ref().filter(|login| !login.grace_over) else { return false };
        outcome.reason == Reason::LoginRejected
            && thresholds::rejection(Some(login), outcome.began, self.job.login_grace).grace_over
    }
}
