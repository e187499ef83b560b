//! Who depends on what, as `towline status` shows it. It is worked out as the scaler does, so the two agree.

use std::collections::{BTreeMap, BTreeSet};

use serde::Serialize;

use super::explain::{Explainer, Explanation};
use crate::{
    api::{Id, Status},
    cluster::RawResource,
    scaler::cache::{index::Index, resource::Resource},
    workload::{Labels, RawWorkload, Workload, WorkloadId, WorkloadKind},
};

pub struct DependencyGraph {
    index: Index,
    /// The kinds that the user may not list.
    pub hidden_kinds: Vec<WorkloadKind>,
    resources: BTreeMap<Id, (Labels, Status)>,
}

pub struct Tree<'a> {
    pub branches: Vec<Node<'a>>,
    /// Stopped workloads that depend on none of those resources.
    pub strays: Vec<Dependent<'a>>,
    pub problems: Vec<Problem>,
}

pub struct Dependent<'a> {
    pub workload: &'a Workload,
    pub why: Explanation,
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
}

impl DependencyGraph {
    /// For the objects of one namespace, or of all.
    pub fn new(namespace: Option<String>) -> DependencyGraph {
        let mut index = Index::default();
        index.only_namespace = namespace;
        DependencyGraph { index, hidden_kinds: Vec::new(), resources: BTreeMap::new() }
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
            if dependencies.is_empty() && workload.is_stopped() {
                strays.push(Dependent { workload, why: explainer.explain(None) });
            }
            for &dependency in &dependencies {
                let why = explainer.explain(self.resources.get(&dependency.id).map(|(_, status)| (dependency, status)));
                dependents.entry(dependency.id.clone()).or_default().push(Dependent { workload, why });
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
            branches.push(Node { id, labels, status, dependents: dependents.remove(id).unwrap_or_default() });
            problems.extend(self.unmatched_workloads(id));
        }
        Tree { branches, strays, problems }
    }

    fn unmatched_workloads<'a>(&'a self, id: &'a Id) -> impl Iterator<Item = Problem> {
        let entries = self.index.resource(id).into_iter().flat_map(|resource| &resource.policy.workloads);
        entries.filter_map(|entry| {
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
                message: format!("spec.dependents.workloads names {}, {problem}", entry.escape_debug()),
            })
        })
    }
}
