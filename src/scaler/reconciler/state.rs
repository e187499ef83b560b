//! What the reconciler remembers of a workload that towline has to do with. Losing it loses no count.

use std::sync::Arc;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::{
    metrics::{Metrics, WorkloadRow, WorkloadSeries},
    scaler::{
        checks::opinion::Opinions,
        decide::{Action, DecideInput, Decision, Dependency},
        settling::KedaSettling,
        status::lasting::LastingEvents,
        writes::gate::WriteState,
    },
    workload::{SavedReplicas, WorkloadId, keda::ScaledObject},
};

#[derive(Default)]
pub struct WorkloadState {
    /// The object that the history is about. One that is made again under the same name starts afresh.
    pub uid: String,
    pub writes: WriteState,
    pub events: LastingEvents,
    pub opinions: Opinions,
    /// Since when a dependency has asked for its stop, while it runs.
    pub asked_since: Option<Timestamp>,
    pub keda_settling: Option<KedaSettling>,
    series: Option<WorkloadSeries>,
}

impl WorkloadState {
    /// Whether there is anything to remember, if no write is due.
    pub fn is_needed(&self) -> bool {
        self.series.is_some() || !self.events.is_empty()
    }

    pub fn has_keda_settled(&mut self, scaled_objects: &[&ScaledObject], now: Instant) -> bool {
        let Some(settling) = &mut self.keda_settling else { return false };
        settling.observe(scaled_objects, now);
        settling.ends_at() <= now
    }

    /// Starts or ends the wait for KEDA. Returns when it is over, if it is under way.
    pub fn await_keda(&mut self, input: &DecideInput<'_>, decision: &Decision, now: Instant) -> Option<Instant> {
        if decision.awaits_keda {
            let settling = self.keda_settling.get_or_insert_with(|| KedaSettling::new(now));
            settling.observe(input.scaled_objects, now);
            return Some(settling.ends_at());
        }
        // A wait that is over stays so until the last write has been made.
        if !matches!(decision.action, Some(Action::Restore { .. } | Action::Clear)) {
            self.keda_settling = None;
        }
        None
    }

    /// Keeps the metrics of a workload that has dependencies or is marked.
    pub fn export(&mut self, metrics: &Arc<Metrics>, input: &DecideInput<'_>, decision: &Decision, would_stop: bool) {
        let DecideInput { workload, dependencies, .. } = *input;
        if dependencies.is_empty() && workload.saved_replicas() == SavedReplicas::None {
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
            would_stop,
        };
        let WorkloadId { kind, namespace, name } = &workload.id;
        self.series.get_or_insert_with(|| metrics.workload(kind.as_str(), namespace, name)).set(row);
    }
}
