//! Writes each resource's `status.dependents`.

use std::{collections::HashSet, time::Duration};

use serde_json::json;
use tokio::{task::JoinSet, time::Instant};

use super::{index::Index, queue::Queue};
use crate::{
    api::Id,
    cluster::{Cluster, Error, ObjectRef, Write},
    metrics::{Controller, Metrics},
};

/// The changes of many dependents make one write.
const GATHER: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 8;

#[derive(Default)]
pub struct Summaries {
    queue: Queue<Id>,
    queued: HashSet<Id>,
    writing: HashSet<Id>,
    writes: JoinSet<(Id, Result<(), Error>)>,
}

impl Summaries {
    /// The resource's summary may be out of date.
    pub fn touch(&mut self, id: Id) {
        self.after(GATHER, id);
    }

    fn after(&mut self, pause: Duration, id: Id) {
        if self.queued.insert(id.clone()) {
            self.queue.push_at(Instant::now() + pause, id);
        }
    }

    pub fn next_time(&self) -> Option<Instant> {
        self.queue.next_time().filter(|_| self.writes.len() < AT_ONCE)
    }

    pub fn write_due(&mut self, index: &Index, cluster: &Cluster) {
        while self.writes.len() < AT_ONCE
            && let Some(id) = self.queue.pop(Instant::now())
        {
            self.queued.remove(&id);
            let summary = index.summary(&id);
            if self.writing.contains(&id) {
                self.touch(id);
            } else if index.resource(&id).is_some_and(|resource| resource.dependents != summary) {
                let (mut dependents, cluster) = (json!(summary), cluster.clone());
                dependents["names"] = json!(Some(summary.names).filter(|names| !names.is_empty()));
                self.writing.insert(id.clone());
                self.writes.spawn(async move {
                    let object_ref = ObjectRef::of(&id);
                    let written =
                        cluster.write(object_ref, Write::Status(json!({"status": {"dependents": dependents}})));
                    let result = written.await.map(drop);
                    (id, result)
                });
            }
        }
    }

    /// Waits for one write to end. With none in flight, it waits for ever.
    pub async fn finish_one(&mut self, metrics: &Metrics) {
        let Some(Ok((id, result))) = self.writes.join_next().await else { return std::future::pending().await };
        self.writing.remove(&id);
        if let Some(error) = result.err().filter(|error| !error.is_not_found()) {
            metrics.request_failed(Controller::Scaler);
            let (kind, namespace, name) = (id.kind.as_str(), &id.namespace, &id.name);
            tracing::warn!(kind, namespace, name, %error, "cannot write status.dependents");
            self.after(RETRY, id);
        }
    }
}
