//! When the scaler's part of each resource's status is written, and with what.

use std::{
    collections::{HashMap, HashSet},
    time::Duration,
};

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::{
    drained::{Knowledge, Survey, survey},
    held_back::HeldBackStops,
    waits::Awaited,
};
use crate::{
    api::{DRAINED, Dependents, Id, Outage, Stops},
    clock::Now,
    cluster::{Error, Write, jitter},
    scaler::{
        cache::{
            index::Index,
            resource::{Conditions, History, Resource},
        },
        queue::WorkQueue,
    },
};

/// The changes of many dependents make one write.
const DEBOUNCE: Duration = Duration::from_millis(500);
/// A stop may be waiting for the write, so it is gathered for less.
const URGENT_DEBOUNCE: Duration = Duration::from_millis(50);
const RETRY: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 8;
const STOPS_FIELDS: [&str; 5] = ["confirmAt", "heldBack", "restoresHeldBack", "recent", "madeAt"];

#[derive(Default)]
pub struct Summaries {
    queue: WorkQueue<Id>,
    writing: HashSet<Id>,
    /// What was last sent, until the resource changes. Sending it again would be futile: either the watch is behind, or
    /// an older CustomResourceDefinition drops a part of it.
    sent: HashMap<Id, Value>,
    /// Their last write met one of the monitor's, and may hold what a stop waits for.
    conflicted: HashSet<Id>,
    /// The outages that have stopped something, until status has counted them.
    uncounted: HashMap<Id, Outage>,
    /// When a stop was sent that `stops.madeAt` is to show, until it does.
    untimed: HashMap<Id, Timestamp>,
}

impl Summaries {
    /// The resource's summary may be out of date.
    pub fn touch(&mut self, id: Id, now: Instant) {
        self.queue.push_at(now + DEBOUNCE, id);
    }

    /// The watch has shown the resource.
    pub fn observed(&mut self, id: &Id, resource: Option<&Resource>, index: &Index, manage: bool, now: Instant) {
        self.sent.remove(id);
        let has_nothing_to_say = |resource: &Resource| {
            let nothing = Dependents { dry_run: resource.is_dry_run(manage), ..Dependents::default() };
            resource.dependents == nothing
                && resource.stops() == Stops::NONE
                && resource.conditions.is_none()
                && resource.progress.is_none()
                && resource.stale_pods.is_empty()
        };
        if self.conflicted.remove(id) {
            self.touch_urgently(id.clone(), now);
        } else if !resource.is_some_and(has_nothing_to_say)
            || index.has_dependents(id)
            || self.uncounted.contains_key(id)
        {
            self.touch(id.clone(), now);
        }
    }

    pub fn touch_urgently(&mut self, id: Id, now: Instant) {
        self.queue.push_at(now + URGENT_DEBOUNCE, id);
    }

    /// This outage has stopped a workload.
    pub fn count_stop(&mut self, id: Id, outage: Outage, now: Instant) {
        self.uncounted.insert(id.clone(), outage);
        self.touch(id, now);
    }

    /// One of the resource's dependents is being stopped.
    pub fn time_stop(&mut self, id: Id, now: Now) {
        self.untimed.entry(id.clone()).or_insert(now.wall);
        self.touch_urgently(id, now.instant);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        if self.writing.len() < AT_ONCE { self.queue.next_time() } else { None }
    }

    pub fn poll_write(&mut self, knowledge: &Knowledge<'_>, now: Now) -> Option<(Id, Write)> {
        let Knowledge { index, watches, .. } = knowledge;
        while self.writing.len() < AT_ONCE {
            let id = self.queue.pop(now.instant)?;
            if self.writing.contains(&id) {
                self.touch_urgently(id, now.instant);
                continue;
            }
            let Some(resource) = index.resource(&id) else {
                self.uncounted.remove(&id);
                self.untimed.remove(&id);
                continue;
            };
            // Every summary is looked at again when a watch recovers.
            if watches.misses_resource(&id) {
                continue;
            }
            let Some(patch) = self.patch(resource, knowledge, now) else { continue };
            if self.sent.insert(id.clone(), patch.clone()).as_ref() != Some(&patch) {
                self.writing.insert(id.clone());
                return Some((id, Write::Status(patch)));
            }
        }
        None
    }

