//! What a workload's own status says of its Pods.

use serde::Deserialize;

use super::id::WorkloadKind;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct RawStatus {
    pub(super) observed_generation: Option<i64>,
    pub(super) replicas: i32,
    pub(super) updated_replicas: i32,
    pub(super) ready_replicas: i32,
    /// Only of a Deployment, and only in newer Kubernetes. Its `replicas` leaves these out.
    pub(super) terminating_replicas: i32,
    pub(super) current_revision: String,
    pub(super) update_revision: String,
    /// Only of an Argo Rollout: whether a revision is being tried that is not yet the stable one.
    #[serde(skip)]
    pub(super) awaits_promotion: Option<bool>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pods {
    /// How many its controller counts, and how many of them are ready.
    pub count: i32,
    pub ready: i32,
    /// Its controller has seen the present spec, or has never reported at all.
    pub is_spec_seen: bool,
    /// As many are ready as the spec asks for.
    pub are_ready: bool,
    /// Some are of a revision that a rollout has yet to replace, and some are ready or were earlier in that rollout.
    pub has_older_revision: bool,
    is_rolling_out: bool,
    /// Such as a Rollout that was aborted, or a StatefulSet between the deletion of an old Pod and the making of the next.
    lacks_new_pods: bool,
    /// Some are ready, but the status is about an earlier spec. So a rollout may have begun that it does not show.
    pub is_outdated: bool,
}

impl Pods {
    pub fn new(kind: WorkloadKind, status: &RawStatus, generation: Option<i64>, replicas: i32) -> Pods {
        let is_current = status.observed_generation >= generation;
        let any_ready = status.ready_replicas > 0;
        let names_revisions = kind == WorkloadKind::StatefulSet || !status.update_revision.is_empty();
        // A StatefulSet counts a Pod that is being deleted among its replicas, but not among the updated ones.
        let has_two_revisions = !names_revisions || status.current_revision != status.update_revision;
        let is_rolling_out =
            status.awaits_promotion.unwrap_or(has_two_revisions && status.replicas > status.updated_replicas);
        Pods {
            count: status.replicas.saturating_add(status.terminating_replicas),
            ready: status.ready_replicas,
            is_spec_seen: is_current || status.observed_generation.is_none(),
            are_ready: kind == WorkloadKind::CronJob || (is_current && status.ready_replicas >= replicas),
            has_older_revision: status.awaits_promotion.unwrap_or(any_ready && is_rolling_out),
            is_rolling_out,
            lacks_new_pods: status.updated_replicas
                < if names_revisions && has_two_revisions { replicas } else { status.replicas },
            is_outdated: any_ready && !is_current,
        }
    }

    /// Whether every Pod is of the present template, ready or not.
    pub fn is_rolled_out(&self) -> bool {
        self.is_spec_seen && !self.is_rolling_out && !self.lacks_new_pods
    }

    /// Good Pods whose readiness probe needs the endpoint turn unready in its outage, and are good all the same.
    pub fn remember(&mut self, earlier: Pods) {
        self.has_older_revision |= earlier.has_older_revision && self.is_rolling_out;
    }
}
