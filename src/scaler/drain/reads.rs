//! When the Pods and Jobs of each namespace are listed, for which workloads, and what was last found.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use tokio::time::Instant;

use super::{
    query::{Found, Query, Subject},
    remains::Remains,
};
use crate::{
    cluster::{Error, backoff},
    scaler::queue::WorkQueue,
    workload::{Workload, WorkloadId},
};

/// The changes of many workloads and Pods make one read. One that took longer is followed by a pause of its own length.
const DEBOUNCE: Duration = Duration::from_millis(200);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

#[derive(Debug)]
pub enum PodRequest {
    /// Answered by `handle_pods_read`. After that, `handle_pods_changed` is called once the answer may be out of date.
    Read(Query),
    /// Nothing in this namespace is to be watched any more.
    End(String),
}

/// What is known of a workload's Pods.
pub enum Seen<'a> {
    Unwanted,
    /// The first read is yet to be answered.
    Unread,
    /// Why they cannot be read.
    Hidden(&'a str),
    Left(&'a Remains),
    /// None was found, but its controller may have made another since.
    Unsettled,
    Gone,
}

struct Entry {
    subject: Option<Subject>,
    /// The first read that has asked for it.
    first_read: u64,
    /// The first read that begins after its controller has reported no Pods, once it has.
    settled_read: Option<u64>,
    /// The last read that was answered, and what it found.
    found: Option<(u64, Remains)>,
}

#[derive(Default)]
struct Namespace {
    entries: BTreeMap<WorkloadId, Entry>,
    /// The read in flight, and when it began.
    reading: Option<(u64, Instant)>,
    /// Something has changed since that began.
    is_outdated: bool,
    rests_until: Option<Instant>,
    /// Why the last read failed, and how many did in a row.
    failure: Option<(String, u32)>,
}

#[derive(Default)]
pub struct PodReads {
    namespaces: BTreeMap<String, Namespace>,
    due: WorkQueue<String>,
    ended: VecDeque<String>,
    next_serial: u64,
}

impl PodReads {
    /// The workload is at zero while one of its dependencies is Down or Disabled, or it may have Pods with an old value.
    pub fn want(&mut self, workload: &Workload, now: Instant) {
        let subject = Subject::of(workload);
        let namespace = self.namespaces.entry(workload.id.namespace.clone()).or_default();
        let mut needs_read = namespace.entries.get(&workload.id).is_none_or(|entry| entry.subject != subject);
        if needs_read {
            let entry = Entry { subject, first_read: self.next_serial, settled_read: None, found: None };
            namespace.entries.insert(workload.id.clone(), entry);
        }
        let Some(entry) = namespace.entries.get_mut(&workload.id) else { return };
        if workload.pods.count > 0 {
            entry.settled_read = None;
        } else if workload.pods.is_spec_seen && entry.settled_read.is_none() {
            entry.settled_read = Some(self.next_serial);
            needs_read = true;
        }
        if needs_read {
            self.changed(&workload.id.namespace, now);
        }
    }

    pub fn unwant(&mut self, id: &WorkloadId) {
        let Some(namespace) = self.namespaces.get_mut(&id.namespace) else { return };
        namespace.entries.remove(id);
        if namespace.entries.is_empty() {
            self.namespaces.remove(&id.namespace);
            self.ended.push_back(id.namespace.clone());
        }
    }

    pub fn is_wanted(&self, id: &WorkloadId) -> bool {
        !matches!(self.seen(id), Seen::Unwanted)
    }

    pub fn seen(&self, id: &WorkloadId) -> Seen<'_> {
        let Some(namespace) = self.namespaces.get(&id.namespace) else { return Seen::Unwanted };
        let Some(entry) = namespace.entries.get(id) else { return Seen::Unwanted };
        match (&namespace.failure, &entry.found) {
            _ if entry.subject.is_none() => {
                Seen::Hidden("it has no selector, so towline cannot tell which Pods are its")
            }
            (Some((why, _)), _) => Seen::Hidden(why),
            (None, None) => Seen::Unread,
            (None, Some((_, remains))) if !remains.is_empty() => Seen::Left(remains),
            (None, Some((serial, _))) if entry.settled_read.is_some_and(|first| first <= *serial) => Seen::Gone,
            (None, Some(_)) => Seen::Unsettled,
        }
    }

    /// What was read of the namespace is out of date.
    pub fn changed(&mut self, name: &str, now: Instant) {
        let Some(namespace) = self.namespaces.get_mut(name) else { return };
        namespace.is_outdated = true;
        if namespace.reading.is_none() {
            let at = namespace.rests_until.map_or(now + DEBOUNCE / 2, |until| until.max(now));
            self.due.push_at(at, name.to_owned());
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.due.next_time()
    }

    pub fn poll_request(&mut self, now: Instant) -> Option<PodRequest> {
        if let Some(name) = self.ended.pop_front() {
            return Some(PodRequest::End(name));
        }
        loop {
            let name = self.due.pop(now)?;
            let Some(namespace) = self.namespaces.get_mut(&name).filter(|namespace| namespace.reading.is_none()) else {
                continue;
            };
            let serial = self.next_serial;
            self.next_serial += 1;
            namespace.reading = Some((serial, now));
            namespace.is_outdated = false;
            let subjects = namespace
                .entries
                .values()
                .filter_map(|entry| Some((entry.subject.as_ref()?, entry.found.as_ref().map(|(_, remains)| remains))));
            return Some(PodRequest::Read(Query::new(&name, serial, subjects)));
        }
    }

    /// Returns the workloads of which something else is known now.
    pub fn handle_read(
        &mut self,
        name: &str,
        serial: u64,
        result: Result<Found, Error>,
        now: Instant,
    ) -> Vec<WorkloadId> {
        let Some(namespace) = self.namespaces.get_mut(name) else { return Vec::new() };
        let Some((_, began)) = namespace.reading.take_if(|(awaited, _)| *awaited == serial) else { return Vec::new() };
        let old_failure = namespace.failure.take();
        let mut changed = Vec::new();
        match result {
            Ok(found) => {
                changed = namespace.take_in(serial, found);
                namespace.rests_until = Some(now + DEBOUNCE.max(now - began));
            }
            Err(error) => {
                let failures = old_failure.as_ref().map_or(1, |(_, failures)| failures.saturating_add(1));
                namespace.failure = Some((why_hidden(name, &error), failures));
                namespace.rests_until = Some(now + error.pause(backoff(failures, LONGEST_RETRY)));
                namespace.is_outdated = true;
            }
        }
        if old_failure.as_ref().map(|(why, _)| why) != namespace.failure.as_ref().map(|(why, _)| why) {
            changed = namespace.entries.keys().cloned().collect();
        }
        if namespace.is_outdated {
            self.changed(name, now);
        }
        changed
    }
}

impl Namespace {
    fn take_in(&mut self, serial: u64, mut found: Found) -> Vec<WorkloadId> {
        let mut changed = Vec::new();
        for (id, entry) in self.entries.iter_mut().filter(|(_, entry)| entry.first_read <= serial) {
            let remains = found.remove(id).unwrap_or_default();
            let is_same = entry.found.as_ref().is_some_and(|(last, old)| {
                *old == remains && entry.settled_read.is_none_or(|first| first <= *last || first > serial)
            });
            if !is_same {
                changed.push(id.clone());
            }
            entry.found = Some((serial, remains));
        }
        changed
    }
}

/// It stays the same while the trouble lasts, so that status is written once.
fn why_hidden(namespace: &str, error: &Error) -> String {
    match error.code {
        Some(403) => format!(
            "towline may not list the Pods or Jobs of the namespace {namespace}; upgrade the chart, or grant it list and watch"
        ),
        _ => format!("the API server does not list the Pods or Jobs of the namespace {namespace} just now"),
    }
}
