//! Turns lists and events into changes. Of a list it tells only what differs from what it has told.

use std::{
    collections::{HashMap, VecDeque},
    hash::{BuildHasher, RandomState},
};

use kube::Resource;

use super::{change::Change, steps::Watched};
use crate::cluster::Lenient;

/// An object's `namespace/name`.
type Key = Box<str>;

pub struct Differ<K> {
    plural: String,
    /// A hash of the version that was told, and whether the current list has shown it.
    known: HashMap<Key, (u64, bool)>,
    hasher: RandomState,
    /// The last state of each object in the events of a watch that has yet to catch up. Nothing, if it is deleted.
    replayed: HashMap<Key, Option<Lenient<K>>>,
    pub untold: VecDeque<Change<K>>,
}

impl<K: Watched> Differ<K> {
    pub fn new(plural: String) -> Differ<K> {
        Differ {
            plural,
            known: HashMap::new(),
            hasher: RandomState::new(),
            replayed: HashMap::new(),
            untold: VecDeque::new(),
        }
    }

    pub fn knows_none(&self) -> bool {
        self.known.is_empty()
    }

    pub fn begin_list(&mut self) {
        self.replayed.clear();
        self.known.values_mut().for_each(|(_, listed)| *listed = false);
    }

    pub fn end_list(&mut self) {
        let gone = self.known.extract_if(|_, (_, listed)| !*listed);
        self.untold.extend(gone.map(|(key, _)| deleted(&key)));
    }

    pub fn apply(&mut self, object: Lenient<K>) {
        let key = key_of(&object);
        let version = self.hasher.hash_one((&object.meta().uid, &object.meta().resource_version));
        let before = self.known.insert(key.clone(), (version, true));
        if before.is_none_or(|(told, _)| told != version) {
            self.untold.push_back(object.or_warn(&self.plural).map_or_else(|| deleted(&key), Change::Applied));
        }
    }

    pub fn delete(&mut self, object: &Lenient<K>) {
        self.forget(&key_of(object));
    }

    /// Keeps an event back. The states that an object has been through must not be acted on as if they were its present.
    pub fn replay(&mut self, object: Lenient<K>, exists: bool) {
        self.replayed.insert(key_of(&object), exists.then_some(object));
    }

    pub fn end_replay(&mut self) {
        for (key, object) in std::mem::take(&mut self.replayed) {
            match object {
                Some(object) => self.apply(object),
                None => self.forget(&key),
            }
        }
    }

    fn forget(&mut self, key: &str) {
        self.known.remove(key);
        self.untold.push_back(deleted(key));
    }
}

fn key_of<K: Resource>(object: &Lenient<K>) -> Key {
    let namespace = object.meta().namespace.as_deref().unwrap_or_default();
    let name = object.meta().name.as_deref().unwrap_or_default();
    format!("{namespace}/{name}").into()
}

fn deleted<K>(key: &str) -> Change<K> {
    let (namespace, name) = key.split_once('/').unwrap_or_default();
    Change::Deleted { namespace: namespace.to_owned(), name: name.to_owned() }
}
