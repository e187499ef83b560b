//! The scaler's I/O: watches in, requests out. Every decision is the reconciler's.

use std::sync::Arc;

use futures::StreamExt;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{Settings, effect::Effect, feed, reconciler::Reconciler, resource::Resource};
use crate::{
    api::Id,
    clock::Now,
    cluster::{Cluster, Error, Events, ObjectRef, Version},
    metrics::Metrics,
    workload::WorkloadId,
};

/// How many watch events are taken in before the next reconcile.
const BATCH: usize = 256;

/// The result of an effect.
enum Answer {
    Write(WorkloadId, Result<Version, Error>),
    WriteStatus(Id, Result<(), Error>),
    Read(Id, Result<Box<Resource>, Error>),
}

/// Runs until it is dropped.
pub async fn run(cluster: Cluster, events: Events, metrics: Arc<Metrics>, settings: Settings) {
    let mut updates = feed::watch(&cluster).ready_chunks(BATCH);
    let mut reconciler = Reconciler::new(settings, metrics, Now::read());
    let mut requests = JoinSet::new();
    loop {
        while let Some(effect) = reconciler.poll_effect(Now::read()) {
            start(effect, cluster.clone(), &events, &mut requests);
        }
        let timeout = reconciler.poll_timeout();
        tokio::select! {
            Some(batch) = updates.next() => {
                let now = Now::read();
                for update in batch {
                    reconciler.handle_update(update, now);
                }
            }
            Some(answer) = requests.join_next() => match answer {
                Ok(answer) => deliver(answer, &mut reconciler),
                // The reconciler would wait for that answer for ever, so the whole controller starts again.
                Err(_) => return,
            },
            () = sleep_until(timeout.unwrap_or_else(Instant::now)), if timeout.is_some() => {}
        }
    }
}

fn start(effect: Effect, cluster: Cluster, events: &Events, requests: &mut JoinSet<Answer>) {
    match effect {
        Effect::Event { workload, uid, event } => events.publish(workload.object_ref(), &uid, "Scale", event),
        Effect::Write(request) => {
            requests.spawn(async move {
                let result = cluster.write(request.object_ref(), request.write.clone()).await;
                Answer::Write(request.workload, result)
            });
        }
        Effect::WriteStatus(id, write) => {
            requests.spawn(async move {
                let result = cluster.write(ObjectRef::of(&id), write).await;
                Answer::WriteStatus(id, result.map(drop))
            });
        }
        Effect::Read(id) => {
            requests.spawn(async move {
                let result = cluster.get(ObjectRef::of(&id)).await;
                let resource = result.map(|raw| Box::new(Resource::new(id.kind, raw)));
                Answer::Read(id, resource)
            });
        }
    }
}

fn deliver(answer: Answer, reconciler: &mut Reconciler) {
    let now = Now::read();
    match answer {
        Answer::Write(id, result) => reconciler.handle_write_result(id, result, now),
        Answer::WriteStatus(id, result) => reconciler.handle_status_result(id, result, now),
        Answer::Read(id, result) => reconciler.handle_read_result(&id, result, now),
    }
}
