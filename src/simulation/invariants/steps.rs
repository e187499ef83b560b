//! A restore in steps never has more Pods starting than its resources allow. That it loses no count is in `counts.rs`.

use std::time::Duration;

use crate::{
    simulation::{
        history::USUAL_DELAY,
        objects::{Application, Endpoint},
        stored::Counts,
        world::World,
    },
    workload::WorkloadId,
};

impl World {
    /// The operator has raised the workload.
    pub(super) fn check_step(&mut self, id: &WorkloadId, before: Counts, after: Counts) {
        let now = self.elapsed;
        let earlier = self.history.workload(id).last_raise.replace((now, before.replicas, after.replicas));
        let application = &self.applications[id];
        let history = &self.history.workloads[id];
        let Some(stop) = &history.last_stop else { return };
        // Admission, a command and KEDA can each leave it at a count from which the whole is restored.
        let changes = [self.history.rewired_at, self.history.admission_until, history.touched_at];
        let is_undisturbed =
            changes.iter().all(|at| *at + USUAL_DELAY < stop.known_since) && self.history.was_calm(stop.at, now);
        if !application.managed || !is_undisturbed {
            return;
        }
        for endpoint in self.dependencies(application).filter(|endpoint| endpoint.is_managed()) {
            let Some((step, timeout)) = endpoint.steps() else { continue };
            let own =
                earlier.filter(|(at, ..)| *at > stop.at).map_or(0, |raise| self.still_starting(id, raise, timeout));
            let starting = after.replicas - before.replicas + own + self.others_starting(endpoint, id, timeout);
            assert!(starting <= step, "{id} is raised, so that {} has {starting} Pods starting at once", endpoint.id);
        }
    }

    fn others_starting(&self, endpoint: &Endpoint, raised: &WorkloadId, timeout: Duration) -> i32 {
        let is_other = |application: &&Application| {
            application.id != *raised
                && application.managed
                && self.dependencies(application).any(|other| other.id == endpoint.id)
        };
        let starting = |Application { id, .. }: &Application| {
            let history = &self.history.workloads[id];
            let is_last_change = |(at, ..): &(Duration, i32, i32)| {
                history.touched_at.max(self.history.rewired_at) < *at
                    && history.turned_at <= *at
                    && self.history.was_calm(*at, self.elapsed)
            };
            history.last_raise.filter(is_last_change).map_or(0, |raise| self.still_starting(id, raise, timeout))
        };
        // One that is about to be stopped gives up its place.
        let may_be_stopped = |application: &&Application| {
            let histories = || self.dependencies(application).map(|other| &self.history.endpoints[&other.id]);
            let since = self.history.workloads[&application.id].turned_at;
            histories().any(|history| history.has_failed_since(since) || history.is_disabled)
        };
        self.applications.values().filter(is_other).filter(|other| !may_be_stopped(other)).map(starting).sum()
    }

    /// The Pods of that raise that are not ready, unless their time is up.
    fn still_starting(&self, id: &WorkloadId, (at, from, to): (Duration, i32, i32), timeout: Duration) -> i32 {
        let is_awaited = id.kind.has_replicas() && self.elapsed + USUAL_DELAY < at + timeout;
        if is_awaited { (to - (self.pods[id].ready() as i32).max(from)).max(0) } else { 0 }
    }
}
