//! The patches of a workload. A count and its label always change together, guarded by the version.

use serde_json::{Value, json};

use super::{id::WorkloadKind, model::Workload};
use crate::{api::names::*, cluster::Write};

/// Saves the count and goes to zero.
pub fn stop(workload: &Workload, save: i32, stopped_by: &str) -> Write {
    let saved = (workload.id.kind != WorkloadKind::CronJob).then(|| save.to_string());
    change(workload, json!({STOPPED: "true", SAVED_REPLICAS: saved}), json!(stopped_by), Some(0))
}

/// Brings the marks of a stopped workload up to date, and leaves both counts alone.
pub fn relabel(workload: &Workload, stopped_by: &str) -> Write {
    change(workload, json!({STOPPED: "true"}), json!(stopped_by), None)
}

/// Removes towline's marks, and sets the count if one is given.
pub fn release(workload: &Workload, replicas: Option<i32>) -> Write {
    change(workload, json!({STOPPED: null, SAVED_REPLICAS: null}), Value::Null, replicas)
}

fn change(workload: &Workload, labels: Value, stopped_by: Value, replicas: Option<i32>) -> Write {
    let metadata =
        json!({"resourceVersion": workload.version, "labels": labels, "annotations": {STOPPED_BY: stopped_by}});
    Write::Merge(match (replicas, workload.id.kind) {
        (None, _) => json!({"metadata": metadata}),
        (Some(count), WorkloadKind::CronJob) => json!({"metadata": metadata, "spec": {"suspend": count == 0}}),
        (Some(count), _) => json!({"metadata": metadata, "spec": {"replicas": count}}),
    })
}
