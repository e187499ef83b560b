//! The patches of a workload. A count and its label always change together, guarded by the version.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{id::WorkloadKind, model::Workload};
use crate::{api::names::*, cluster::Write};

/// Saves the count and goes to zero.
pub fn stop(workload: &Workload, save: i32, stopped_by: &str) -> Write {
    let labels = json!({STOPPED: "true", SAVED_REPLICAS: saved(workload, save)});
    change(workload, labels, json!({STOPPED_BY: stopped_by, FORGOTTEN: null, RESTORED_TO: null}), Some(0))
}

/// Brings the marks of a stopped workload up to date, and leaves both counts as they are.
pub fn relabel(workload: &Workload, stopped_by: &str) -> Write {
    let mut labels = json!({STOPPED: "true"});
    if workload.has_lost_labels {
        labels[SAVED_REPLICAS] = json!(saved(workload, workload.wanted_replicas()));
    }
    change(workload, labels, json!({STOPPED_BY: stopped_by, RESTORED_TO: null}), None)
}

/// Removes towline's marks, and sets the count if one is given.
pub fn release(workload: &Workload, replicas: Option<i32>) -> Write {
    let mut annotations = json!({STOPPED_BY: null, RESTORED_TO: null});
    if replicas.is_none() && (workload.is_stopped() || workload.has_towlines_count()) {
        annotations[FORGOTTEN] = workload.wanted_replicas().to_string().into();
    }
    change(workload, json!({STOPPED: null, SAVED_REPLICAS: null}), annotations, replicas)
}

/// Sets the count, and keeps it in the label too, for as long as KEDA or admission may still lower it.
pub fn raise(workload: &Workload, replicas: i32) -> Write {
    let labels = json!({STOPPED: null, SAVED_REPLICAS: saved(workload, replicas)});
    change(workload, labels, json!({STOPPED_BY: null, RESTORED_TO: null}), Some(replicas))
}

/// Sets the count of one step of a restore. Both labels stay, and towline stays the manager of the count. So a release
/// that knows no steps takes it for a stop that admission has altered, and restores the saved count.
pub fn advance(workload: &Workload, to: i32, saved_count: i32) -> Write {
    let labels = json!({STOPPED: "true", SAVED_REPLICAS: saved(workload, saved_count)});
    change(workload, labels, json!({STOPPED_BY: null, RESTORED_TO: to.to_string()}), Some(to))
}

/// Begins a rolling restart, as `kubectl rollout restart` does.
pub fn restart(workload: &Workload, at: Timestamp) -> Write {
    let metadata = json!({"resourceVersion": workload.version, "labels": {RESTARTED_AT: at.as_second().to_string()}});
    let template = json!({"metadata": {"annotations": {KUBECTL_RESTARTED_AT: at}}});
    Write::Merge(json!({"metadata": metadata, "spec": {"template": template}}))
}

/// For a dry run: sets a count as an owner would. If that comes back as zero, admission keeps the workload there.
pub fn trial(workload: &Workload) -> Write {
    change(workload, json!({}), json!({}), Some(workload.wanted_replicas().max(1)))
}

/// For a dry run: changes nothing, and fails if the workload has changed.
pub fn nothing(workload: &Workload) -> Write {
    Write::Merge(json!({"metadata": {"resourceVersion": workload.version}}))
}

/// A CronJob has no count.
fn saved(workload: &Workload, count: i32) -> Option<String> {
    (workload.id.kind != WorkloadKind::CronJob).then(|| count.to_string())
}

fn change(workload: &Workload, labels: Value, annotations: Value, replicas: Option<i32>) -> Write {
    let metadata = json!({"resourceVersion": workload.version, "labels": labels, "annotations": annotations});
    let Some(count) = replicas else { return Write::Merge(json!({"metadata": metadata})) };
    let value = if workload.id.kind == WorkloadKind::CronJob { json!(count == 0) } else { json!(count) };
    let fields = workload.id.kind.count_path().trim_start_matches('.').rsplit('.');
    let mut patch = fields.fold(value, |inner, field| json!({field: inner}));
    patch["metadata"] = metadata;
    Write::Merge(patch)
}
