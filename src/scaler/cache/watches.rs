//! Which of the scaler's watches fail. Each holds up only its own kind, in its own namespace.

use std::collections::BTreeMap;

use super::resource::Resource;
use crate::{
    api::{Id, Kind},
    cluster::WatchStatus,
    workload::{Workload, WorkloadId, WorkloadKind, reference::Reference},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Watched {
    Workloads(WorkloadKind),
    Resources(Kind),
    Services,
    ScaledObjects,
}

impl Watched {
    pub fn all() -> impl Iterator<Item = Watched> {
        let workloads = WorkloadKind::all().into_iter().map(Watched::Workloads);
        let resources = Kind::ALL.map(Watched::Resources);
        workloads.chain(resources).chain([Watched::Services, Watched::ScaledObjects])
    }
}

#[derive(Default)]
pub struct Watches {
    /// For each watch that fails, by its kind and its namespace: whether it has ever been listed.
    failing: BTreeMap<(Watched, Option<String>), bool>,
    /// Whether the API server's own Services have been listed. Only stops wait for that.
    pub knows_api_backends: bool,
}

impl Watches {
    /// With no namespace, the watch is of all.
    pub fn set(&mut self, watched: Watched, namespace: Option<String>, health: WatchStatus) {
        match health {
            // With no CustomResourceDefinition there are no such objects, so the cache is complete.
            WatchStatus::Working | WatchStatus::NotInstalled => self.failing.remove(&(watched, namespace)),
            WatchStatus::Failing { was_listed } => self.failing.insert((watched, namespace), was_listed),
        };
    }

    fn failure(&self, watched: Watched, namespace: &str) -> Option<bool> {
        if self.failing.is_empty() {
            return None;
        }
        self.failing.get(&(watched, None)).or_else(|| self.failing.get(&(watched, Some(namespace.to_owned())))).copied()
    }

    fn fails(&self, watched: Watched, namespace: &str) -> bool {
        self.failure(watched, namespace).is_some()
    }

    fn is_unlisted(&self, watched: Watched, namespace: &str) -> bool {
        self.failure(watched, namespace) == Some(false)
    }

    /// Whether the cache may be behind on the workload itself.
    pub fn misses_workload(&self, id: &WorkloadId) -> bool {
        self.fails(Watched::Workloads(id.kind), &id.namespace)
    }

    pub fn misses_resource(&self, id: &Id) -> bool {
        self.fails(Watched::Resources(id.kind), &id.namespace)
    }

    /// Whether some Connections or Datasources have never been seen, so that a name may match one after all.
    pub fn hides_resources(&self) -> bool {
        self.failing.iter().any(|((watched, _), was_listed)| matches!(watched, Watched::Resources(_)) && !was_listed)
    }

    pub fn hides_workloads(&self) -> bool {
        self.failing.keys().any(|(watched, _)| matches!(watched, Watched::Workloads(_)))
    }

    /// Whether what stopped the workload may be a resource that has never been seen.
    pub fn hides_stopped_by(&self, workload: &Workload) -> bool {
        let namespace = &workload.id.namespace;
        if workload.stopped_by().next().is_none() {
            return Kind::ALL.into_iter().any(|kind| self.is_unlisted(Watched::Resources(kind), namespace));
        }
        let mut named = workload.stopped_by().filter_map(|name| Reference::parse(name, namespace));
        named.any(|reference| {
            reference.candidates().any(|id| self.is_unlisted(Watched::Resources(id.kind), &id.namespace))
        })
    }

    /// Whether a count of the resource's dependents would leave some out.
    pub fn hides_dependents(&self, resource: &Id) -> bool {
        WorkloadKind::BUILT_IN.into_iter().any(|kind| self.is_unlisted(Watched::Workloads(kind), &resource.namespace))
    }

    /// Whether the cache may be behind on a workload that may depend on the resource.
    pub fn misses_dependents(&self, resource: &Resource) -> bool {
        self.failing.keys().any(|(watched, namespace)| {
            matches!(watched, Watched::Workloads(_)) && namespace.as_ref().is_none_or(|name| resource.admits(name))
        })
    }

    /// Whether the Services and ScaledObjects around a workload are known well enough to stop it.
    pub fn shows_surroundings(&self, id: &WorkloadId) -> bool {
        !self.fails(Watched::Services, &id.namespace) && !self.fails(Watched::ScaledObjects, &id.namespace)
    }
}
