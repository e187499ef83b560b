//! Each resource's dependents that have old Pods: whose turn it is to be restarted, and `status.stalePods`.

use std::collections::{BTreeMap, HashMap};

use super::state::Staleness;
use crate::{
    api::{Id, StalePods},
    scaler::cache::index::MOST_NAMES,
    workload::WorkloadId,
};

/// Status names at most this many different reasons.
const MOST_GROUPS: usize = 20;

/// Nothing while the workload's Pods are yet to be listed.
pub type Entry = Option<Staleness>;

#[derive(Default)]
pub struct Roster {
    by_resource: HashMap<Id, BTreeMap<WorkloadId, Entry>>,
    by_workload: BTreeMap<WorkloadId, Vec<Id>>,
}

impl Roster {
    /// Returns the resources that it changes.
    pub fn set(&mut self, workload: &WorkloadId, entries: Vec<(Id, Entry)>) -> Vec<Id> {
        let mut changed = self.by_workload.remove(workload).unwrap_or_default();
        changed.retain(|resource| entries.iter().all(|(kept, _)| kept != resource));
        for resource in &changed {
            let Some(others) = self.by_resource.get_mut(resource) else { continue };
            others.remove(workload);
            if others.is_empty() {
                self.by_resource.remove(resource);
            }
        }
        for (resource, entry) in entries {
            self.by_workload.entry(workload.clone()).or_default().push(resource.clone());
            let old = self.by_resource.entry(resource.clone()).or_default().insert(workload.clone(), entry.clone());
            if old != Some(entry) {
                changed.push(resource);
            }
        }
        changed
    }

    pub fn workloads(&self) -> impl Iterator<Item = &WorkloadId> {
        self.by_workload.keys()
    }

    fn with_reason(&self, resource: &Id, reason: &'static str) -> impl Iterator<Item = &WorkloadId> + use<'_> {
        let entries = self.by_resource.get(resource).into_iter().flatten();
        entries.filter(move |(_, entry)| entry.as_ref().is_some_and(|stale| stale.reason == reason)).map(|(id, _)| id)
    }

    /// The first that waits for nothing but its turn.
    pub fn next(&self, resource: &Id) -> Option<&WorkloadId> {
        self.with_reason(resource, StalePods::RESTART_PENDING).next()
    }

    /// They go by name for every resource, so two never wait for each other.
    pub fn is_turn_of(&self, workload: &WorkloadId, resource: &Id) -> bool {
        self.next(resource).is_none_or(|first| workload <= first)
            && self.with_reason(resource, StalePods::RESTARTING).all(|other| other == workload)
    }

    /// Nothing while it is too early to say.
    pub fn groups(&self, resource: &Id) -> Option<Vec<StalePods>> {
        let mut groups = BTreeMap::new();
        for (workload, entry) in self.by_resource.get(resource).into_iter().flatten() {
            let stale = entry.as_ref()?;
            let new = || StalePods { reason: stale.reason.into(), message: stale.why.clone(), ..StalePods::default() };
            let group = groups.entry(stale).or_insert_with(new);
            group.count += 1;
            if group.names.len() < MOST_NAMES {
                group.names.push(workload.relative_to(&resource.namespace));
            }
        }
        Some(groups.into_values().take(MOST_GROUPS).collect())
    }
}
