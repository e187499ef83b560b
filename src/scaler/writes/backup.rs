//! Keeps the backup of each saved count up to date, and never behind a stop. Pure.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    time::Duration,
};

use serde_json::{Value, json};
use tokio::time::Instant;

use crate::{
    cluster::{Error, Write, jitter},
    workload::{
        SavedReplicas, Workload, WorkloadId,
        backup::{PARTS, Record, Stop, Stored, part_of},
    },
};

/// Changes that no stop waits for are gathered for this long.
const DEBOUNCE: Duration = Duration::from_millis(200);
const RETRY: Duration = Duration::from_secs(2);
/// How often the ConfigMaps are read again while they should hold a record, and tried again while they refuse.
const REQUEUE_AFTER: Duration = Duration::from_secs(15);
/// An API server that is starting refuses everyone for a moment. Stops wait this long before they do without a record.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(5);
/// The same for writes that fail in another way, as when a webhook hangs, while the ConfigMaps can be read.
const FAILURE_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub enum BackupRequest {
    Load,
    Write(usize, Write),
}

#[derive(Clone, Copy, PartialEq)]
enum Store {
    Unread,
    Open,
    /// The ConfigMaps are missing or may not be read. The records then last only as long as this process leads.
    Closed,
}

#[derive(Default)]
struct Part {
    /// The UIDs whose records may differ from what is stored.
    dirty: BTreeSet<String>,
    /// The changes in flight.
    writing: Option<BTreeMap<String, Option<String>>>,
    due: Option<Instant>,
    /// The workloads whose stops wait for the write.
    waiting: BTreeSet<WorkloadId>,
    /// Since when its writes have only failed.
    failing_since: Option<Instant>,
    /// That has lasted, so stops do without its records.
    is_given_up: bool,
}

pub struct Backup {
    records: BTreeMap<String, Record>,
    stored: Stored,
    store: Store,
    /// When to read the store. Nothing while that is under way, or not needed.
    load_at: Option<Instant>,
    /// While it is under way: the UIDs that have been written meanwhile, of which it may show an older record.
    loading: Option<BTreeSet<String>>,
    /// Since when reads have only been refused.
    reads_refused_since: Option<Instant>,
    parts: [Part; PARTS],
}

/// The API server works, and says no.
fn is_refusal(error: &Error) -> bool {
    error.is_refusal() || matches!(error.code, Some(404 | 413))
}

impl Backup {
    pub fn new(now: Instant) -> Backup {
        Backup {
            records: BTreeMap::new(),
            stored: Stored::new(),
            store: Store::Unread,
            load_at: Some(now),
            loading: None,
            reads_refused_since: None,
            parts: Default::default(),
        }
    }

    /// Follows a workload as the watch shows it. If its labels have vanished, it is given its count back.
    ///
    /// Returns the saved count if that is dropped only because the record is too old to tell whose zero it is.
    pub fn observe(&mut self, workload: &mut Workload, now: Instant) -> Option<i32> {
        let known = self.records.get(&workload.uid).copied();
        let count = match workload.saved_replicas() {
            // The watch has yet to show the stop. If it has shown that, etcd has been restored to an earlier time.
            _ if known.is_some_and(|record| workload.generation < record.generation && record.stop != Stop::Made)
                && !workload.is_stopped() =>
            {
                return None;
            }
            SavedReplicas::Count(count) if !workload.is_running() || workload.has_towlines_count() => Some(count),
            SavedReplicas::Count(_) | SavedReplicas::CountLost => None,
            SavedReplicas::None => known.filter(|record| record.explains(workload)).map(|record| {
                workload.recover(record.count);
                record.count
            }),
        };
        let record = count.map(|count| Record::of(workload, count));
        // A record that falls behind has no generation to spare, so it does not wait to be gathered.
        let is_behind = known.zip(record).is_some_and(|(known, record)| known.generation < record.generation);
        self.set(&workload.uid, record, if is_behind { now } else { now + DEBOUNCE });
        known.filter(|known| record.is_none() && known.is_too_old_for(workload)).map(|known| known.count)
    }

    pub fn has(&self, uid: &str) -> bool {
        self.records.contains_key(uid)
    }

    pub fn forget(&mut self, uid: &str, now: Instant) {
        self.set(uid, None, now + DEBOUNCE);
    }

    /// Forgets all but the workloads that exist.
    pub fn retain(&mut self, uids: &HashSet<&str>, now: Instant) {
        let gone: Vec<_> = self.records.keys().filter(|uid| !uids.contains(uid.as_str())).cloned().collect();
        for uid in gone {
            self.forget(&uid, now);
        }
    }

