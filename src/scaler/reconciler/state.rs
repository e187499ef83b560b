//! What the reconciler remembers of a workload that towline has to do with. Losing it loses no count.

use std::sync::Arc;

use tokio::time::Instant;

use crate::{
    api::Id,
    clock::Now,
    metrics::{Metrics, WorkloadRow, WorkloadSeries},
    scaler::{
        checks::opinion::Opinions,
        decide::Decision,
        status::{
            lasting::LastingEvents,
            waits::{Awaited, Wait, Waiting},
        },
        writes::gate::WriteState,
    },
    workload::{SavedReplicas, Workload, WorkloadId},
};

#[derive(Default)]
pub struct WorkloadState {
    /// The object that this is about. One that is made again under the same name starts afresh.
    pub uid: String,
    pub writes: WriteState,
    pub events: LastingEvents,
    pub opinions: Opinions,
    /// Since when a dependency has asked for its stop, while it runs.
    pub asked_since: Option<Now>,
    /// Since when its own status has been about an earlier spec.
    pub outdated_since: Option<Instant>,
    pub waiting: Waiting,
    series: Option<WorkloadSeries>,
}

impl WorkloadState {
    /// Whether there is anything to remember, if no write is due.
    pub fn is_needed(&self) -> bool {
        self.series.is_some() || !self.events.is_empty()
    }

    /// Keeps the metrics of a workload that has dependencies or is marked.
    pub fn export(
        &mut self,
        metrics: &Arc<Metrics>,
        workload: &Workload,
        dependencies: &[Id],
        decision: &Decision,
        wait: Option<&Wait>,
        would_stop: bool,
    ) {
        if dependencies.is_empty() && workload.saved_replicas() == SavedReplicas::None {
            self.series = None;
            return;
        }
        let stopped = workload.is_stopped();
        let keeps_stopped = |id: &Id| stopped && decision.stopped_by.contains(id);
        let mut held_back: Vec<_> = decision.shown(workload).iter().map(|(_, blocked)| blocked.rule.as_str()).collect();
        let rule_for = |awaited| wait.filter(|wait| wait.awaited == awaited).map(|wait| wait.rule.as_str());
        held_back.extend(rule_for(Awaited::Stop));
        held_back.sort_unstable();
        held_back.dedup();
        let row = WorkloadRow {
            saved: stopped.then(|| workload.wanted_replicas()),
            dependencies: dependencies.iter().map(|id| (id.clone(), keeps_stopped(id))).collect(),
            is_stranded: stopped && decision.stopped_by.is_empty() && !decision.awaits_start,
            held_back,
            restore_held_back: rule_for(Awaited::Restore),
            would_stop,
        };
        let WorkloadId { kind, namespace, name } = &workload.id;
        self.series.get_or_insert_with(|| metrics.workload(kind.as_str(), namespace, name)).set(row);
    }
}
