//! A workload's phase, from its own status and from what has been seen of its Pods.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use super::{reads::Seen, remains::Cause};
use crate::{
    api::{Phase, WorkloadProgress},
    clock::Now,
    scaler::checks::starts::Start,
    workload::{Workload, wording},
};

/// A workload that is not ready this long after its restore is told of.
pub const READY_WITHIN: Duration = Duration::from_secs(600);

/// Where a workload's Pods are.
pub enum Standing {
    Running,
    Starting {
        since: Timestamp,
        is_overdue: bool,
    },
    Stopping {
        pods: i32,
        cause: Cause,
    },
    /// It is at zero, and nothing is left of it.
    Gone,
    /// It is at zero, and its controller reports no Pods. The Pods themselves have not been seen, or cannot be.
    Unconfirmed {
        why_hidden: Option<String>,
    },
}

impl Standing {
    /// `start` is its restore, if that is not over.
    pub fn of(workload: &Workload, seen: &Seen<'_>, start: Option<Start>, now: Now) -> Standing {
        if workload.is_running() {
            let Some(Start { since, .. }) = start else { return Standing::Running };
            return Standing::Starting { since: since.wall, is_overdue: now.instant >= since.instant + READY_WITHIN };
        }
        let pods = workload.pods.count;
        let passing =
            |reason, message: String| Standing::Stopping { pods, cause: Cause { reason, message, is_stuck: false } };
        let unreported = || passing("ControllerBehind", "its controller has yet to report that it has no Pods".into());
        match seen {
            Seen::Left(remains) => Standing::Stopping { pods: remains.pods, cause: remains.cause(workload, now.wall) },
            Seen::Gone => Standing::Gone,
            Seen::Unsettled => unreported(),
            _ if pods > 0 => passing("PodsLeft", format!("its controller still counts {}", wording::pods(pods))),
            _ if !workload.pods.is_spec_seen => unreported(),
            Seen::Hidden(why) => Standing::Unconfirmed { why_hidden: Some((*why).to_owned()) },
            Seen::Unread | Seen::Unwanted => Standing::Unconfirmed { why_hidden: None },
        }
    }

    pub fn phase(&self) -> Phase {
        match self {
            Standing::Running => Phase::Running,
            Standing::Starting { .. } => Phase::Starting,
            Standing::Stopping { .. } => Phase::Stopping,
            Standing::Gone | Standing::Unconfirmed { .. } => Phase::Stopped,
        }
    }

    /// Its entry in a resource's `status.progress`, if it is on its way up or down.
    pub fn progress(&self, workload: &Workload, name: String) -> Option<WorkloadProgress> {
        let entry = WorkloadProgress { name, phase: self.phase(), ..WorkloadProgress::default() };
        match self {
            Standing::Starting { since, is_overdue } => Some(WorkloadProgress {
                pods_ready: Some(workload.pods.ready),
                since: Timestamp::from_second(since.as_second()).ok().map(Time),
                reason: if *is_overdue { "NotReady" } else { "Starting" }.into(),
                message: readiness(workload),
                ..entry
            }),
            Standing::Stopping { pods, cause } => Some(WorkloadProgress {
                pods_left: Some(*pods),
                reason: cause.reason.into(),
                message: cause.message.clone(),
                ..entry
            }),
            _ => None,
        }
    }
}

/// As in `5 of 30 Pods ready, at a step of 10`.
pub fn readiness(workload: &Workload) -> String {
    let step = if workload.is_in_steps() { format!(", at a step of {}", workload.replicas) } else { String::new() };
    format!("{} of {} ready{step}", workload.pods.ready, wording::pods(workload.wanted_replicas()))
}
