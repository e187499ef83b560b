//! What comes of a write: what the API server stored, which need not be what was sent.

use std::collections::HashSet;

use super::{InFlight, Reconciler};
use crate::{
    clock::Now,
    cluster::{Error, Run, Version},
    metrics::Controller,
    scaler::{
        decide::{Action, AppliedZero},
        status::events,
        writes::expectation::Expectation,
    },
    workload::{SavedReplicas, Workload, WorkloadId, backup::Stored},
};

/// The answer to a write that succeeded.
pub struct Written {
    pub version: Version,
    /// The workload's count as it was stored, if the write set one.
    pub replicas: Option<i32>,
}

impl InFlight {
    /// Whether admission has kept the write from doing its job. A restore to fewer than were saved still does it.
    fn is_undone(&self, stored: i32) -> bool {
        match self.action {
            Action::Restore { replicas } | Action::Raise { replicas } => {
                stored == 0 || (stored == self.replicas_before && stored != replicas)
            }
            _ => stored > 0,
        }
    }
}

impl Reconciler {
    pub fn handle_write_result(&mut self, id: WorkloadId, result: Result<Written, Error>, now: Now) {
        let Some(write) = self.in_flight.remove(&id) else { return };
        self.lanes.leave(write.action.lane(), &id.namespace);
        let writes = &mut self.states.entry(id.clone()).or_default().writes;
        // The guard of a write that gives up ownership is a test, which fails as invalid.
        let releases_fields = matches!(write.action, Action::ReleaseFields | Action::ReleaseScaledObjectFields(_));
        match result {
            Ok(Written { replicas, .. }) if write.action == Action::CheckZero => {
                writes.applied_zero =
                    Some(if replicas == Some(0) { AppliedZero::InDoubt } else { AppliedZero::Owners });
            }
            Err(error) if write.action == Action::CheckZero && error.is_refusal() => {
                writes.applied_zero = Some(AppliedZero::InDoubt);
            }
            Ok(Written { replicas: Some(stored), .. }) if write.run == Run::Dry && write.is_undone(stored) => {
                self.was_altered(&id, &write, stored, now)
            }
            Ok(_) if write.run == Run::Dry => writes.was_admitted(),
            Ok(Written { version, replicas }) => {
                writes.expectation =
                    Some(Expectation::new(write.target.clone(), write.before.clone(), Some(version), now.instant));
                match replicas {
                    Some(stored) if write.is_undone(stored) => self.was_altered(&id, &write, stored, now),
                    _ => self.was_made(&id, write, now),
                }
            }
            Err(error) if error.is_outdated() || (releases_fields && error.code == Some(422)) => {
                writes.expectation = Some(Expectation::new(write.target, write.before, None, now.instant));
            }
            Err(error) => {
                writes.owes_labels = false;
                self.fail(&id, write.action.operation(), &error, now);
            }
        }
        self.queue.push(id);
    }

    fn was_made(&mut self, id: &WorkloadId, write: InFlight, now: Now) {
        let writes = &mut self.states.entry(id.clone()).or_default().writes;
        writes.succeeded(&write.action);
        if matches!(write.action, Action::Stop { .. }) {
            writes.conflict.stopped();
        }
        if write.is_repeat {
            writes.conflict.stopped_again(now.instant);
        }
        if let Some(operation) = write.action.operation() {
            self.metrics.scaled(operation, true);
        }
        for (resource, outage) in write.outages {
            self.summaries.count_stop(resource, outage, now.instant);
        }
        if let Some(event) = write.event {
            self.publish(id, event);
        }
    }

    /// Admission kept the count from being set. That is a failure, though the API server calls it a success.
    fn was_altered(&mut self, id: &WorkloadId, write: &InFlight, stored: i32, now: Now) {
        if let Some(operation) = write.action.operation() {
            self.metrics.scaled(operation, false);
        }
        if self.states.entry(id.clone()).or_default().writes.was_altered(&write.action, write.run, now.instant) {
            self.publish(id, events::altered(&write.action, stored));
        }
    }

    pub fn handle_backup_loaded(&mut self, result: Result<Stored, Error>, now: Now) {
        let is_loaded = result.is_ok();
        let error = result.as_ref().err().cloned();
        let waiting = self.backup.handle_load(result, now.instant);
        self.resume_stops(waiting, error, now);
        if !is_loaded {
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
        let error = error.filter(|_| !self.backup.is_closed());
        if error.is_some() && waiting.is_empty() {
            self.metrics.request_failed(Controller::Scaler);
        }
        for id in waiting {
            if let Some(error) = &error {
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
