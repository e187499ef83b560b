//! The parts of a workload's turn that are about its Pods: its place in the steps of a restore, and its phase.

use super::{Reconciler, effect::Effect, reconcile::Output, state::WorkloadState};
use crate::{
    api::{Id, Phase, RestoreOptions, names::MANAGED},
    clock::{self, Now},
    cluster::Error,
    scaler::{
        cache::resource::{Demand, Resource},
        drain::{
            phase::{READY_WITHIN, Standing},
            query::Found,
            reads::Seen,
        },
        status::{events, notices},
    },
    workload::{Workload, WorkloadId},
};

impl Reconciler {
    pub fn handle_pods_read(&mut self, namespace: &str, serial: u64, result: Result<Found, Error>, now: Now) {
        for id in self.pod_reads.handle_read(namespace, serial, result, now.instant) {
            self.queue.push(id);
        }
    }

    pub fn handle_pods_changed(&mut self, namespace: &str, now: Now) {
        self.pod_reads.changed(namespace, now.instant);
    }

    /// The workload's dependencies that ask for steps, and its latest place in their lists.
    pub(super) fn step_limits(&self, workload: &Workload) -> (Vec<(Id, RestoreOptions)>, Option<usize>) {
        let mut limits = Vec::new();
        let mut place = None;
        if !self.settings.manage || workload.switch(MANAGED) != Ok(true) {
            return (limits, place);
        }
        for resource in self.index.resources_of(&workload.id) {
            if let Some(options) =
                resource.policy.restore.as_deref().filter(|_| resource.policy.demand != Demand::Unmanaged)
            {
                limits.push((resource.id.clone(), *options));
                place = place.max(resource.place_in(&resource.policy.workloads, &workload.id));
            }
        }
        (limits, place)
    }

    /// Begins the steps that are due. Returns whether that leaves anything to do.
    pub(super) fn take_steps(&mut self, now: Now) -> bool {
        let news = self.steps.poll(now.instant);
        for (id, resource, options) in &news.timed_out {
            if let Some(workload) = self.index.workload(id) {
                self.publish(id, events::step_timed_out(workload, resource, options));
            }
        }
        let has_news = !news.granted.is_empty() || !news.timed_out.is_empty();
        for id in news.granted {
            self.queue.push(id);
        }
        has_news
    }

    /// Has the workload's Pods read while that is needed, and finds out where they are.
    pub(super) fn observe_pods(&mut self, id: &WorkloadId, may_be_stale: bool, now: Now) -> Option<Standing> {
        let resources: Vec<_> = self.index.surveyed_by(id).collect();
        let workload = self.index.workload(id);
        let is_draining = resources.iter().any(|resource| resource.policy.is_draining());
        match workload {
            Some(workload) if may_be_stale || (is_draining && !workload.is_running()) => {
                self.pod_reads.want(workload, now.instant);
            }
            _ => self.pod_reads.unwant(id),
        }
        if let Some(since) = resources.iter().find_map(|resource| starting_since(resource, id, now)) {
            self.starts.take_over(id, since);
        }
        let standing =
            workload.map(|workload| Standing::of(workload, &self.pod_reads.seen(id), self.starts.unfinished(id), now));
        for resource in resources {
            let says_drained = resource.drained().is_some_and(|drained| drained.status == "True");
            if says_drained && !matches!(standing, None | Some(Standing::Gone)) {
                self.summaries.touch_urgently(resource.id.clone(), now.instant);
            } else {
                self.summaries.touch(resource.id.clone(), now.instant);
            }
        }
        standing
    }

    /// Tells of a stop that has ended or is stuck, and of a restore that is overdue.
    pub(super) fn tell_of_pods(
        &self,
        workload: &Workload,
        standing: &Standing,
        state: &mut WorkloadState,
        output: &mut Output,
        now: Now,
    ) {
        let id = &workload.id;
        if let (Seen::Left(remains), false) = (self.pod_reads.seen(id), workload.is_running()) {
            output.wake_at(remains.overdue_at().filter(|at| *at > now.wall).map(|at| now.instant_of(at)));
        }
        match standing {
            Standing::Stopping { cause, .. } if cause.is_stuck => {
                output.lasting.push(events::stop_stuck(&cause.message))
            }
            Standing::Gone if std::mem::take(&mut state.owes_gone_notice) => {
                output.effects.push(Effect::Notice(id.clone(), notices::gone()));
            }
            Standing::Starting { is_overdue: false, .. } => {
                output.wake_at(self.starts.get(id).map(|start| start.since.instant + READY_WITHIN));
            }
            Standing::Starting { .. } if !state.has_told_not_ready => {
                let event = events::not_ready(workload);
                output.effects.push(Effect::Notice(id.clone(), notices::not_ready(workload, &event)));
                output.effects.push(Effect::Event { workload: id.clone(), uid: workload.uid.clone(), event });
            }
            _ => {}
        }
        state.has_told_not_ready = matches!(standing, Standing::Starting { is_overdue: true, .. });
    }
}

/// Since when the resource's status says that the workload is Starting. One that it has no room to name counts from now.
fn starting_since(resource: &Resource, id: &WorkloadId, now: Now) -> Option<Now> {
    let progress = resource.progress.as_deref()?;
    match progress.of(&id.relative_to(&resource.id.namespace)) {
        Some(named) => {
            let wall = named.since.as_ref()?.0;
            let ago = clock::between(wall, now.wall).min(READY_WITHIN);
            Some(Now { instant: now.instant.checked_sub(ago).unwrap_or(now.instant), wall })
        }
        None => (progress.unnamed(Phase::Starting) > 0).then_some(now),
    }
}
