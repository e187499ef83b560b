//! The series of each workload that has dependencies or is stopped.

use std::{collections::BTreeMap, sync::Arc};

use parking_lot::Mutex;

use super::{
    Metrics,
    text::{self, Family, Subject},
};
use crate::api::{Id, Phase};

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
    /// The one that keeps it stopped, though no dependency is known to be Down or Disabled.
    pub restore_held_back: Option<&'static str>,
    /// It would be stopped, if scaling were on.
    pub would_stop: bool,
    pub phase: Phase,
    /// While it is Stopping.
    pub pods_left: Option<i32>,
    /// While it is Starting: the Pods that are ready, and those that are wanted.
    pub pods_ready: Option<(i32, i32)>,
    /// It is Starting, and has been for too long.
    pub is_overdue: bool,
}

#[derive(Default)]
pub(super) struct Table(Mutex<BTreeMap<Box<str>, Arc<Subject<WorkloadRow>>>>);

impl Table {
    pub fn text(&self, alerts_only: bool) -> impl Iterator<Item = String> + Send + use<> {
        text::pieces(FAMILIES, self.0.lock().values().cloned().collect(), alerts_only)
    }
}

const FAMILIES: &[Family<WorkloadRow>] = &[
    Family {
        name: "towline_workload_stopped",
        kind: "gauge",
        help: "1 while towline keeps the workload stopped.",
        for_alerts: true,
        write: |row, out| out.add(u8::from(row.saved.is_some())),
    },
    Family {
        name: "towline_workload_phase",
        kind: "gauge",
        help: "Always 1, with the phase of its Pods: Running, Stopping, Stopped or Starting.",
        for_alerts: false,
        write: |row, out| out.add_labelled("phase", row.phase.as_str(), 1),
    },
    Family {
        name: "towline_workload_pods_left",
        kind: "gauge",
        help: "The Pods that have yet to end; present while the workload is Stopping.",
        for_alerts: false,
        write: |row, out| row.pods_left.iter().for_each(|count| out.add(count)),
    },
    Family {
        name: "towline_workload_pods_ready",
        kind: "gauge",
        help: "The Pods that are ready; present while the workload is Starting.",
        for_alerts: false,
        write: |row, out| row.pods_ready.iter().for_each(|(ready, _)| out.add(ready)),
    },
    Family {
        name: "towline_workload_pods_wanted",
        kind: "gauge",
        help: "The count that it is being restored to; present while the workload is Starting.",
        for_alerts: false,
        write: |row, out| row.pods_ready.iter().for_each(|(_, wanted)| out.add(wanted)),
    },
    Family {
        name: "towline_workload_not_ready",
        kind: "gauge",
        help: "Always 1; present while the workload is not ready 10 minutes after its restore.",
        for_alerts: true,
        write: |row, out| {
            if row.is_overdue {
                out.add(1);
            }
        },
    },
    Family {
        name: "towline_workload_saved_replicas",
        kind: "gauge",
        help: "The count to restore; present while the workload is stopped.",
        for_alerts: false,
        write: |row, out| row.saved.iter().for_each(|count| out.add(count)),
    },
    Family {
        name: "towline_workload_dependency",
        kind: "gauge",
        help: "One for each dependency of a workload; 1 while it keeps the workload stopped.",
        for_alerts: true,
        write: |row, out| {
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
                out.add_with(&more, u8::from(*holds));
            }
        },
    },
    Family {
        name: "towline_workload_stranded",
        kind: "gauge",
        help: "1 if no dependency is known to be down; present while the workload is stopped.",
        for_alerts: true,
        write: |row, out| {
            if row.saved.is_some() {
                out.add(u8::from(row.is_stranded));
            }
        },
    },
    Family {
        name: "towline_workload_stop_held_back",
        kind: "gauge",
        help: "Always 1, for each rule that keeps the workload running.",
        for_alerts: true,
        write: |row, out| row.held_back.iter().for_each(|reason| out.add_labelled("reason", reason, 1)),
    },
    Family {
        name: "towline_workload_restore_held_back",
        kind: "gauge",
        help: "Always 1, with the reason; present while the workload's restore waits.",
        for_alerts: false,
        write: |row, out| row.restore_held_back.iter().for_each(|reason| out.add_labelled("reason", reason, 1)),
    },
    Family {
        name: "towline_workload_would_stop",
        kind: "gauge",
        help: "Always 1; present while the workload would be stopped, if scaling were on.",
        for_alerts: false,
        write: |row, out| {
            if row.would_stop {
                out.add(1);
            }
        },
    },
];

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
        let subject = Subject { labels: self.labels.clone(), row: Mutex::new(row) };
        self.metrics.workloads.0.lock().insert(self.labels.clone(), Arc::new(subject));
    }
}

impl Drop for WorkloadSeries {
    fn drop(&mut self) {
        self.metrics.workloads.0.lock().remove(&self.labels);
    }
}
