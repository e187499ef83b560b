//! One resource's pings, verdict and next time, with no I/O. Time is a parameter.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

use super::{
    brake::{self, Standing, Tally},
    health::{self, Health, Warnings},
    plan::{Job, Plan, Work},
    report::{Pinged, Report},
    schedule::Slot,
};
use crate::{
    api::{Id, Reason, State},
    clock::{self, Now},
    ping::{Outcome, Target},
};

/// After a restart, a resource is pinged within this time even if its interval is longer.
const RESUME_WITHIN: Duration = Duration::from_secs(60);
/// One that was Down is pinged sooner: it may have recovered while nobody looked.
const RESUME_DOWN_WITHIN: Duration = Duration::from_secs(2);

/// What is left to do about a ping.
#[must_use]
pub enum Step {
    Done,
    /// Ask the brake about this failure, and give both to [`ProbeState::handle_brake`].
    AskBrake(Box<Outcome>),
}

pub struct ProbeState {
    slot: Slot,
    health: Health,
    warnings: Warnings,
    /// Whether no plan has come yet, so that the report is still what an earlier process found.
    resuming: bool,
    /// Nothing while the resource is Disabled or cannot be pinged.
    probe: Option<Probe>,
    report_changed: bool,
}

/// What lasts for as long as the target stays the same.
struct Probe {
    job: Job,
    generation: i64,
    due: Instant,
    /// The manual ping that is yet to be answered.
    request: Option<String>,
    /// Whether the next ping sets the state with no confirmation.
    decisive: bool,
    /// When logins with these credentials began to be rejected.
    rejected_since: Option<Instant>,
    standing: Standing,
}

impl ProbeState {
    /// `known` is what status says, so that a restart does not pass through Unknown.
    pub fn new(id: &Id, known: &Report) -> ProbeState {
        ProbeState {
            slot: Slot::of(id),
            health: Health::new(known.reason),
            warnings: Warnings::new(&known.warnings),
            resuming: true,
            probe: None,
            report_changed: false,
        }
    }