    /// Whether a record is kept for the workload, but the stored one is not known to be of its present generation.
    pub fn is_behind(&self, workload: &Workload) -> bool {
        let stored = self.stored.get(&workload.uid).and_then(|text| Record::parse(text));
        let is_current = stored.is_some_and(|record| record.generation == workload.generation);
        !self.cannot_keep(workload) && self.has(&workload.uid) && !is_current
    }

    /// Whether the workload's record is only in memory, for as long as the API server goes on refusing it.
    pub fn cannot_keep(&self, workload: &Workload) -> bool {
        self.store == Store::Closed || self.parts[part_of(&workload.uid)].is_given_up
    }

    /// Whether a stop that saves this count may be made: the record is never behind the stop.
    pub fn is_ready_for_stop(&self, workload: &Workload, count: i32) -> bool {
        let record = Backup::planned(workload, count);
        let is_planned = self.records.get(&workload.uid).is_some_and(|known| known.text() == record.text());
        let part = &self.parts[part_of(&workload.uid)];
        let is_changing = part.writing.as_ref().is_some_and(|changes| changes.contains_key(&workload.uid));
        let is_stored = self.stored.get(&workload.uid) == Some(&record.text()) && !is_changing;
        is_planned && (is_stored || self.cannot_keep(workload))
    }

    /// Writes the record for a stop. The workload is handed back when that is done, or at once if that returns true.
    pub fn plan_stop(&mut self, workload: &Workload, count: i32, now: Instant) -> bool {
        // A stored record may yet show that this count is not the owner's.
        if !self.is_unread() {
            self.set(&workload.uid, Some(Backup::planned(workload, count)), now);
        }
        if self.is_ready_for_stop(workload, count) {
            return true;
        }
        self.parts[part_of(&workload.uid)].waiting.insert(workload.id.clone());
        false
    }

    fn planned(workload: &Workload, count: i32) -> Record {
        // Trying an altered stop again may change nothing, and so make no new generation.
        if workload.has_towlines_count() {
            return Record::of(workload, count);
        }
        Record { count, generation: workload.generation.saturating_add(1), left_at: None, stop: Stop::Planned }
    }

    /// The workload runs on, so the record for its stop must not outlive this process.
    pub fn drop_plan(&mut self, workload: &Workload, now: Instant) {
        let is_unmade = |record: &Record| record.stop != Stop::Made && workload.is_running();
        if self.records.get(&workload.uid).is_some_and(is_unmade) {
            self.forget(&workload.uid, now);
        }
    }

    fn set(&mut self, uid: &str, record: Option<Record>, due: Instant) {
        let old = match record {
            Some(record) => self.records.insert(uid.to_owned(), record),
            None => self.records.remove(uid),
        };
        if old.is_some() || record.is_some() {
            self.mark_dirty(uid.to_owned(), due);
        }
    }

    fn mark_dirty(&mut self, uid: String, due: Instant) {
        let part = &mut self.parts[part_of(&uid)];
        part.dirty.insert(uid);
        part.due = Some(part.due.map_or(due, |earlier| earlier.min(due)));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let idle = self.parts.iter().filter(|part| part.writing.is_none() && self.store == Store::Open);
        idle.filter_map(|part| part.due).chain(self.load_at).min()
    }

    pub fn poll_request(&mut self, now: Instant) -> Option<BackupRequest> {
        if self.load_at.take_if(|at| *at <= now).is_some() {
            self.loading = Some(BTreeSet::new());
            return Some(BackupRequest::Load);
        }
        if self.store != Store::Open {
            return None;
        }
        for (number, part) in self.parts.iter_mut().enumerate() {
            if part.writing.is_some() || part.due.take_if(|at| *at <= now).is_none() {
                continue;
            }
            let mut changes = BTreeMap::new();
            for uid in std::mem::take(&mut part.dirty) {
                let text = self.records.get(&uid).map(Record::text);
                if text.as_ref() != self.stored.get(&uid) {
                    changes.insert(uid, text);
                }
            }
            if !changes.is_empty() {
                let patch: Value = json!({"data": changes});
                part.writing = Some(changes);
                return Some(BackupRequest::Write(number, Write::Merge(patch)));
            }
            // With nothing left to retry, only the next stop's write can show whether it is still refused.
            part.failing_since = None;
            part.is_given_up = false;
        }
        None
    }

