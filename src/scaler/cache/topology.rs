//! Which workloads serve which resources, and so which could never come back from a stop. Pure, and linear in the size
//! of the graph.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{cycles, cycles::Switches, index::Index, resource::Resource};
use crate::{
    cluster::services::ServiceKey,
    workload::{Workload, WorkloadId},
};

/// The workloads behind each Service that matters.
pub type Servers = BTreeMap<ServiceKey, Vec<WorkloadId>>;

#[derive(Default)]
pub struct Topology {
    /// The revision of the index that this was worked out from.
    pub revision: u64,
    servers: Servers,
    /// The workloads that the API server needs, and what for.
    api_backends: BTreeMap<WorkloadId, String>,
    /// The members of cycles, each with its cycle spelt out.
    cycles: BTreeMap<WorkloadId, String>,
    /// The same, if scaling were on everywhere.
    dry_run_cycles: BTreeMap<WorkloadId, String>,
}

impl Topology {
    pub fn of(index: &Index) -> Topology {
        let of_resources = index.resources().flat_map(|resource| index.services_of(resource));
        let wanted = of_resources.chain(index.api_backends().map(|(service, _)| service)).collect();
        let servers = servers_of(wanted, index);
        let cycles = cycles::members(index, &servers, Switches::AsTheyAre);
        let dry_run_cycles = cycles::members(index, &servers, Switches::AllOn);
        let mut api_backends = BTreeMap::new();
        for (service, backed) in index.api_backends() {
            for id in servers.get(service).into_iter().flatten() {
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
        changed
    }

    /// The workloads behind the Services that the resource's pings go to.
    pub fn servers<'a>(&'a self, resource: &'a Resource, index: &'a Index) -> impl Iterator<Item = &'a Workload> {
        let ids = index.services_of(resource).filter_map(|service| self.servers.get(service)).flatten();
        ids.filter_map(|id| index.live_workload(id))
    }
}

fn servers_of(services: BTreeSet<&ServiceKey>, index: &Index) -> Servers {
    let namespaces: BTreeSet<_> = services.iter().map(|(namespace, _)| namespace).collect();
    let mut by_label: HashMap<(&str, &str, &str), Vec<&Workload>> = HashMap::new();
    for namespace in namespaces {
        for workload in index.in_namespace(namespace) {
            for (name, value) in &workload.pod_labels {
                by_label.entry((namespace, name, value)).or_default().push(workload);
            }
        }
    }
    let mut servers = Servers::new();
    for key in services {
        let Some(service) = index.service(key) else { continue };
        let having = |(name, value): (&String, &String)| {
            by_label.get(&(key.0.as_str(), name.as_str(), value.as_str())).cloned().unwrap_or_default()
        };
        let count = |(name, value): &(&String, &String)| {
            by_label.get(&(key.0.as_str(), name.as_str(), value.as_str())).map_or(0, Vec::len)
        };
        // Only the workloads with the selector's rarest label need to be tried.
        let candidates = service.selector.iter().min_by_key(count).map(having).unwrap_or_default();
        let selected = candidates.into_iter().filter(|workload| service.selects(&workload.pod_labels));
        servers.insert(key.clone(), selected.map(|workload| workload.id.clone()).collect());
    }
    servers
}

#[cfg(test)]
mod tests;
