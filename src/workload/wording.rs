//! What a stop and a restore are called: a CronJob is suspended, and the other kinds are scaled.

use super::{id::WorkloadKind, model::Workload};

impl WorkloadKind {
    /// Whether its users know it by a count of replicas. towline gives a CronJob one too, which is never shown.
    pub fn has_replicas(self) -> bool {
        self != WorkloadKind::CronJob
    }
}

pub fn stopped(workload: &Workload) -> String {
    if workload.id.kind.has_replicas() { format!("Scaled from {} to 0", workload.replicas) } else { "Suspended".into() }
}

pub fn would_be_stopped(workload: &Workload) -> &'static str {
    if workload.id.kind.has_replicas() { "it would be scaled to 0" } else { "it would be suspended" }
}

pub fn restored(workload: &Workload, replicas: i32) -> String {
    if workload.id.kind.has_replicas() {
        format!("Scaled from {} back to {replicas}", workload.replicas)
    } else {
        "Resumed".into()
    }
}

pub fn stopped_by_apply(workload: &Workload, applier: &str) -> String {
    if workload.id.kind.has_replicas() {
        let saved = workload.wanted_replicas();
        format!("{applier} applied replicas: 0 during the outage, so it stays at 0. The saved count was {saved}")
    } else {
        format!("{applier} applied suspend: true during the outage, so it stays suspended")
    }
}
