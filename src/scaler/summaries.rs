//! When each resource's `status.dependents` is written, and with what.

use std::{collections::HashSet, time::Duration};

use serde_json::json;
use tokio::time::Instant;

use super::{index::Index, queue::WorkQueue};
use crate::{api::Id, cluster::Write};

/// The changes of many dependents make one write.
const GATHER: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 8;

#[derive(Default)]
pub struct Summaries {
    queue: WorkQueue<Id>,
    writing: HashSet<Id>,
}

impl Summaries {
    /// The resource's summary may be out of date.
    pub fn touch(&mut self, id: Id, now: Instant) {
        self.queue.push_at(now + GATHER, id);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.writing.len() < AT_ONCE { self.queue.next_time() } else { None }
    }

    pub fn poll_write(&mut self, index: &Index, now: Instant) -> Option<(Id, Write)> {
        while self.writing.len() < AT_ONCE {
            let id = self.queue.pop(now)?;
            if self.writing.contains(&id) {
                self.touch(id, now);
                continue;
            }
            let summary = index.summary(&id);
            if index.resource(&id).is_some_and(|resource| resource.dependents != summary) {
                let mut dependents = json!(summary);
                if summary.names.is_empty() {
                    dependents["names"] = json!(null);
                }
                self.writing.insert(id.clone());
                return Some((id, Write::Status(json!({"status": {"dependents": dependents}}))));
            }
        }
        None
    }

    pub fn written(&mut self, id: &Id) {
        self.writing.remove(id);
    }

    pub fn failed(&mut self, id: Id, now: Instant) {
        self.writing.remove(&id);
        self.queue.push_at(now + RETRY, id);
    }
}
