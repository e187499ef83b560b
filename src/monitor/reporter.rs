//! Keeps a resource's status in step with its pinger's reports, and raises the Events.

use std::time::Duration;

use futures::FutureExt;
use jiff::Timestamp;
use serde_json::{Value, json};
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{Context, report::Report};
use crate::{
    api::{Id, Reason, Status},
    cluster::{Error, ObjectRef, Observed, Version, Write, backoff},
    metrics::Controller,
};

/// Most first pings are answered by then, which saves a write.
const PENDING_AFTER: Duration = Duration::from_secs(1);
/// How long a write's echo in the watch is waited for.
const ECHO: Duration = Duration::from_secs(5);

pub async fn run(
    id: &Id,
    uid: &str,
    context: &Context,
    mut observed: watch::Receiver<Observed>,
    mut reports: watch::Receiver<Report>,
) {
    let mut failures = 0;
    loop {
        let (due, pending) = {
            let (observed, report) = (observed.borrow_and_update(), reports.borrow_and_update());
            (is_due(&report, &observed), report.reason == Reason::Pending)
        };
        if !due {
            tokio::select! {
                Ok(()) = observed.changed() => continue,
                Ok(()) = reports.changed() => continue,
                else => return,
            }
        }
        if pending && timeout(PENDING_AFTER, reports.changed()).await.is_ok() {
            continue;
        }
        match write(id, uid, context, &mut observed, &reports).boxed().await {
            Ok(false) => {}
            Err(error) if !error.is_outdated() => {
                context.pingers.metrics.request_failed(Controller::Monitor);
                if failures == 0 {
                    let Id { kind, namespace, name } = id;
                    tracing::warn!(kind = kind.as_str(), namespace, name, %error, "cannot write the status");
                }
                failures += 1;
                sleep(backoff(failures, Duration::from_secs(5))).await;
            }
            // Each write is guarded by the version, so the next change in the watch is ours, or the one that beat it.
            Ok(true) | Err(_) => {
                failures = 0;
                let _ = timeout(ECHO, observed.changed()).await;
            }
        }
    }
}

/// A report about an older spec is about to be replaced.
fn is_due(report: &Report, observed: &Observed) -> bool {
    report.generation >= observed.generation && report.differs_from(&Report::from(&observed.status))
}

/// Returns whether there was still something to write when its turn came.
async fn write(
    id: &Id,
    uid: &str,
    context: &Context,
    observed: &mut watch::Receiver<Observed>,
    reports: &watch::Receiver<Report>,
) -> Result<bool, Error> {
    let _turn = context.requests.acquire().await;
    let (patch, events) = {
        let (observed, report) = (observed.borrow_and_update(), reports.borrow());
        if !is_due(&report, &observed) {
            return Ok(false);
        }
        let status = report.status(&observed.status, Timestamp::now());
        (patch(&observed.version, &observed.status, &status), report.events(&Report::from(&observed.status)))
    };
    let object_ref = ObjectRef::of(id);
    context.cluster.write(object_ref, Write::Status(patch)).await?;
    for event in events {
        context.events.publish(object_ref, uid, "Ping", event);
    }
    Ok(true)
}

/// The scaler's field never differs, so it is never in it.
fn patch(version: &Version, old: &Status, new: &Status) -> Value {
    json!({"metadata": {"resourceVersion": version}, "status": changes(json!(old), json!(new))})
}

/// A merge patch: the fields that differ, at any depth, with null for those that go.
fn changes(old: Value, new: Value) -> Value {
    match (old, new) {
        (Value::Object(old), Value::Object(mut fields)) => {
            for (name, before) in old {
                let after = fields.remove(&name).unwrap_or_default();
                if after != before {
                    fields.insert(name, changes(before, after));
                }
            }
            Value::Object(fields)
        }
        (_, new) => new,
    }
}