    /// Nothing if status says it all already.
    fn patch(&mut self, resource: &Resource, knowledge: &Knowledge<'_>, now: Now) -> Option<Value> {
        let Knowledge { index, held_back, watches, manage, .. } = *knowledge;
        let id = &resource.id;
        let counted = if watches.hides_dependents(id) { resource.dependents.clone() } else { index.summary(id) };
        let dependents = Dependents { dry_run: resource.is_dry_run(manage), ..counted };
        let stops = self.stops(resource, held_back);
        let history = with_higher_count(resource, index);
        let Survey { progress, drained } = survey(resource, knowledge, now);
        let conditions = resource.conditions.as_deref().filter(|_| drained.as_ref() != resource.drained());
        let is_same = (&resource.dependents, resource.stops(), &resource.progress) == (&dependents, &stops, &progress);
        let stale_pods = knowledge.roster.groups(id).filter(|groups| **groups != *resource.stale_pods);
        if is_same && history.is_none() && conditions.is_none() && stale_pods.is_none() {
            return None;
        }

        let mut patch = json!({"status": {
            "dependents": replacing(json!(dependents), &["names", "dryRun"]),
            "stops": (stops != Stops::default()).then(|| replacing(json!(stops), &STOPS_FIELDS)),
            "progress": progress,
        }});
        if let Some(groups) = stale_pods {
            patch["status"]["stalePods"] = json!((!groups.is_empty()).then_some(groups));
        }
        if let Some(History { entries, version }) = history {
            patch["status"]["history"] = json!(entries);
            patch["metadata"] = json!({"resourceVersion": version});
        }
        if let Some(Conditions { all, version, .. }) = conditions {
            let others = all.iter().filter(|condition| condition.type_ != DRAINED);
            patch["status"]["conditions"] = json!(others.chain(&drained).collect::<Vec<_>>());
            patch["metadata"] = json!({"resourceVersion": version});
        }
        Some(patch)
    }

    fn stops(&mut self, resource: &Resource, held_back: &HeldBackStops) -> Stops {
        let id = &resource.id;
        let mut stops = Stops {
            confirm_at: held_back.confirm_at(id).map(MicroTime),
            held_back: held_back.groups(id, Awaited::Stop),
            restores_held_back: held_back.groups(id, Awaited::Restore),
            ..resource.stops().clone()
        };
        if let Some(outage) = self.uncounted.get(id) {
            stops.record(outage);
            if stops.recent == resource.stops().recent {
                self.uncounted.remove(id);
            }
        }
        if let Some(at) = self.untimed.get(id) {
            stops.record_time(*at);
            if stops.made_at == resource.stops().made_at {
                self.untimed.remove(id);
            }
        }
        stops
    }

    pub fn written(&mut self, id: &Id) {
        self.writing.remove(id);
    }

    /// The watch has shown the newer resource, or is about to.
    pub fn met_conflict(&mut self, id: Id, now: Instant) {
        self.writing.remove(&id);
        if self.sent.contains_key(&id) {
            self.conflicted.insert(id);
        } else {
            self.touch_urgently(id, now);
        }
    }

    pub fn failed(&mut self, id: Id, error: &Error, now: Instant) {
        self.writing.remove(&id);
        self.sent.remove(&id);
        self.queue.push_at(now + error.pause(jitter(RETRY)), id);
    }
}

/// The resource's history, if its newest entry counts fewer stopped workloads than there are.
fn with_higher_count(resource: &Resource, index: &Index) -> Option<History> {
    let history = resource.history.as_deref()?;
    let stopped = index.count_stopped_by(&resource.id);
    if stopped <= history.entries.first()?.stopped {
        return None;
    }
    let mut history = history.clone();
    history.entries.first_mut()?.stopped = stopped;
    Some(history)
}

/// A merge patch removes a field only if it names it, as null.
fn replacing(mut value: Value, optional_fields: &[&str]) -> Value {
    if let Some(fields) = value.as_object_mut() {
        for name in optional_fields {
            fields.entry(*name).or_insert(Value::Null);
        }
    }
    value
}
