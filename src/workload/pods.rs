//! What a workload's own status says of its Pods.

use serde::Deserialize;

use super::id::WorkloadKind;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawStatus {
    observed_generation: Option<i64>,
    replicas: i32,
    updated_replicas: i32,
    ready_replicas: i32,
    current_revision: String,
    update_revision: String,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pods {
    /// As many are ready as the spec asks for.
    pub are_ready: bool,
    /// Some are of a revision that a rollout has yet to replace, and some are ready or were earlier in that rollout.
    pub has_older_revision: bool,
    is_rolling_out: bool,
    /// Some are ready, but the status is about an earlier spec. So a rollout may have begun that it does not show.
    pub is_outdated: bool,
}

impl Pods {
    pub fn new(kind: WorkloadKind, status: &RawStatus, generation: Option<i64>, replicas: i32) -> Pods {
        let is_current = status.observed_generation >= generation;
        let any_ready = status.ready_replicas > 0;
        // A StatefulSet counts a Pod that is being deleted among its replicas, but not among the updated ones.
        let has_two_revisions = kind != WorkloadKind::StatefulSet || status.current_revision != status.update_revision;
        let is_rolling_out = has_two_revisions && status.replicas > status.updated_replicas;
        Pods {
            are_ready: kind == WorkloadKind::CronJob || (is_current && status.ready_replicas >= replicas),
            has_older_revision: any_ready && is_rolling_out,
            is_rolling_out,
            is_outdated: any_ready && !is_current,
        }
    }

    /// Good Pods whose readiness probe needs the endpoint turn unready in its outage, and are good all the same.
    pub fn remember(&mut self, earlier: Pods) {
        self.has_older_revision |= earlier.has_older_revision && self.is_rolling_out;
    }
}
