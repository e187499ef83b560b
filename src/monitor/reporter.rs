//! Keeps a resource's status in step with its pinger's reports, and raises the Events.

use std::time::Duration;

use futures::FutureExt;
use jiff::Timestamp;
use tokio::{
    sync::watch,
    time::{sleep, timeout},
};

use super::{Context, report::Report, status};
use crate::{
    api::{Id, Reason},
    cluster::{Error, ObjectRef, Observed, backoff},
    metrics::Controller,
};

/// Most first pings are answered by then, which saves a write.
const PENDING_AFTER: Duration = Duration::from_secs(1);
/// How long the watch is waited for, to show a write.
const WATCH_PATIENCE: Duration = Duration::from_secs(5);
/// How often the fields that the API server has dropped are sent again, in case the CRDs have been upgraded.
const RESEND_DROPPED: Duration = Duration::from_secs(60);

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
            (status::is_due(&report, &observed), report.reason == Reason::Pending)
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
            Ok(None) => {}
            Err(error) if !error.is_outdated() => {
                context.pingers.metrics.request_failed(Controller::Monitor);
                if failures == 0 {
                    let Id { kind, namespace, name } = id;
                    tracing::warn!(kind = kind.as_str(), namespace, name, %error, "cannot write the status");
                }
                failures += 1;
                sleep(error.pause(backoff(failures, Duration::from_secs(5)))).await;
            }
            // Each write is guarded by the version, so the next change in the watch is ours, or the one that beat it.
            result => {
                failures = 0;
                let _ = timeout(WATCH_PATIENCE, observed.changed()).await;
                if let Ok(Some(written)) = result {
                    let _ =
                        timeout(RESEND_DROPPED, wait_while_futile(&written, &mut observed, &mut reports)).boxed().await;
                }
            }
        }
    }
}

/// Under CRDs that are older than the operator, status never matches the report, and the same write would be repeated
/// without end.
async fn wait_while_futile(
    written: &Report,
    observed: &mut watch::Receiver<Observed>,
    reports: &mut watch::Receiver<Report>,
) {
    loop {
        let is_same_report = !reports.borrow_and_update().differs_from(written);
        if !is_same_report || !status::lacks_only_newer_fields(written, &observed.borrow_and_update()) {
            return;
        }
        tokio::select! {
            Ok(()) = observed.changed() => {}
            Ok(()) = reports.changed() => {}
            else => return,
        }
    }
}

/// Returns the report that it wrote, if there was still something to write when its turn came.
async fn write(
    id: &Id,
    uid: &str,
    context: &Context,
    observed: &mut watch::Receiver<Observed>,
    reports: &watch::Receiver<Report>,
) -> Result<Option<Box<Report>>, Error> {
    let _turn = context.requests.acquire().await;
    let report = Box::new(reports.borrow().clone());
    let update = status::update(&report, &observed.borrow_and_update(), Timestamp::now());
    let Some((patch, events)) = update else { return Ok(None) };
    let object_ref = ObjectRef::of(id);
    context.cluster.write(object_ref, patch).await?;
    for event in events {
        context.events.publish(object_ref, uid, "Ping", event);
    }
    Ok(Some(report))
}
