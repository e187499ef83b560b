//! Who depends on what, as `towline status` shows it. It is worked out as the scaler does, so the two agree.

use std::collections::BTreeMap;

use super::{index::Index, resource::Resource};
use crate::{
    api::{Id, Status},
    cluster::RawResource,
    workload::{RawWorkload, Workload, WorkloadId},
};

#[derive(Default)]
pub struct DependencyGraph {
    index: Index,
    statuses: BTreeMap<Id, Status>,
}

pub struct Tree<'a> {
    /// Each resource, with its dependents.
    pub branches: Vec<(&'a Id, &'a Status, Vec<&'a Workload>)>,
    /// Stopped workloads that depend on none of those resources.
    pub strays: Vec<&'a Workload>,
}

impl DependencyGraph {
    pub fn set_resource(&mut self, id: Id, raw: Option<RawResource>) {
        let status = raw.as_ref().map(|raw| serde_json::from_value(raw.status.clone().unwrap_or_default()));
        self.index.set_resource(&id, raw.map(|raw| Resource::new(id.kind, raw)));
        match status {
            Some(status) => self.statuses.insert(id, status.unwrap_or_default()),
            None => self.statuses.remove(&id),
        };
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
        let branch = |(id, status)| (id, status, dependents.remove(id).unwrap_or_default());
        Tree { branches: self.statuses.iter().map(branch).collect(), strays }
    }
}
