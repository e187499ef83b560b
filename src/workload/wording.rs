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

/// What Kubernetes does about the times that a CronJob was due while it was suspended.
pub fn missed_run(workload: &Workload) -> Option<String> {
    if workload.id.kind.has_replicas() {
        return None;
    }
    Some(match workload.starting_deadline {
        None => {
            "If it missed any runs, the latest starts at once; set startingDeadlineSeconds to drop a late run".into()
        }
        Some(seconds) => format!(
            "If it missed a run in the last {seconds} s, that starts at once; earlier ones are dropped (startingDeadlineSeconds)"
        ),
    })
}

/// As in `3 Pods`.
pub fn pods(count: i32) -> String {
    format!("{count} Pod{}", if count == 1 { "" } else { "s" })
}

pub fn stopped_by_apply(workload: &Workload, applier: &str) -> String {
    if workload.id.kind.has_replicas() {
        let saved = workload.wanted_replicas();
        format!("{applier} applied replicas: 0 during the outage, so it stays at 0. The saved count was {saved}")
    } else {
        format!("{applier} applied suspend: true during the outage, so it stays suspended")
    }
}
