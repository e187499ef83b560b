//! Whether the write that `decide` chose may be made now. Pure: time is a parameter.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    backup::Records,
    confirm::{Confirmation, Confirmations, Read},
    conflict::ConflictBackoff,
    expectation::Expectation,
    lanes::Lanes,
};
use crate::{
    api::{Id, names::MANAGED},
    cluster::{Error, Run, backoff},
    scaler::{
        cache::{index::Index, watches::Watches},
        checks::Leases,
        decide::{Action, AppliedZero, Decision, Facts},
    },
    workload::Mark,
};

const LOOK_AGAIN: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

#[derive(Clone, Debug, PartialEq)]
pub enum Gate {
    Go,
    /// With no `until`, the wait ends with an answer or a turn, and not at a time.
    Wait {
        until: Option<Instant>,
        why: Why,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub enum Why {
    /// The cache does not show the last write yet.
    CacheBehind,
    /// A watch fails that the write depends on.
    Unwatched,
    /// Too many writes of its kind are in flight.
    Busy,
    /// The second record of this count is to be written first.
    Unrecorded(i32),
    /// The last request failed.
    Retry,
    /// Another controller keeps raising the workload.
    Contested,
    /// towline stays the owner of the count, to learn which controller that is.
    Listening,
    /// Restores take turns.
    Paced,
    /// It is not yet known whether the stop could be undone: a list or the workload's own status is still to come.
    Unobserved,
    /// This is to be read once more.
    Unread(Read),
    /// A fresh read says that nothing stops the workload any more.
    Refuted,
}

/// Whether it is this workload's turn among the restores.
#[derive(Clone, Copy, PartialEq)]
pub enum Turn {
    Granted,
    NotYet,
}

/// What became of the earlier writes for one workload.
#[derive(Default)]
pub struct History {
    pub expectation: Option<Expectation>,
    pub conflict: ConflictBackoff,
    failures: u32,
    /// How many stops or restores in a row admission has altered.
    altered: u32,
    /// The last one was a restore, and took the labels with it.
    pub owes_labels: bool,
    /// Admission undid the last restore, so the next ones are dry runs, which leave the labels on.
    is_kept_at_zero: bool,
    pub applied_zero: Option<AppliedZero>,
    retry_at: Option<Instant>,
}

impl History {
    /// Returns whether it is the first failure in a row.
    pub fn failed(&mut self, error: &Error, now: Instant) -> bool {
        self.failures = self.failures.saturating_add(1);
        self.retry_at = Some(now + error.pause(backoff(self.failures, LONGEST_RETRY)));
        self.failures == 1
    }

    /// Returns whether it is the first in a row.
    pub fn was_altered(&mut self, action: &Action, run: Run, now: Instant) -> bool {
        self.altered = self.altered.saturating_add(1);
        self.owes_labels = matches!(action, Action::Restore { .. }) && run == Run::Real;
        self.is_kept_at_zero = action.is_restore();
        self.retry_at = Some(now + backoff(self.altered, LONGEST_RETRY));
        self.altered == 1
    }

    pub fn succeeded(&mut self, action: &Action) {
        self.failures = 0;
        self.owes_labels = false;
        if action.operation().is_some() || *action == Action::Clear {
            self.altered = 0;
            self.is_kept_at_zero = false;
        }
    }

    /// A dry run of the restore has come back with a count.
    pub fn was_admitted(&mut self) {
        self.is_kept_at_zero = false;
    }

    pub fn run_of(&self, action: &Action) -> Run {
        if *action == Action::CheckZero || (action.is_restore() && self.is_kept_at_zero) { Run::Dry } else { Run::Real }
    }

    /// The wait that the last write imposes on any next one.
    pub fn blocked(&self, facts: &Facts<'_>, now: Instant) -> Option<(Instant, Why)> {
        if let Some(until) = self.expectation.as_ref().and_then(|expected| expected.unmet_until(facts, now)) {
            return Some((until, Why::CacheBehind));
        }
        let pays_labels = self.owes_labels && facts.workload.has_lost_labels;
        self.retry_at.filter(|at| *at > now && !pays_labels).map(|at| (at, Why::Retry))
    }
}

/// Whether the action undoes another controller's change.
pub fn is_repeat(action: &Action, facts: &Facts<'_>, history: &History) -> bool {
    match action {
        // The count is towline's own: admission altered the stop, or the outage came back in mid-restore.
        Action::Stop { .. } if facts.workload.mark() != Mark::None && facts.workload.ownership.owns_count => false,
        Action::Stop { .. } => facts.workload.mark() != Mark::None || history.conflict.was_stopped(),
        Action::Relabel => facts.workload.has_lost_labels && !history.owes_labels,
        Action::Pause(at) => facts.scaled_objects.get(*at).is_some_and(|object| object.saved.is_some()),
        _ => false,
    }
}

/// Whether the action starts Pods, and so counts against `--restore-rate`.
pub fn is_paced(action: &Action, facts: &Facts<'_>) -> bool {
    (action.is_restore() || matches!(action, Action::Unpause(_))) && facts.workload.is_stopped()
}

/// A write that is ready to be made.
pub struct Proposal<'a> {
    pub action: &'a Action,
    pub decision: &'a Decision,
    pub facts: &'a Facts<'a>,
    pub turn: Turn,
}

/// What the scaler has read, and how lately.
pub struct Readings<'a> {
    pub index: &'a Index,
    pub confirmations: &'a Confirmations,
    pub leases: &'a Leases,
    pub watches: &'a Watches,
    pub lanes: &'a Lanes,
    pub records: &'a Records,
    pub knows_api_backends: bool,
}

