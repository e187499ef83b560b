//! Who depends on what, as `towline status` shows it. It is worked out as the scaler does, so the two agree.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::{
    explain::{Explainer, Explanation},
    pods::PodsView,
};
use crate::{
    api::{Id, Status},
    cluster::RawResource,
    scaler::cache::{index::Index, resource::Resource},
    workload::{Labels, RawWorkload, Workload, WorkloadId, WorkloadKind, reference},
};

pub struct DependencyGraph {
    index: Index,
    /// The kinds that the user may not list.
    pub hidden_kinds: Vec<WorkloadKind>,
    resources: BTreeMap<Id, (Labels, Status)>,
    /// As in [`Surroundings::hidden`].
    hidden: Vec<String>,
}

/// What has been read of other namespaces, for the graph of one.
#[derive(Clone, Default)]
pub struct Surroundings {
    /// The resources that its workloads name, each unless it does not exist.
    pub resources: Vec<(Id, Option<RawResource>)>,
    /// Workloads that may depend on its resources.
    pub workloads: Vec<Workload>,
    /// What could not be read, a sentence each.
    pub hidden: Vec<String>,
}

impl Surroundings {
    pub fn is_empty(&self) -> bool {
        self.resources.is_empty() && self.workloads.is_empty() && self.hidden.is_empty()
    }
}

pub struct Tree<'a> {
    pub branches: Vec<Node<'a>>,
    /// Stopped workloads that depend on none of those resources.
    pub strays: Vec<Dependent<'a>>,
    pub problems: Vec<Problem>,
    /// What the user may not read, a sentence each.
    pub hidden: Vec<String>,
}

pub struct Dependent<'a> {
    pub workload: &'a Workload,
    pub why: Explanation,
    pub pods: PodsView,
}

/// A name that matches nothing, or a setting that has no effect.
#[derive(Clone, PartialEq, Serialize)]
pub struct Problem {
    /// The object that has it.
    pub kind: &'static str,
    pub namespace: String,
    pub name: String,
    pub reason: &'static str,
    pub message: String,
}

/// A resource, with its dependents.
pub struct Node<'a> {
    pub id: &'a Id,
    pub labels: &'a Labels,
    pub status: &'a Status,
    pub dependents: Vec<Dependent<'a>>,
    /// Whether nothing is scaled for it.
    pub is_dry_run: bool,
}

impl<'a> Node<'a> {
    /// For what needs no dependents.
    pub fn bare(id: &'a Id, labels: &'a Labels, status: &'a Status) -> Node<'a> {
        Node { id, labels, status, dependents: Vec::new(), is_dry_run: status.dependents.dry_run }
    }
}

impl DependencyGraph {
    /// For the objects of one namespace, or of all.
    pub fn new(namespace: Option<String>) -> DependencyGraph {
        let mut index = Index::default();
        index.only_namespace = namespace;
        DependencyGraph { index, hidden_kinds: Vec::new(), resources: BTreeMap::new(), hidden: Vec::new() }
    }

    fn is_listed(&self, namespace: &str) -> bool {
        self.index.only_namespace.as_ref().is_none_or(|listed| listed == namespace)
    }

    /// The resources of other namespaces that the listed workloads name.
    pub fn named_elsewhere(&self) -> BTreeSet<Id> {
        let listed = self.index.workloads().filter(|workload| self.is_listed(&workload.id.namespace));
        let references = listed.flat_map(reference::all_of).filter_map(|(_, _, reference)| reference);
        let elsewhere = references.filter(|reference| !self.is_listed(&reference.namespace));
        elsewhere.flat_map(|reference| reference.candidates().collect::<Vec<_>>()).collect()
    }

    /// The other namespaces in which the listed resources have dependents. `*` is there if status does not name them all.
    pub fn dependent_namespaces(&self) -> BTreeSet<String> {
        let mut namespaces = BTreeSet::new();
        for (id, (_, status)) in self.resources.iter().filter(|(id, _)| self.is_listed(&id.namespace)) {
            let named = status.dependents.names.iter().filter(|name| name.split('/').count() == 3);
            namespaces.extend(named.filter_map(|name| name.split('/').next()).map(str::to_owned));
            if status.dependents.count > status.dependents.names.len() as i64 {
                namespaces.extend(
                    self.index.resource(id).into_iter().flat_map(|resource| resource.policy.namespaces.clone()),
                );
            }
        }
        namespaces.retain(|name| {
            self.index.only_namespace.is_some() && !self.is_listed(name) && (name == "*" || reference::is_name(name))
        });
        namespaces
    }

