//! What comes of a write, and of a read or write of the backup.

use std::collections::HashSet;

use super::{InFlight, Reconciler, effect::Effect};
use crate::{
    clock::Now,
    cluster::{Error, Run},
    metrics::Controller,
    scaler::{
        status::events,
        writes::{expectation::Expectation, lanes::Lane},
    },
    workload::{
        SavedReplicas, Workload, WorkloadId,
        backup::Stored,
        plan::StepResult,
        step::{Action, Written},
    },
};

impl Reconciler {
    pub fn handle_write_result(&mut self, id: WorkloadId, result: Result<Written, Error>, now: Now) {
        let Some(write) = self.in_flight.remove(&id) else { return };
        let action = write.step.action;
        self.lanes.leave(Lane::of(action), &id.namespace);
        let writes = &mut self.states.entry(id.clone()).or_default().writes;
        let step_result = writes.plan.handle_result(&write.step, &result, now.instant);
        let new_version = result.ok().map(|written| written.version);
        let is_stored = new_version.is_some() && write.step.run == Run::Real;
        writes.was_outdated = step_result == StepResult::Outdated;
        if is_stored || writes.was_outdated {
            let target = write.step.target.clone();
            writes.expectation = Some(Expectation::new(target, write.before.clone(), new_version, now.instant));
        }
        match step_result {
            StepResult::Made => self.was_made(&id, write, now),
            StepResult::Altered(stored) => self.was_altered(&id, action, stored, now),
            StepResult::Failed(error) => self.fail(&id, action.operation(), &error, now),
            StepResult::Checked | StepResult::Outdated => {}
        }
        self.queue.push(id);
    }

    fn was_made(&mut self, id: &WorkloadId, write: InFlight, now: Now) {
        let action = write.step.action;
        let state = self.states.entry(id.clone()).or_default();
        state.owes_gone_notice |= matches!(action, Action::Stop { .. });
        state.owes_gone_notice &= action.raises_to().is_none();
        let writes = &mut state.writes;
        writes.succeeded(action);
        if matches!(action, Action::Stop { .. }) {
            writes.conflict.stopped();
        }
        if write.is_repeat {
            writes.conflict.stopped_again(now.instant);
        }
        if let Some(operation) = action.operation() {
            self.metrics.scaled(operation, true);
        }
        for (resource, outage) in write.outages {
            self.summaries.count_stop(resource, outage, now.instant);
        }
        if let Some(notice) = write.notice {
            self.effects.push_back(Effect::Notice(id.clone(), notice));
        }
        if let Some(event) = write.event {
            self.publish(id, event);
        }
    }

    fn was_altered(&mut self, id: &WorkloadId, action: Action, stored: i32, now: Now) {
        if let Some(operation) = action.operation() {
            self.metrics.scaled(operation, false);
        }
        if self.states.entry(id.clone()).or_default().writes.was_altered(now.instant) {
            self.publish(id, events::altered(action, stored));
        }
    }

    pub fn handle_backup_loaded(&mut self, result: Result<Stored, Error>, now: Now) {
        let is_first_reading = result.is_ok() && !self.backup.is_open();
        let error = result.as_ref().err().cloned();
        let waiting = self.backup.handle_load(result, now.instant);
        self.resume_stops(waiting, error, now);
        if !is_first_reading {
            return;
        }
        self.has_records_to_prune = true;
        let unlabelled = self.index.workloads().filter(|workload| workload.saved_replicas() == SavedReplicas::None);
        let recorded: Vec<_> = unlabelled.filter(|workload| self.backup.has(&workload.uid)).cloned().collect();
        for mut workload in recorded {
            let id = workload.id.clone();
            self.observe_record(&mut workload, now);
            self.index.set_workload(&id, Some(workload));
            self.queue.push(id);
        }
    }

    pub(super) fn observe_record(&mut self, workload: &mut Workload, now: Now) {
        if let Some(count) = self.backup.observe(workload, now.instant) {
            self.publish(&workload.id, events::record_too_old(count));
        }
    }

    pub fn handle_backup_written(&mut self, part: usize, result: Result<(), Error>, now: Now) {
        let waiting = self.backup.handle_write(part, &result, now.instant);
        self.resume_stops(waiting, result.err(), now);
    }

    fn resume_stops(&mut self, waiting: Vec<WorkloadId>, error: Option<Error>, now: Now) {
        if error.as_ref().is_some_and(|error| !matches!(error.code, Some(403 | 404))) && waiting.is_empty() {
            self.metrics.request_failed(Controller::Scaler);
        }
        for id in waiting {
            let does_without = self.index.workload(&id).is_some_and(|workload| self.backup.cannot_keep(workload));
            if let Some(error) = error.as_ref().filter(|_| !does_without) {
                self.fail(&id, Some("stop"), error, now);
            }
            self.queue.push(id);
        }
    }

    /// Drops the records of workloads that were deleted while no operator ran, once every workload is known.
    pub(super) fn prune_records(&mut self, now: Now) {
        if self.has_records_to_prune && !self.watches.hides_workloads() {
            self.has_records_to_prune = false;
            let uids: HashSet<_> = self.index.workloads().map(|workload| workload.uid.as_str()).collect();
            self.backup.retain(&uids, now.instant);
        }
    }
}