pub fn check(proposal: &Proposal<'_>, history: &mut History, readings: &Readings<'_>, now: Instant) -> Gate {
    let Proposal { action, decision, facts, turn } = *proposal;
    let wait_until = |until, why| Gate::Wait { until: Some(until), why };
    if is_unwatched(facts, readings.watches) {
        return Gate::Wait { until: None, why: Why::Unwatched };
    }
    if let Some((until, why)) = history.blocked(facts, now) {
        return wait_until(until, why);
    }
    if is_repeat(action, facts, history)
        && let Some(until) = history.conflict.raised(facts.workload.ownership.count_writer.as_deref(), now)
    {
        return wait_until(until, Why::Contested);
    }
    if *action == Action::Disown
        && let Some(until) = history.conflict.listens_until(now)
    {
        return wait_until(until, Why::Listening);
    }
    // A restore that failed has had its turn.
    if is_paced(action, facts) && turn == Turn::NotYet && history.failures == 0 && history.altered == 0 {
        return Gate::Wait { until: None, why: Why::Paced };
    }
    if !readings.lanes.has_room(action.lane(), &facts.workload.id.namespace) {
        return Gate::Wait { until: None, why: Why::Busy };
    }
    match action {
        Action::Stop { .. } if facts.workload.pods.is_outdated || !readings.knows_api_backends => {
            wait_until(now + LOOK_AGAIN, Why::Unobserved)
        }
        // Ownership of the count is part of what makes a record apply.
        Action::Disown if readings.records.is_unread() => wait_until(now + LOOK_AGAIN, Why::Unobserved),
        Action::Stop { save } if !readings.records.is_ready_for_stop(facts.workload, *save) => {
            Gate::Wait { until: None, why: Why::Unrecorded(*save) }
        }
        Action::Stop { .. } => confirmed(&decision.holders, readings, now),
        _ => Gate::Go,
    }
}

/// An opt-out needs no resource, and so waits for none.
fn is_unwatched(facts: &Facts<'_>, watches: &Watches) -> bool {
    let workload = facts.workload;
    let is_managed = facts.manage && workload.switch(MANAGED) == Ok(true);
    watches.misses_workload(&workload.id) || (is_managed && workload.is_stopped() && watches.hides_holder(workload))
}

/// A stop needs a fresh read of one of the resources that ask for it, and of its monitor's Lease.
fn confirmed(holders: &[Id], readings: &Readings<'_>, now: Instant) -> Gate {
    let mut gate = Gate::Wait { until: None, why: Why::Refuted };
    for holder in holders {
        let outage = readings.index.resource(holder).and_then(|resource| resource.terms.outage.as_ref());
        if let Some(outage) = outage.filter(|outage| readings.leases.needs_read(&outage.monitor, now)) {
            return Gate::Wait { until: None, why: Why::Unread(Read::Lease(outage.monitor.lease.clone())) };
        }
        match readings.confirmations.of(holder, now) {
            Confirmation::Confirmed => return Gate::Go,
            Confirmation::Unread => {
                return Gate::Wait { until: None, why: Why::Unread(Read::Resource(holder.clone())) };
            }
            Confirmation::Refuted { until } => gate = Gate::Wait { until: Some(until), why: Why::Refuted },
        }
    }
    gate
}
