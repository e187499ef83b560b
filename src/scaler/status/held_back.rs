//! The stops and restores that are held back just now, by resource, for its `status.stops`.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;

use super::waits::{Awaited, Wait};
use crate::{
    api::{HeldBack, Id},
    scaler::{
        cache::index::MOST_NAMES,
        checks::{Blocked, Rule},
    },
    workload::WorkloadId,
};

/// Status names at most this many different reasons.
const MOST_GROUPS: usize = 20;

/// What one workload has to do with one resource.
#[derive(Clone, Default, PartialEq)]
struct Entry {
    /// What is held back and why, if that is to be shown.
    why: Option<(Awaited, Rule, String)>,
    /// From when on it needs a failed ping.
    confirm_at: Option<Timestamp>,
}

#[derive(Default)]
pub struct HeldBackStops {
    by_resource: HashMap<Id, BTreeMap<WorkloadId, Entry>>,
    by_workload: HashMap<WorkloadId, Vec<Id>>,
}

impl HeldBackStops {
    /// `shown` are those that status is to show, out of `all`. Returns the resources that it changes.
    pub fn set(
        &mut self,
        workload: &WorkloadId,
        all: &[(Id, Blocked)],
        shown: &[(Id, Blocked)],
        wait: Option<&Wait>,
    ) -> Vec<Id> {
        let mut entries: BTreeMap<Id, Entry> = BTreeMap::new();
        for (resource, blocked) in shown {
            let why = (Awaited::Stop, blocked.rule, blocked.objection.why.clone());
            entries.entry(resource.clone()).or_default().why = Some(why);
        }
        if let Some(Wait { awaited, rule, why, resources }) = wait {
            for resource in resources {
                entries.entry(resource.clone()).or_default().why = Some((*awaited, *rule, why.clone()));
            }
        }
        for (resource, at) in all.iter().flat_map(|(_, blocked)| &blocked.objection.needs) {
            let confirm_at = &mut entries.entry(resource.clone()).or_default().confirm_at;
            *confirm_at = Some(confirm_at.map_or(*at, |other| other.min(*at)));
        }

        let mut changed = self.by_workload.remove(workload).unwrap_or_default();
        changed.retain(|resource| !entries.contains_key(resource));
        for resource in &changed {
            if let Some(waiting) = self.by_resource.get_mut(resource) {
                waiting.remove(workload);
                if waiting.is_empty() {
                    self.by_resource.remove(resource);
                }
            }
        }
        if !entries.is_empty() {
            self.by_workload.insert(workload.clone(), entries.keys().cloned().collect());
        }
        for (resource, entry) in entries {
            let old = self.by_resource.entry(resource.clone()).or_default().insert(workload.clone(), entry.clone());
            if old != Some(entry) {
                changed.push(resource);
            }
        }
        changed
    }

    /// The workloads that wait on this resource, whether or not they depend on it themselves.
    pub fn waiting_on(&self, resource: &Id) -> impl Iterator<Item = &WorkloadId> {
        self.by_resource.get(resource).into_iter().flat_map(BTreeMap::keys)
    }

    pub fn why(&self, resource: &Id, workload: &WorkloadId, awaited: Awaited) -> Option<(Rule, &str)> {
        let (what, rule, why) = self.by_resource.get(resource)?.get(workload)?.why.as_ref()?;
        (*what == awaited).then_some((*rule, why))
    }

    pub fn confirm_at(&self, resource: &Id) -> Option<Timestamp> {
        self.by_resource.get(resource)?.values().filter_map(|entry| entry.confirm_at).min()
    }

    /// The workloads that wait for the same reason make one group.
    pub fn groups(&self, resource: &Id, awaited: Awaited) -> Vec<HeldBack> {
        let mut groups = BTreeMap::new();
        for (workload, entry) in self.by_resource.get(resource).into_iter().flatten() {
            let Some((_, rule, message)) = entry.why.as_ref().filter(|(what, ..)| *what == awaited) else { continue };
            let new = || HeldBack { reason: rule.as_str().into(), message: message.clone(), ..HeldBack::default() };
            let group = groups.entry((rule, message)).or_insert_with(new);
            group.count += 1;
            if group.names.len() < MOST_NAMES {
                group.names.push(workload.relative_to(&resource.namespace));
            }
        }
        groups.into_values().take(MOST_GROUPS).collect()
    }
}
