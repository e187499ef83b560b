//! The scaler's cache of the cluster, and who depends on what in it.

use std::collections::{BTreeMap, HashMap, HashSet};

use kube::core::SelectorExt;

use super::resource::{DependencyPolicy, Resource, pooler_id};
use crate::{
    api::{Dependents, Id, names::*},
    cluster::{
        Event,
        services::{Service, ServiceKey, Services},
    },
    workload::{Workload, WorkloadId, WorkloadKind, keda::ScaledObject, reference},
};

/// How many dependents status names.
pub const MOST_NAMES: usize = 20;

/// A map whose values are sets, with no empty set in it. Most have one member, so each is a sorted list.
struct Many<K, V>(HashMap<K, Vec<V>>);

impl<K, V> Default for Many<K, V> {
    fn default() -> Self {
        Many(HashMap::new())
    }
}

impl<K: std::hash::Hash + Eq, V: Ord + Clone> Many<K, V> {
    fn set(&mut self, key: K, value: &V, present: bool) {
        if present {
            let values = self.0.entry(key).or_insert_with(|| Vec::with_capacity(1));
            if let Err(place) = values.binary_search(value) {
                values.insert(place, value.clone());
            }
        } else if let Some(values) = self.0.get_mut(&key)
            && let Ok(place) = values.binary_search(value)
        {
            values.remove(place);
            if values.is_empty() {
                self.0.remove(&key);
            }
        }
    }

    fn get(&self, key: &K) -> impl Iterator<Item = &V> + use<'_, K, V> {
        self.0.get(key).into_iter().flatten()
    }
}

#[derive(Default)]
pub struct Index {
    workloads: BTreeMap<WorkloadId, Box<Workload>>,
    resources: HashMap<Id, Box<Resource>>,
    services: Services,
    /// By namespace and name.
    scaled_objects: HashMap<(String, String), ScaledObject>,
    scaled_by: Many<WorkloadId, String>,
    /// The workloads whose annotations name a resource, whether or not it exists.
    named_by: Many<Id, WorkloadId>,
    /// The resources that list a workload, whether or not it exists.
    listed_by: Many<WorkloadId, Id>,
    /// The resources whose pooler has this name, whether or not it exists.
    pooled_by: Many<WorkloadId, Id>,
    /// By namespace: the resources that have a selector.
    selecting: Many<String, Id>,
    /// By namespace and Secret.
    bound: Many<(String, String), Id>,
    /// Who depends on what, as of the last [`Index::link`] of each workload.
    dependencies: BTreeMap<WorkloadId, Vec<Id>>,
    dependents: Many<Id, WorkloadId>,
    /// The Services that the API server needs, by what it needs them for.
    api_backends: BTreeMap<String, Vec<ServiceKey>>,
    /// Rises with each change of who may depend on what, or serve it.
    revision: u64,
    /// The one namespace that has been listed, if the others have not.
    pub only_namespace: Option<String>,
    /// The resources of other namespaces that have been asked for by name, whether or not they exist.
    pub looked_up: HashSet<Id>,
}

impl Index {
    pub fn workload(&self, id: &WorkloadId) -> Option<&Workload> {
        self.workloads.get(id).map(Box::as_ref)
    }

    /// The workload, unless it is gone or being deleted.
    pub fn live_workload(&self, id: &WorkloadId) -> Option<&Workload> {
        self.workload(id).filter(|workload| !workload.deleting)
    }

    pub fn workloads(&self) -> impl Iterator<Item = &Workload> {
        self.workloads.values().map(Box::as_ref)
    }

    pub fn resource(&self, id: &Id) -> Option<&Resource> {
        self.resources.get(id).map(Box::as_ref)
    }

    pub fn resources(&self) -> impl Iterator<Item = &Resource> {
        self.resources.values().map(Box::as_ref)
    }

    pub fn has_dependents(&self, id: &Id) -> bool {
        self.dependents.get(id).next().is_some()
    }

