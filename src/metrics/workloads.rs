//! The series of each workload that has dependencies or is stopped.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use super::{
    Metrics,
    text::{self, Samples},
};
use crate::api::Id;

#[derive(Default)]
pub struct WorkloadRow {
    /// While it is stopped: the count to restore, or 0 if that is lost.
    pub saved: Option<i32>,
    /// It is stopped, though no dependency is known to hold it and it does not wait for `towline start`.
    pub is_stranded: bool,
    /// Each dependency, and whether it holds the workload.
    pub dependencies: Vec<(Id, bool)>,
    /// The rules that keep it running.
    pub held_back: Vec<&'static str>,
}

#[derive(Default)]
pub(super) struct Table(Mutex<BTreeMap<Box<str>, WorkloadRow>>);

impl Table {
    pub fn text(&self) -> String {
        const STOPPED: &str = "towline_workload_stopped";
        const SAVED: &str = "towline_workload_saved_replicas";
        const DEPENDENCY: &str = "towline_workload_dependency";
        const HELD_BACK: &str = "towline_workload_stop_held_back";
        const STRANDED: &str = "towline_workload_stranded";
        let rows = self.0.lock();
        if rows.is_empty() {
            return String::new();
        }
        let mut out = text::header(STOPPED, "gauge", "1 while towline holds the workload stopped.");
        for (labels, row) in rows.iter() {
            Samples { out: &mut out, name: STOPPED, labels }.add(u8::from(row.saved.is_some()));
        }
        out += &text::header(SAVED, "gauge", "The count to restore; present while the workload is stopped.");
        for (labels, row) in rows.iter() {
            row.saved.iter().for_each(|count| Samples { out: &mut out, name: SAVED, labels }.add(count));
        }
        out +=
            &text::header(DEPENDENCY, "gauge", "One for each dependency of a workload; 1 while it holds it stopped.");
        for (labels, row) in rows.iter() {
            for (id, holds) in &row.dependencies {
                let more = [
                    ",dependency_kind=\"",
                    id.kind.as_str(),
                    "\",dependency_namespace=\"",
                    &id.namespace,
                    "\",dependency_name=\"",
                    &id.name,
                    "\"",
                ];
                Samples { out: &mut out, name: DEPENDENCY, labels }.add_with(&more, u8::from(*holds));
            }
        }
        out += &text::header(
            STRANDED,
            "gauge",
            "1 if nothing is known to hold it; present while the workload is stopped.",
        );
        for (labels, row) in rows.iter().filter(|(_, row)| row.saved.is_some()) {
            Samples { out: &mut out, name: STRANDED, labels }.add(u8::from(row.is_stranded));
        }
        if rows.values().any(|row| !row.held_back.is_empty()) {
            out += &text::header(HELD_BACK, "gauge", "Always 1, for each rule that keeps the workload running.");
        }
        for (labels, row) in rows.iter() {
            for reason in &row.held_back {
                Samples { out: &mut out, name: HELD_BACK, labels }.add_labelled("reason", reason, 1);
            }
        }
        out
    }
}

/// One workload's series. They go when it is dropped.
pub struct WorkloadSeries {
    metrics: Arc<Metrics>,
    labels: Box<str>,
}

impl Metrics {
    pub fn workload(self: &Arc<Self>, kind: &str, namespace: &str, name: &str) -> WorkloadSeries {
        let labels = text::labels(&[("kind", kind), ("namespace", namespace), ("name", name)]);
        WorkloadSeries { metrics: self.clone(), labels }
    }
}

impl WorkloadSeries {
    pub fn set(&self, row: WorkloadRow) {
        self.metrics.workloads.0.lock().insert(self.labels.clone(), row);
    }
}

impl Drop for WorkloadSeries {
    fn drop(&mut self) {
        self.metrics.workloads.0.lock().remove(&self.labels);
    }
}
