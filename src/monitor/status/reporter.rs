//! Keeps a resource's status in step with its pinger's reports, and raises the Events and the messages.

use std::time::Duration;

use futures::FutureExt;
use jiff::Timestamp;
use tokio::time::{sleep, timeout};

use super::{patch, report::Report};
use crate::{
    api::{Id, Reason},
    cluster::{Error, ObjectRef, Observed, backoff},
    latest,
    metrics::Controller,
    monitor::context::Context,
};

/// Most first pings are answered by then, which saves a write.
const PENDING_AFTER: Duration = Duration::from_secs(1);
/// How long the watch is waited for, to show a write.
const WATCH_TIMEOUT: Duration = Duration::from_secs(5);
/// How often the fields that the API server has dropped are sent again, in case the CRDs have been upgraded.
const RESEND_DROPPED: Duration = Duration::from_secs(60);

pub async fn run(
    id: &Id,
    uid: &str,
    context: &Context,
    mut observed: latest::Receiver<Observed>,
    mut reports: latest::Receiver<Report>,
) {
    let mut failures = 0;
    loop {
        if !patch::is_due(&reports.borrow_and_update(), &observed.borrow_and_update()) {
            tokio::select! {
                Ok(()) = observed.changed() => continue,
                Ok(()) = reports.changed() => continue,
                else => return,
            }
        }
        // Boxed, so that a resource that waits takes little memory.
        update(id, uid, context, &mut observed, &mut reports, &mut failures).boxed().await;
    }
}

/// One try at a write, and the wait that must follow it. `failures` counts those in a row that failed.
async fn update(
    id: &Id,
    uid: &str,
    context: &Context,
    observed: &mut latest::Receiver<Observed>,
    reports: &mut latest::Receiver<Report>,
    failures: &mut u32,
) {
    let is_pending = reports.borrow().reason == Reason::Pending;
    if is_pending && timeout(PENDING_AFTER, reports.changed()).await.is_ok() {
        return;
    }
    // A request's state is large, and many resources may be waiting for their turn.
    let turn = context.requests.take(&id.namespace).await;
    let result = write(id, uid, context, observed, reports).boxed().await;
    drop(turn);
    match result {
        Ok(None) => {}
        Err(error) if !error.is_outdated() => {
            context.pingers.metrics.request_failed(Controller::Monitor);
            if *failures == 0 {
                let Id { kind, namespace, name } = id;
                tracing::warn!(kind = kind.as_str(), namespace, name, %error, "cannot write the status");
            }
            *failures += 1;
            sleep(error.pause(backoff(*failures, Duration::from_secs(5)))).await;
        }
        // Each write is guarded by the version, so the next change in the watch is ours, or the one that beat it.
        result => {
            *failures = 0;
            let _ = timeout(WATCH_TIMEOUT, observed.changed()).await;
            if let Ok(Some(written)) = result {
                let _ = timeout(RESEND_DROPPED, wait_while_futile(&written, observed, reports)).await;
            }
        }
    }
}

/// Under CRDs that are older than the operator, status never matches the report, and the same write would be repeated
/// without end.
async fn wait_while_futile(
    written: &Report,
    observed: &mut latest::Receiver<Observed>,
    reports: &mut latest::Receiver<Report>,
) {
    loop {
        let is_same_report = !reports.borrow_and_update().differs_from(written);
        if !is_same_report || !patch::lacks_only_newer_fields(written, &observed.borrow_and_update()) {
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
    observed: &mut latest::Receiver<Observed>,
    reports: &latest::Receiver<Report>,
) -> Result<Option<Box<Report>>, Error> {
    let report = Box::new(reports.borrow().clone());
    let update = patch::update(&report, &observed.borrow_and_update(), Timestamp::now());
    let Some(patch::Update { write, events, notices }) = update else { return Ok(None) };
    let object_ref = ObjectRef::of(id);
    context.cluster.write(object_ref, write).await?;
    for event in events {
        context.events.publish(object_ref, uid, "Ping", event);
    }
    for notice in notices {
        context.events.notify(object_ref, notice);
    }
    Ok(Some(report))
}