    /// As of each workload's last [`Index::link`]. The resource's own pooler is not among them.
    pub fn dependents_of<'a>(&'a self, id: &Id) -> impl Iterator<Item = &'a Workload> + use<'a> {
        let pooler = self.resource(id).and_then(|resource| self.pooler_of(resource)).map(|pooler| &pooler.id);
        self.dependents
            .get(id)
            .filter(move |dependent| pooler != Some(dependent))
            .filter_map(|dependent| self.workload(dependent))
    }

    /// The Deployment of the resource's shared pool.
    pub fn pooler_of(&self, resource: &Resource) -> Option<&Workload> {
        let id = resource.policy.has_pooler.then(|| pooler_id(&resource.id))?;
        self.workload(&id).filter(|workload| resource.is_pooled_by(workload))
    }

    /// The resources whose condition Drained the workload counts for: its dependencies, and the one whose pooler it is.
    pub fn surveyed_by<'a>(&'a self, id: &'a WorkloadId) -> impl Iterator<Item = &'a Resource> {
        self.dependencies_of(id).iter().chain(self.pooled_by.get(id)).filter_map(|id| self.resource(id))
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// As of the workload's last [`Index::link`].
    pub fn dependencies_of(&self, id: &WorkloadId) -> &[Id] {
        self.dependencies.get(id).map_or(&[], Vec::as_slice)
    }

    /// The same, as far as they still exist.
    pub fn resources_of<'a>(&'a self, id: &WorkloadId) -> impl Iterator<Item = &'a Resource> + use<'a> {
        self.dependencies_of(id).iter().filter_map(|id| self.resource(id))
    }

    pub fn service(&self, key: &ServiceKey) -> Option<&Service> {
        self.services.get(key)
    }

    /// The Services that the resource's pings go to. One may come twice.
    pub fn services_of<'a>(&'a self, resource: &'a Resource) -> impl Iterator<Item = &'a ServiceKey> {
        let DependencyPolicy { hosts, servers, .. } = &resource.policy;
        let named = hosts.iter().filter_map(|host| Some(self.services.resolve(host, &resource.id.namespace)?.key));
        named.chain(servers.iter().map(|server| &server.key))
    }

    /// Each Service that the API server needs, and what for.
    pub fn api_backends(&self) -> impl Iterator<Item = (&ServiceKey, &str)> {
        self.api_backends
            .iter()
            .flat_map(|(name, services)| services.iter().map(move |service| (service, name.as_str())))
    }

    pub fn set_api_backends(&mut self, name: String, services: Vec<ServiceKey>) {
        let old = self.api_backends.remove(&name).unwrap_or_default();
        self.revision += u64::from(old != services);
        if !services.is_empty() {
            self.api_backends.insert(name, services);
        }
    }

    pub fn scaled_objects_of<'a>(&'a self, id: &'a WorkloadId) -> impl Iterator<Item = &'a ScaledObject> {
        self.scaled_by.get(id).filter_map(|name| self.scaled_objects.get(&(id.namespace.clone(), name.clone())))
    }

    pub fn set_workload(&mut self, id: &WorkloadId, mut workload: Option<Workload>) {
        let old = self.workloads.remove(id);
        if let Some((old, new)) = old.as_ref().zip(workload.as_mut()) {
            new.pods.remember(old.pods);
        }
        if old.as_ref().zip(workload.as_ref()).is_none_or(|(old, new)| !old.is_wired_like(new)) {
            self.revision += 1;
        }
        let named = |workload: Option<&Workload>| -> Vec<Id> {
            let references = workload.into_iter().flat_map(reference::all_of).filter_map(|(_, _, read)| read);
            references.flat_map(|reference| reference.candidates().collect::<Vec<_>>()).collect()
        };
        let (before, after) = (named(old.as_deref()), named(workload.as_ref()));
        if before != after {
            before.into_iter().for_each(|named| self.named_by.set(named, id, false));
            after.into_iter().for_each(|named| self.named_by.set(named, id, true));
        }
        self.workloads.extend(workload.map(|workload| (id.clone(), Box::new(workload))));
    }

    /// Returns the workloads that the change may bear on.
    pub fn set_resource(&mut self, id: &Id, resource: Option<Resource>) -> Vec<WorkloadId> {
        let old = self.resources.remove(id).map(|old| old.policy);
        let (old, new) = (old.as_ref(), resource.as_ref().map(|new| &new.policy));
        if old.zip(new).is_none_or(|(old, new)| !old.is_wired_like(new)) {
            self.revision += 1;
        }
        let mut affected = Vec::new();
        if old != new {
            for (policy, present) in [(old, false), (new, true)] {
                if policy.is_some_and(|policy| policy.selector.is_some()) {
                    self.selecting.set(id.namespace.clone(), id, present);
                }
                if policy.is_some_and(|policy| policy.has_pooler) {
                    self.pooled_by.set(pooler_id(id), id, present);
                    affected.push(pooler_id(id));
                }
                if let Some(secret) = policy.and_then(|policy| policy.binding.clone()) {
                    self.bound.set((id.namespace.clone(), secret), id, present);
                }
            }
            if !old
                .into_iter()
                .flat_map(DependencyPolicy::listed)
                .eq(new.into_iter().flat_map(DependencyPolicy::listed))
            {
                for (policy, present) in [(old, false), (new, true)] {
                    let entries = policy.into_iter().flat_map(DependencyPolicy::listed);
                    for workload in entries.filter_map(|entry| WorkloadId::parse(entry, &id.namespace)) {
                        self.listed_by.set(workload.clone(), id, present);
                        affected.push(workload);
                    }
                }
            }
            affected.extend(self.dependents.get(id).chain(self.named_by.get(id)).cloned());
            let reach = |policy: Option<&DependencyPolicy>| {
                policy.map(|policy| (policy.selector.clone(), policy.binding.clone())).unwrap_or_default()
            };
            if let Some(new) = resource.as_ref().filter(|_| reach(old) != reach(new)) {
                affected.extend(self.in_namespace(&id.namespace).filter(|w| reaches(new, w)).map(|w| w.id.clone()));
            }
        }
        self.resources.extend(resource.map(|resource| (id.clone(), Box::new(resource))));
        affected
    }

    /// Returns the workloads that the change may bear on.
    pub fn set_service(&mut self, namespace: String, name: String, service: Option<Service>) -> Vec<WorkloadId> {
        if !self.services.set((namespace.clone(), name), service) {
            return Vec::new();
        }
        self.revision += 1;
        self.dependencies.keys().filter(|id| id.namespace == namespace).cloned().collect()
    }

    /// Returns the workloads that the change may bear on.
    pub fn set_scaled_object(&mut self, key: (String, String), new: Option<ScaledObject>) -> Vec<WorkloadId> {
        let old = self.scaled_objects.remove(&key);
        let mut affected = Vec::new();
        for (object, present) in [(&old, false), (&new, true)] {
            if let Some(object) = object {
                self.scaled_by.set(object.target.clone(), &object.name, present);
                affected.push(object.target.clone());
            }
        }
        self.scaled_objects.extend(new.map(|new| (key, new)));
        affected
    }

    pub fn in_namespace<'a>(&'a self, namespace: &'a str) -> impl Iterator<Item = &'a Workload> {
        let first =
            WorkloadId { namespace: namespace.to_owned(), kind: WorkloadKind::BUILT_IN[0], name: String::new() };
        self.workloads.range(first..).map(|(_, workload)| &**workload).take_while(move |w| w.id.namespace == namespace)
    }

    /// Whether a resource that a workload of this namespace names in this way would be here, if it existed.
    pub fn would_know(&self, name: &str, namespace: &str) -> bool {
        let Some(listed) = &self.only_namespace else { return true };
        reference::Reference::parse(name, namespace).is_none_or(|reference| {
            reference.namespace == *listed || reference.candidates().all(|id| self.looked_up.contains(&id))
        })
    }

    /// What the workload depends on, and what is wrong with how it says so.
    pub fn resolve(&self, workload: &Workload) -> (Vec<&Resource>, Vec<Event>) {
        let (namespace, mut problems) = (&workload.id.namespace, Vec::new());
        let mut found = BTreeMap::new();
        for (annotation, text, reference) in reference::all_of(workload) {
            let shown = text[..text.floor_char_boundary(100)].escape_debug();
            let Some(reference) = reference else {
                let cure = "write name, kind/name or namespace/kind/name, with commas between";
                problems.push(Event::warning("InvalidDependency", format!("{annotation}: \"{shown}\": {cure}")));
                continue;
            };
            let existing = reference.candidates().filter_map(|id| self.resource(&id));
            let admitted: Vec<_> = existing.filter(|resource| resource.admits(namespace)).collect();
            if admitted.is_empty() && self.would_know(text, namespace) {
                // Whether it exists is the other namespace's business.
                let or = match reference.namespace == *namespace {
                    true => String::new(),
                    false => format!(", or its spec.dependents.namespaces does not list {namespace}"),
                };
                let note = format!("{annotation} names {shown}, which does not exist{or}. It stops nothing");
                problems.push(Event::warning("DependencyNotFound", note));
            }
            found.extend(admitted.into_iter().map(|resource| (&resource.id, resource)));
        }
        problems.truncate(8);
        problems.extend(misplaced(workload));
        let bound = workload.secrets.iter().flat_map(|secret| self.bound.get(&(namespace.clone(), secret.clone())));
        let others = self.selecting.get(namespace).chain(bound).filter_map(|id| self.resource(id));
        found.extend(others.filter(|resource| reaches(resource, workload)).map(|resource| (&resource.id, resource)));
        let listing = self.listed_by.get(&workload.id).filter_map(|id| self.resource(id));
        found.extend(listing.map(|resource| (&resource.id, resource)));
        let pooled = self.pooled_by.get(&workload.id).filter_map(|id| self.resource(id));
        found.extend(pooled.filter(|resource| resource.closes_pool(workload)).map(|resource| (&resource.id, resource)));
        if workload.lacks_count && !found.is_empty() {
            let note = format!("it has no count at {}, so it is never stopped; set one", workload.id.kind.count_path());
            problems.push(Event::warning("InvalidSetting", note));
        }
        (found.into_values().collect(), problems)
    }

    /// Records a workload's dependencies. Returns those that it had and those that it has.
    pub fn link(&mut self, id: &WorkloadId, new: Vec<Id>) -> Vec<Id> {
        if self.dependencies_of(id) == new {
            return new;
        }
        let old = self.dependencies.remove(id).unwrap_or_default();
        old.iter().for_each(|resource| self.dependents.set(resource.clone(), id, false));
        new.iter().for_each(|resource| self.dependents.set(resource.clone(), id, true));
        if !new.is_empty() {
            self.dependencies.insert(id.clone(), new.clone());
        }
        [old, new].concat()
    }

    /// What the resource's `status.dependents` should say.
    pub fn summary(&self, id: &Id) -> Dependents {
        let mut summary = Dependents::default();
        for workload in self.dependents_of(id) {
            summary.count += 1;
            summary.stopped += i64::from(workload.is_stopped());
            summary.replicas += i64::from(workload.wanted_replicas());
            if summary.names.len() < MOST_NAMES {
                summary.names.push(workload.id.relative_to(&id.namespace));
            }
        }
        summary
    }

    /// How many workloads this resource keeps stopped.
    pub fn count_stopped_by(&self, id: &Id) -> i64 {
        self.dependents_of(id).filter(|workload| workload.is_stopped() && workload.is_stopped_by(id)).count() as i64
    }
}