    /// Returns the workloads whose stops have waited for it.
    pub fn handle_load(&mut self, result: Result<Stored, Error>, now: Instant) -> Vec<WorkloadId> {
        let written = self.loading.take().unwrap_or_default();
        let was_open = self.store == Store::Open;
        match result {
            Ok(stored) => self.take_in(stored, &written, now),
            Err(error) if !is_refusal(&error) => {
                // The API server is in trouble, so writes that fail say nothing against the ConfigMaps.
                self.parts.iter_mut().for_each(|part| part.failing_since = None);
                self.load_at = Some(now + error.pause(jitter(RETRY)));
            }
            Err(_) if now < *self.reads_refused_since.get_or_insert(now) + REFUSAL_TIMEOUT => {
                self.load_at = Some(now + DEBOUNCE);
                return Vec::new();
            }
            Err(error) => {
                if self.store != Store::Closed {
                    warn(&error);
                }
                self.store = Store::Closed;
                self.load_at = Some(now + REQUEUE_AFTER);
                self.parts.iter_mut().for_each(|part| part.dirty.clear());
            }
        }
        if was_open && self.store == Store::Open {
            return Vec::new();
        }
        self.parts.iter_mut().flat_map(|part| std::mem::take(&mut part.waiting)).collect()
    }

    /// Whatever differs from this process's records is written again. Only those of an earlier process are taken over.
    fn take_in(&mut self, mut stored: Stored, written: &BTreeSet<String>, now: Instant) {
        if self.store != Store::Open {
            for (uid, record) in stored.iter().filter_map(|(uid, text)| Some((uid, Record::parse(text)?))) {
                self.records.entry(uid.clone()).or_insert(record);
            }
        }
        self.store = Store::Open;
        self.reads_refused_since = None;
        for uid in written {
            stored.remove(uid);
            stored.extend(self.stored.remove_entry(uid));
        }
        self.stored = stored;
        let differs = |uid: &&String| self.stored.get(*uid) != self.records.get(*uid).map(Record::text).as_ref();
        for uid in self.stored.keys().chain(self.records.keys()).filter(differs).cloned().collect::<Vec<_>>() {
            self.mark_dirty(uid, now + DEBOUNCE);
        }
        self.load_at = (!self.records.is_empty()).then(|| now + REQUEUE_AFTER);
    }

    /// Returns the workloads whose stops have waited for it.
    pub fn handle_write(&mut self, number: usize, result: &Result<(), Error>, now: Instant) -> Vec<WorkloadId> {
        let pause = if self.parts[number].is_given_up { REQUEUE_AFTER } else { RETRY };
        for (uid, text) in self.parts[number].writing.take().unwrap_or_default() {
            if let Some(written) = &mut self.loading {
                written.insert(uid.clone());
            }
            match (result, text) {
                (Ok(()), Some(text)) => drop(self.stored.insert(uid, text)),
                (Ok(()), None) => drop(self.stored.remove(&uid)),
                // It may have been made all the same, so nothing is known of what is stored.
                (Err(error), _) => {
                    self.stored.insert(uid.clone(), String::new());
                    self.mark_dirty(uid, now + error.pause(jitter(pause)));
                }
            }
        }
        let is_in_doubt = result.as_ref().is_err_and(|error| !is_refusal(error));
        if self.loading.is_none() {
            let at = now + if is_in_doubt { pause } else { REQUEUE_AFTER };
            self.load_at = Some(self.load_at.map_or(at, |earlier| earlier.min(at)));
        }

        let part = &mut self.parts[number];
        let Err(error) = result else {
            part.failing_since = None;
            part.is_given_up = false;
            return std::mem::take(&mut part.waiting).into_iter().collect();
        };
        let timeout = if is_in_doubt { FAILURE_TIMEOUT } else { REFUSAL_TIMEOUT };
        if now >= *part.failing_since.get_or_insert(now) + timeout && !std::mem::replace(&mut part.is_given_up, true) {
            warn(error);
        }
        if is_in_doubt || part.is_given_up {
            std::mem::take(&mut part.waiting).into_iter().collect()
        } else {
            Vec::new()
        }
    }

    pub fn is_unread(&self) -> bool {
        self.store == Store::Unread
    }

    pub fn is_open(&self) -> bool {
        self.store == Store::Open
    }
}

fn warn(error: &Error) {
    tracing::warn!(
        %error,
        "towline cannot keep a backup of the saved counts, so a count is lost if its labels are removed while no \
         operator runs; upgrade the chart, which makes the ConfigMaps for that, and do not make them immutable"
    );
}
