//! The part of a workload's turn that is about values in its environment that have changed.

use super::{
    Reconciler,
    effect::Effect,
    reconcile::{Output, REQUEUE_AFTER},
    state::WorkloadState,
};
use crate::{
    api::{Id, StalePods},
    clock::Now,
    cluster::{Error, Event},
    metrics::Controller,
    scaler::{
        checks::{self, Case},
        restart::{
            change::{self, Change},
            roster::Entry,
            state::{Age, RESTART_FAILED, RestartRequest, RestartResult, RestartState, Staleness},
        },
    },
    workload::{Workload, WorkloadId, patch},
};

impl Reconciler {
    /// Returns whether its Pods must be listed, to see how old they are.
    pub(super) fn observe_changes(&self, id: &WorkloadId, state: &mut WorkloadState, now: Now) -> bool {
        let Some(workload) = self.index.live_workload(id) else {
            state.restart = None;
            return false;
        };
        let dependencies: Vec<_> = self.index.resources_of(id).collect();
        let Some(latest) = change::changes(workload, &dependencies).iter().map(|change| change.at).max() else {
            return false;
        };
        let restart = state.restart.get_or_insert_with(|| Box::new(RestartState::new(latest, now.instant)));
        restart.observe(latest, now.instant);
        workload.is_running() && !restart.is_current()
    }

    /// Finds out why it has old Pods, if it has any, and restarts it when that is due.
    pub(super) fn restart_if_due(&mut self, id: &WorkloadId, state: &mut WorkloadState, output: &mut Output, now: Now) {
        let entries = match self.index.live_workload(id).filter(|workload| workload.is_running()) {
            Some(workload) => self.entries_of(workload, state, output, now),
            None => Vec::new(),
        };
        for resource in self.roster.set(id, entries) {
            if let Some(next) = self.roster.next(&resource).filter(|next| *next != id) {
                self.queue.push(next.clone());
            }
            self.summaries.touch(resource, now.instant);
        }
    }

    fn entries_of(
        &self,
        workload: &Workload,
        state: &mut WorkloadState,
        output: &mut Output,
        now: Now,
    ) -> Vec<(Id, Entry)> {
        let id = &workload.id;
        let Some(restart) = state.restart.as_deref() else { return Vec::new() };
        let dependencies: Vec<_> = self.index.resources_of(id).collect();
        let context = self.check_context(state, now);
        let mut entries = Vec::new();
        let mut due = Vec::new();
        for change in change::changes(workload, &dependencies) {
            let case = Case { workload, resource: change.resource, is_dry_run: false, context: Some(&context) };
            let entry = match restart.age(workload, change.at, &self.pod_reads.seen(id), self.starts.get(id), now) {
                Age::New => continue,
                Age::Unread => None,
                Age::Explained(staleness) => Some(staleness),
                Age::Old => Some(match checks::run_for_restart(&case) {
                    Some((reason, objection)) => Staleness::new(reason, objection.why),
                    None => {
                        due.push(change);
                        restart.setback().cloned().unwrap_or_else(Staleness::pending)
                    }
                }),
            };
            output.lasting.extend(entry.as_ref().and_then(|staleness| event_of(&change, staleness)));
            entries.push((change.resource.id.clone(), entry));
        }

        let Some(restart) = state.restart.as_deref_mut() else { return entries };
        let has_turn = due.iter().all(|change| self.roster.is_turn_of(id, &change.resource.id));
        if entries.is_empty() {
            restart.found_current(now.instant);
        } else if let Some(first) = due.first()
            && has_turn
            && restart.may_send(now.instant)
            && !output.has_action
        {
            let values = dependencies.iter().flat_map(|resource| change::values_read(workload, resource));
            let write = patch::restart(workload, restart.send(first.value, now));
            output
                .effects
                .push(Effect::Restart(id.clone(), RestartRequest { values: values.cloned().collect(), write }));
            entries.iter_mut().for_each(|(_, entry)| *entry = Some(Staleness::restarting()));
        } else if restart.setback().is_some() && restart.may_send(now.instant) {
            // It is not among those that wait for their turn, so nothing else wakes it.
            output.wake_at(Some(now.instant + REQUEUE_AFTER));
        }
        output.wake_at(restart.poll_timeout(workload, now));
        if restart.is_current() && self.pod_reads.is_wanted(id) {
            output.wake_at(Some(now.instant));
        }
        entries
    }

    pub fn handle_restart_result(&mut self, id: WorkloadId, result: Result<RestartResult, Error>, now: Now) {
        let restart = self.states.get(&id).and_then(|state| state.restart.as_deref());
        let what = restart.and_then(RestartState::sent_for).unwrap_or("a value in its environment");
        match &result {
            Ok(RestartResult::Made(_)) => {
                self.metrics.scaled("restart", true);
                let note =
                    format!("Began a rolling restart, because {what} has changed and a ping has succeeded with it");
                self.publish(&id, Event::normal("Restarted", note));
            }
            Err(error) if !error.is_outdated() => {
                self.metrics.scaled("restart", false);
                self.metrics.request_failed(Controller::Scaler);
            }
            _ => {}
        }
        if let Some(restart) = self.states.get_mut(&id).and_then(|state| state.restart.as_mut()) {
            restart.handle_result(result, now.instant);
        }
        self.queue.push(id);
    }
}

/// Nothing for what ends by itself.
fn event_of(change: &Change<'_>, Staleness { reason, why }: &Staleness) -> Option<Event> {
    let note = format!("{} has changed since its Pods started: {why}", change.value.name());
    match *reason {
        StalePods::RESTART_PENDING | StalePods::RESTARTING | StalePods::DEPENDENCY_DOWN => None,
        StalePods::WOULD_RESTART => Some(Event::normal(StalePods::WOULD_RESTART, format!("Dry run: {note}"))),
        RESTART_FAILED => Some(Event::warning("ScaleFailed", note)),
        _ => Some(Event::warning("StalePods", note)),
    }
}