    /// When the next ping is due, if there is to be one.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.probe.as_ref().map(|probe| probe.due)
    }

    /// Whether the report has changed since this was last asked.
    pub fn take_report_changed(&mut self) -> bool {
        std::mem::take(&mut self.report_changed)
    }

    /// What the brake should know of this resource.
    pub fn standing(&self) -> Standing {
        self.probe.as_ref().map(|probe| probe.standing).unwrap_or_default()
    }

    /// The result of a ping that is in flight must be dropped: it was made for the plan before.
    pub fn handle_plan(&mut self, plan: Plan, report: &mut Report, now: Now) {
        let Plan { generation, request, work } = plan;
        let resuming = std::mem::take(&mut self.resuming);
        let job = match work {
            Work::Ping(job) => job,
            Work::Rest { reason, message, target } => {
                self.probe = None;
                self.rest(reason, message, generation, target.as_deref(), report);
                report.handled_request = request.or(report.handled_request.take());
                return;
            }
        };
        let mut probe = match self.probe.take() {
            Some(probe) if Arc::ptr_eq(&probe.job.target, &job.target) => probe,
            _ => self.begin(job, generation, resuming, report, now),
        };
        probe.generation = generation;
        probe.request = request.filter(|request| report.handled_request.as_ref() != Some(request));
        // A request that came with the resource, as from a backup, is no reason to skip the thresholds.
        probe.decisive = probe.request.is_some() && report.generation >= 0;
        if probe.request.is_some() {
            probe.due = now.instant;
        }
        self.probe = Some(probe);
    }

    pub fn handle_ping(&mut self, outcome: Outcome, report: &mut Report, now: Now) -> Step {
        let Some(probe) = &mut self.probe else { return Step::Done };
        let is_suspect = brake::may_be_local(outcome.reason);
        probe.standing.failed_at = is_suspect.then_some(now.instant);
        let next = self.health.after(outcome.reason, probe.decisive, &probe.job.options);
        let turns_down = next.reason() == outcome.reason && self.health.reason() != outcome.reason;
        if is_suspect && (turns_down || probe.standing.is_held) {
            return Step::AskBrake(Box::new(outcome));
        }
        probe.standing.is_held = false;
        self.conclude(next, outcome, report, now);
        Step::Done
    }

    /// `engaged` is the brake's answer: nothing if the failure is the endpoint's own.
    pub fn handle_brake(&mut self, mut outcome: Outcome, engaged: Option<Tally>, report: &mut Report, now: Now) {
        let Some(probe) = &mut self.probe else { return };
        let was_held = std::mem::replace(&mut probe.standing.is_held, engaged.is_some());
        let next = match engaged {
            Some(Tally { failed, asked }) => {
                outcome.message = format!(
                    "the brake is engaged: {failed} of {asked} other hosts fail too, so check towline's own network \
                     and DNS. The ping was {}: {}",
                    outcome.reason, outcome.message
                );
                outcome.reason = Reason::LocalFault;
                Health::new(Reason::LocalFault)
            }
            // This ping may have begun before the network came back, so the count starts after it.
            None if was_held && !probe.decisive => Health::new(Reason::LocalFault),
            None => self.health.after(outcome.reason, probe.decisive, &probe.job.options),
        };
        self.conclude(next, outcome, report, now);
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
        self.report_changed = true;
    }

    fn begin(&mut self, job: Job, generation: i64, resuming: bool, report: &mut Report, now: Now) -> Probe {
        let same_endpoint = report.endpoint.as_ref() == Some(&job.target.endpoint);
        let unchanged = resuming && same_endpoint && report.generation == generation;
        let within = match report.reason {
            Reason::Reachable | Reason::LoginRejected | Reason::LocalFault if unchanged => RESUME_WITHIN,
            reason if unchanged && reason != Reason::Pending => RESUME_DOWN_WITHIN,
            _ => Duration::ZERO,
        };
        let due = now.instant + self.slot.wait(since_1970(now), job.options.interval.0.min(within));
        let was_up = report.reason == Reason::Reachable || (report.reason == Reason::LocalFault && report.was_up);
        let standing = Standing { is_witness: same_endpoint && was_up, ..Standing::default() };

        // Pings of another target say nothing of this one.
        self.health = Health::new(report.reason);
        if !unchanged && !matches!(report.reason.state(), State::Up | State::Down) {
            let message = "the first pings are under way".to_owned();
            self.rest(Reason::Pending, message, generation, Some(&job.target), report);
        }
        Probe { job, generation, due, request: None, decisive: false, rejected_since: None, standing }
    }

    /// Moves the health on, reports it unless it is in doubt, and sets the time of the next ping.
    fn conclude(&mut self, health: Health, outcome: Outcome, report: &mut Report, now: Now) {
        let Some(mut probe) = self.probe.take() else { return };
        probe.decisive = false;
        match health.reason().state() {
            State::Up if outcome.is_up() => probe.standing.is_witness = true,
            State::Down => probe.standing.is_witness = false,
            _ => {}
        }
        self.health = health;
        if !self.health.in_doubt() && self.health.reason() == outcome.reason {
            self.record(&mut probe, outcome, report, now);
        }
        probe.due = self.next_due(&probe, report, now);
        self.probe = Some(probe);
    }

    fn record(&mut self, probe: &mut Probe, outcome: Outcome, report: &mut Report, now: Now) {
        let Job { target, options, login_grace } = &probe.job;
        let up = outcome.is_up();
        if up {
            self.warnings.observe(&outcome.warnings, options.success_threshold);
            probe.rejected_since = None;
        } else {
            self.warnings = Warnings::default();
        }
        if outcome.reason == Reason::LoginRejected {
            probe.rejected_since.get_or_insert(now.instant);
        }
        let is_news = !up
            || report.reason != outcome.reason
            || report.generation != probe.generation
            || probe.request.is_some()
            || report.endpoint.as_ref() != Some(&target.endpoint)
            || outcome.measured.connection_limit.is_some_and(|limit| report.connection_limit != Some(limit))
            || report.last_ping.is_none()
            || !report.warnings.iter().map(|warning| warning.reason).eq(self.warnings.reasons());
        if !is_news {
            return;
        }

        report.move_to(&target.endpoint, target.through());
        if outcome.reason == Reason::LoginRejected {
            report.login = Some(health::rejection(report.login.as_ref(), outcome.began, *login_grace));
        } else if up {
            report.login = None;
            report.was_up = true;
        }
        report.last_ping = Some(Pinged { began: outcome.began, took: outcome.measured.duration(), up });
        report.conclude(probe.generation, outcome.reason, outcome.message);
        // A server that is full cannot be asked, and that is when its limit matters most.
        report.connection_limit = outcome.measured.connection_limit.or(report.connection_limit);
        report.warnings = self.warnings.list();
        report.handled_request = probe.request.take().or(report.handled_request.take());
        self.report_changed = true;
    }

    fn next_due(&self, probe: &Probe, report: &Report, now: Now) -> Instant {
        let interval = probe.job.options.interval.0;
        if self.health.in_doubt() {
            return now.instant + probe.job.options.retry_interval.0.min(interval);
        }
        if self.health.reason() == Reason::LoginRejected
            && let Some(login) = &report.login
            && let Some(since) = probe.rejected_since
        {
            let trying = now.instant - since;
            return now.instant + health::login_pause(login, trying, now.wall, interval, probe.job.login_grace);
        }
        // The two clocks drift, so the slot that was just served may seem to be still ahead.
        let margin = interval.min(Duration::from_secs(1)) / 4;
        let earliest = now + (probe.due + margin).saturating_duration_since(now.instant);
        earliest.instant + self.slot.wait(since_1970(earliest), interval)
    }
}

fn since_1970(now: Now) -> Duration {
    clock::between(Timestamp::UNIX_EPOCH, now.wall)
}
