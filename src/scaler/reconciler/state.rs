//! What the reconciler remembers of a workload that towline has to do with. Losing it loses no count.

use std::sync::Arc;

use jiff::Timestamp;

use crate::{
    api::Id,
    metrics::{Metrics, WorkloadRow, WorkloadSeries},
    scaler::{checks::opinion::Opinions, decide::Decision, status::lasting::LastingEvents, writes::gate::WriteState},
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
    pub asked_since: Option<Timestamp>,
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
        would_stop: bool,
    ) {
        if dependencies.is_empty() && workload.saved_replicas() == SavedReplicas::None {
            self.series = None;
            return;
        }
        let stopped = workload.is_stopped();
        let keeps_stopped = |id: &Id| stopped && decision.stopped_by.contains(id);
        let mut held_back: Vec<_> = decision.shown(workload).iter().map(|(_, blocked)| blocked.rule.as_str()).collect();
        held_back.sort_unstable();
        held_back.dedup();
        let row = WorkloadRow {
            saved: stopped.then(|| workload.wanted_replicas()),
            dependencies: dependencies.iter().map(|id| (id.clone(), keeps_stopped(id))).collect(),
            is_stranded: stopped && decision.stopped_by.is_empty() && !decision.awaits_start,
            held_back,
            would_stop,
        };
        let WorkloadId { kind, namespace, name } = &workload.id;
        self.series.get_or_insert_with(|| metrics.workload(kind.as_str(), namespace, name)).set(row);
    }
}