    /// Replaces all that it has of other namespaces.
    pub fn set_surroundings(&mut self, Surroundings { resources, workloads, hidden }: Surroundings) {
        for id in std::mem::take(&mut self.index.looked_up) {
            self.set_resource(id, None);
        }
        let elsewhere = self.index.workloads().filter(|workload| !self.is_listed(&workload.id.namespace));
        for id in elsewhere.map(|workload| workload.id.clone()).collect::<Vec<_>>() {
            self.index.set_workload(&id, None);
        }
        for (id, raw) in resources {
            self.index.looked_up.insert(id.clone());
            self.set_resource(id, raw);
        }
        for workload in workloads {
            self.index.set_workload(&workload.id.clone(), Some(workload));
        }
        self.hidden = hidden;
    }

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
        let mut dependents = BTreeMap::<Id, Vec<_>>::new();
        let mut strays = Vec::new();
        let mut problems = Vec::new();
        for workload in self.index.workloads() {
            let (dependencies, events) = self.index.resolve(workload);
            let explainer = Explainer::new(workload, &dependencies, &self.index);
            let statuses = dependencies
                .iter()
                .filter_map(|dependency| Some((&dependency.id, &self.resources.get(&dependency.id)?.1)));
            let pods = PodsView::new(workload, &statuses.collect::<Vec<_>>());
            let is_listed = self.is_listed(&workload.id.namespace);
            for &dependency in
                dependencies.iter().filter(|dependency| is_listed || self.is_listed(&dependency.id.namespace))
            {
                let why = explainer.explain(self.resources.get(&dependency.id).map(|(_, status)| (dependency, status)));
                dependents.entry(dependency.id.clone()).or_default().push(Dependent {
                    workload,
                    why,
                    pods: pods.clone(),
                });
            }
            if !is_listed {
                continue;
            }
            if dependencies.is_empty() && workload.is_stopped() {
                strays.push(Dependent { workload, why: explainer.explain(None), pods });
            }
            let WorkloadId { kind, namespace, name } = &workload.id;
            problems.extend(events.into_iter().map(|event| Problem {
                kind: kind.as_str(),
                namespace: namespace.clone(),
                name: name.clone(),
                reason: event.reason,
                message: event.note,
            }));
        }
        let mut branches = Vec::new();
        for (id, (labels, status)) in &self.resources {
            let dependents = dependents.remove(id).unwrap_or_default();
            if self.is_listed(&id.namespace) {
                problems.extend(self.unmatched_workloads(id));
            } else if dependents.is_empty() {
                continue;
            }
            let is_dry_run =
                status.dependents.dry_run || self.index.resource(id).is_some_and(|resource| resource.is_dry_run(true));
            branches.push(Node { id, labels, status, dependents, is_dry_run });
        }
        let mut hidden = self.hidden.clone();
        if !self.hidden_kinds.is_empty() {
            let kinds: Vec<_> = self.hidden_kinds.iter().map(|kind| kind.api_resource().plural.as_str()).collect();
            hidden.insert(0, format!("you may not list {}, so status gives only their names", kinds.join(", ")));
        }
        Tree { branches, strays, problems, hidden }
    }

    fn unmatched_workloads<'a>(&'a self, id: &'a Id) -> impl Iterator<Item = Problem> {
        let policy = self.index.resource(id).map(|resource| &resource.policy).into_iter();
        let lists =
            policy.flat_map(|policy| [("workloads", &policy.workloads), ("maintenanceOnly", &policy.maintenance_only)]);
        lists.flat_map(|(field, list)| list.iter().map(move |entry| (field, entry))).filter_map(|(field, entry)| {
            let problem = match WorkloadId::parse(entry, &id.namespace) {
                None => {
                    "which is not a deployment, statefulset or cronjob, or a kind in --workload-kinds that you may read"
                }
                Some(listed) if self.hidden_kinds.contains(&listed.kind) => return None,
                Some(listed) if self.index.workload(&listed).is_some() => return None,
                Some(_) => "which does not exist",
            };
            Some(Problem {
                kind: id.kind.as_str(),
                namespace: id.namespace.clone(),
                name: id.name.clone(),
                reason: "WorkloadNotFound",
                message: format!("spec.dependents.{field} names {}, {problem}", entry.escape_debug()),
            })
        })
    }
}
