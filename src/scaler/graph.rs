//! Who depends on what, as `towline status` shows it. It is worked out as the scaler does, so the two agree.

use std::collections::{BTreeMap, BTreeSet};

use super::{index::Index, resource::Resource};
use crate::{
    api::{Id, Status},
    cluster::RawResource,
    workload::{Labels, RawWorkload, Workload, WorkloadId},
};

#[derive(Default)]
pub struct DependencyGraph {
    index: Index,
    resources: BTreeMap<Id, (Labels, Status)>,
}

pub struct Tree<'a> {
    pub branches: Vec<Node<'a>>,
    /// Stopped workloads that depend on none of those resources.
    pub strays: Vec<&'a Workload>,
}

/// A resource, with its dependents.
pub struct Node<'a> {
    pub id: &'a Id,
    pub labels: &'a Labels,
    pub status: &'a Status,
    pub dependents: Vec<&'a Workload>,
}

impl DependencyGraph {
    pub fn set_resource(&mut self, id: Id, raw: Option<RawResource>) {
        if let Some(raw) = &raw {
            let labels = raw.metadata.labels.clone().unwrap_or_default();
            let status = serde_json::from_value(raw.status.clone().unwrap_or_default()).unwrap_or_default();
            self.resources.insert(id.clone(), (labels, status));
        } else {
            self.resources.remove(&id);
        }
        self.index.set_resource(&id, raw.map(|raw| Resource::new(id.kind, raw)));
    }

    /// The Leases of the monitors that found a resource Down, as `namespace/name`.
    pub fn named_leases(&self) -> BTreeSet<String> {
        let outages = self.resources.values().filter_map(|(_, status)| status.outage.as_ref());
        outages.map(|outage| outage.monitor.lease.clone()).filter(|lease| !lease.is_empty()).collect()
    }

    pub fn set_workload(&mut self, id: &WorkloadId, raw: Option<RawWorkload>) {
        self.index.set_workload(id, raw.map(|raw| Workload::new(id.kind, raw)));
    }

    pub fn tree(&self) -> Tree<'_> {
        let (mut dependents, mut strays) = (BTreeMap::<Id, Vec<_>>::new(), Vec::new());
        for workload in self.index.workloads() {
            let (dependencies, _) = self.index.resolve(workload);
            if dependencies.is_empty() && workload.is_stopped() {
                strays.push(workload);
            }
            dependencies.into_iter().for_each(|dependency| dependents.entry(dependency.id).or_default().push(workload));
        }
        let mut branches = Vec::new();
        for (id, (labels, status)) in &self.resources {
            branches.push(Node { id, labels, status, dependents: dependents.remove(id).unwrap_or_default() });
        }
        Tree { branches, strays }
    }
}
