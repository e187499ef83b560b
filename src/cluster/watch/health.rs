//! How one kind's watches are doing in all namespaces, for `/readyz` and the metrics.

use std::{collections::HashMap, sync::Arc};

use super::change::WatchStatus;
use crate::{
    cluster::{
        Cluster,
        readiness::{Readiness, Waiting},
    },
    metrics::Metrics,
};

pub struct WatchHealth {
    plural: String,
    namespaces: usize,
    /// Whether each works, for those whose first list has ended.
    works: HashMap<Option<String>, bool>,
    readiness: Readiness,
    waiting: Option<Waiting>,
    metrics: Option<Arc<Metrics>>,
}

impl WatchHealth {
    pub fn new(cluster: &Cluster, plural: String, namespaces: usize) -> WatchHealth {
        let mut health = WatchHealth {
            plural,
            namespaces,
            works: HashMap::new(),
            readiness: cluster.readiness.clone(),
            waiting: None,
            metrics: cluster.metrics.clone(),
        };
        health.publish(0);
        health
    }

    /// Returns whether that was the last namespace to end its first list.
    pub fn set(&mut self, namespace: &Option<String>, health: WatchStatus) -> bool {
        let failing_before = self.failing();
        let is_first = self.works.insert(namespace.clone(), health == WatchStatus::Working).is_none();
        self.publish(self.failing() - failing_before);
        is_first && self.works.len() == self.namespaces
    }

    fn failing(&self) -> i64 {
        self.works.values().filter(|works| !**works).count() as i64
    }

    /// A process that works for some namespaces is ready, so that one that is lost holds up no upgrade and no scrape.
    fn publish(&mut self, more_failing: i64) {
        if let Some(metrics) = &self.metrics {
            metrics.add_failing_watches(&self.plural, more_failing);
        }
        let is_ready = self.works.len() == self.namespaces && self.works.values().any(|works| *works);
        if is_ready {
            self.waiting = None;
        } else if self.waiting.is_none() {
            self.waiting = Some(self.readiness.wait_for(format!("the list of {}", self.plural)));
        }
    }
}

impl Drop for WatchHealth {
    fn drop(&mut self) {
        if let Some(metrics) = &self.metrics {
            metrics.add_failing_watches(&self.plural, -self.failing());
        }
    }
}