/// Whether a resource's selector or binding takes in a workload of its namespace.
fn reaches(resource: &Resource, workload: &Workload) -> bool {
    let uses_binding = resource.policy.binding.as_ref().is_some_and(|secret| workload.secrets.contains(secret));
    resource.policy.selector.as_ref().is_some_and(|selector| selector.matches(&workload.labels))
        || (uses_binding && workload.switch(BINDING_DEPENDENCY) == Ok(true))
}

/// Settings that the user meant to have an effect, and that have none or another.
fn misplaced(workload: &Workload) -> Vec<Event> {
    let mut problems = Vec::new();
    let mut warn = |note: String| problems.push(Event::warning("InvalidSetting", note));
    for name in [MANAGED, AUTOSTART, BINDING_DEPENDENCY].into_iter().filter(|name| workload.switch(name).is_err()) {
        let taken_as = name == AUTOSTART;
        warn(format!("{name} must be \"true\" or \"false\"; it is taken as \"{taken_as}\""));
    }
    workload.misspellings.iter().for_each(|misspelling| warn(misspelling.describe()));
    if let Err(problem) = workload.stop_after()
        && workload.misspellings.iter().all(|misspelling| misspelling.meant != STOP_AFTER)
    {
        warn(format!("{STOP_AFTER} {problem}; this workload is not stopped until that is corrected"));
    }
    if workload.labels.contains_key(DEPENDS_ON) && !workload.annotations.contains_key(DEPENDS_ON) {
        warn(format!("{DEPENDS_ON} is a label here, and has no effect; make it an annotation"));
    }
    if workload.annotations.get(DEPENDS_ON).is_some_and(|list| reference::entries(list).count() > reference::MOST) {
        warn(format!("{DEPENDS_ON} has more than {} entries, and the rest have no effect", reference::MOST));
    }
    problems
}
