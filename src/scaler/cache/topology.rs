//! Which workloads serve which resources, and so which could never come back from a stop. Pure, and linear in the size
//! of the graph.

use std::collections::{BTreeMap, BTreeSet};

use super::{cycles, cycles::Switches, index::Index, resource::Resource, servers::Servers};
use crate::workload::{Workload, WorkloadId};

#[derive(Default)]
pub struct Topology {
    /// The revision of the index that this was worked out from.
    pub revision: u64,
    pub servers: Servers,
    /// The workloads that the API server needs, and what for.
    api_backends: BTreeMap<WorkloadId, String>,
    /// The members of cycles, each with its cycle spelt out.
    cycles: BTreeMap<WorkloadId, String>,
    /// The same, if scaling were on everywhere.
    dry_run_cycles: BTreeMap<WorkloadId, String>,
}

impl Topology {
    pub fn of(index: &Index) -> Topology {
        let servers = Servers::of(index);
        let cycles = cycles::members(index, &servers, Switches::AsTheyAre);
        let dry_run_cycles = cycles::members(index, &servers, Switches::AllOn);
        let mut api_backends = BTreeMap::new();
        for (service, backed) in index.api_backends() {
            for id in servers.behind(service) {
                api_backends.insert(id.clone(), backed.to_owned());
            }
        }
        Topology { revision: index.revision(), servers, api_backends, cycles, dry_run_cycles }
    }

    /// The webhook configuration or APIService that this workload serves.
    pub fn api_backend(&self, id: &WorkloadId) -> Option<&String> {
        self.api_backends.get(id)
    }

    pub fn cycle(&self, id: &WorkloadId) -> Option<&String> {
        self.cycles.get(id)
    }

    pub fn dry_run_cycle(&self, id: &WorkloadId) -> Option<&String> {
        self.cycle(id).or(self.dry_run_cycles.get(id))
    }

    /// The workloads whose place in it is not what it was.
    pub fn changed_from<'a>(&'a self, old: &'a Topology) -> BTreeSet<&'a WorkloadId> {
        let mut changed = BTreeSet::new();
        for (new, old) in [
            (&self.api_backends, &old.api_backends),
            (&self.cycles, &old.cycles),
            (&self.dry_run_cycles, &old.dry_run_cycles),
        ] {
            changed.extend(new.keys().chain(old.keys()).filter(|id| new.get(id) != old.get(id)));
        }
        let [new, old] = [self, old].map(|topology| topology.servers.all().collect::<BTreeSet<_>>());
        changed.extend(new.symmetric_difference(&old).map(|(_, id)| *id));
        changed
    }

    /// The workloads behind the Services that the resource's pings go to.
    pub fn servers_of<'a>(&'a self, resource: &'a Resource, index: &'a Index) -> impl Iterator<Item = &'a Workload> {
        let ids = index.services_of(resource).flat_map(|service| self.servers.behind(service));
        ids.filter_map(|id| index.live_workload(id))
    }
}

#[cfg(test)]
mod tests;
