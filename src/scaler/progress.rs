//! What the reconciler remembers of a workload that towline has to do with. Losing it loses no count.

use std::sync::Arc;

use jiff::Timestamp;

use super::{
    decide::{Decision, Dependency, Facts},
    gate::History,
    lasting::LastingEvents,
    opinion::Opinions,
};
use crate::{
    metrics::{Metrics, WorkloadRow, WorkloadSeries},
    workload::{Mark, WorkloadId},
};

#[derive(Default)]
pub struct Progress {
    /// The object that the history is about. One that is made again under the same name starts afresh.
    pub uid: String,
    pub history: History,
    pub events: LastingEvents,
    pub opinions: Opinions,
    /// Since when a dependency has asked for its stop, while it runs.
    pub asked_since: Option<Timestamp>,
    series: Option<WorkloadSeries>,
}

impl Progress {
    /// Whether there is anything to remember, if no write is due.
    pub fn is_needed(&self) -> bool {
        self.series.is_some() || !self.events.is_empty()
    }

    /// Keeps the metrics of a workload that has dependencies or is marked.
    pub fn export(&mut self, metrics: &Arc<Metrics>, facts: &Facts<'_>, decision: &Decision) {
        let Facts { workload, dependencies, .. } = *facts;
        if dependencies.is_empty() && workload.mark() == Mark::None {
            self.series = None;
            return;
        }
        let stopped = workload.is_stopped();
        let holds = |dependency: &Dependency| stopped && decision.holders.contains(&dependency.id);
        let mut held_back: Vec<_> = decision.shown_holds(workload).iter().map(|(_, hold)| hold.rule.as_str()).collect();
        held_back.sort_unstable();
        held_back.dedup();
        let row = WorkloadRow {
            saved: stopped.then(|| workload.wanted_replicas()),
            dependencies: dependencies.iter().map(|dependency| (dependency.id.clone(), holds(dependency))).collect(),
            is_stranded: stopped && decision.holders.is_empty() && !decision.awaits_start,
            held_back,
        };
        let WorkloadId { kind, namespace, name } = &workload.id;
        self.series.get_or_insert_with(|| metrics.workload(kind.as_str(), namespace, name)).set(row);
    }
}
