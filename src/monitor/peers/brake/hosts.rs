//! What the resources' own pings have shown of each host.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use tokio::time::Instant;

use super::names::Name;

/// However many ask, a host is pinged for the brake at most this often.
const LEAST_WAKE_GAP: Duration = Duration::from_millis(500);

/// A way from towline to a host. Each can fail while the others work.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Path {
    Cluster,
    Outside,
    /// Through this proxy or delegate.
    Through(Arc<str>),
}

/// The hosts that are judged together.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    Path(Path),
    Everywhere,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HostKey {
    pub path: Path,
    /// A hash of its name, so that the first few on a path are a fair sample.
    name: u64,
}

impl HostKey {
    pub fn new(path: Path, name: Name) -> HostKey {
        HostKey { path, name: name.0 }
    }
}

/// What a resource that has been Up is to its host. It is a witness until it is Down.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Role {
    /// Its last ping succeeded.
    Sound,
    Failing,
    Down,
}

#[derive(Default)]
pub struct Host {
    sound: BTreeSet<u64>,
    failing: usize,
    down: usize,
    /// When the latest ping that succeeded began.
    pub reached_at: Option<Instant>,
    /// When pings first and last failed, since one succeeded.
    pub failures: Option<(Instant, Instant)>,
    /// Since when a ping has been waiting for its turn or its answer, with no result of any other.
    pub awaited_since: Option<Instant>,
    woken_at: Option<Instant>,
}

impl Host {
    pub fn has_sound_witness(&self) -> bool {
        !self.sound.is_empty()
    }

    pub fn has_witness(&self) -> bool {
        self.has_sound_witness() || self.failing > 0
    }
}

#[derive(Default)]
pub struct Hosts(BTreeMap<HostKey, Host>);

impl Hosts {
    pub fn add(&mut self, key: &HostKey, number: u64, role: Role) {
        let host = self.0.entry(key.clone()).or_default();
        match role {
            Role::Sound => drop(host.sound.insert(number)),
            Role::Failing => host.failing += 1,
            Role::Down => host.down += 1,
        }
    }

    pub fn remove(&mut self, key: &HostKey, number: u64, role: Role) {
        let Some(host) = self.0.get_mut(key) else { return };
        match role {
            Role::Sound => drop(host.sound.remove(&number)),
            Role::Failing => host.failing -= 1,
            Role::Down => host.down -= 1,
        }
        if !host.has_witness() && host.down == 0 {
            self.0.remove(key);
        }
    }

    pub fn reached(&mut self, key: &HostKey, began: Instant) {
        if let Some(host) = self.0.get_mut(key) {
            host.reached_at = host.reached_at.max(Some(began));
            host.failures = None;
            host.awaited_since = None;
        }
    }

    pub fn awaited(&mut self, key: &HostKey, now: Instant) {
        if let Some(host) = self.0.get_mut(key) {
            host.awaited_since.get_or_insert(now);
        }
    }

    pub fn was_reached_since(&self, key: &HostKey, time: Instant) -> bool {
        self.0.get(key).is_some_and(|host| host.reached_at > Some(time))
    }

    pub fn failed(&mut self, key: &HostKey, now: Instant) {
        if let Some(host) = self.0.get_mut(key) {
            let first = host.failures.map_or(now, |(first, _)| first);
            host.failures = Some((first.min(now), now));
            host.awaited_since = None;
        }
    }

    pub fn has_witness(&self, key: &HostKey) -> bool {
        self.0.get(key).is_some_and(Host::has_witness)
    }

    /// Whether the host's path has so many other hosts with a witness.
    pub fn has_others(&self, key: &HostKey, count: usize) -> bool {
        let scope = Scope::Path(key.path.clone());
        let others = self.within(&scope).filter(|(other, host)| *other != key && host.has_witness());
        others.take(count).count() == count
    }

    pub fn within(&self, scope: &Scope) -> impl Iterator<Item = (&HostKey, &Host)> + use<'_> {
        match scope {
            Scope::Everywhere => self.0.range(..),
            Scope::Path(path) => {
                let key = |name| HostKey { path: path.clone(), name };
                self.0.range(key(0)..=key(u64::MAX))
            }
        }
    }

    /// A member whose ping would show whether the host works, unless one was woken just now.
    pub fn witness_to_wake(&mut self, key: &HostKey, now: Instant) -> Option<u64> {
        let host = self.0.get_mut(key)?;
        if host.woken_at.is_some_and(|at| now < at + LEAST_WAKE_GAP) {
            return None;
        }
        host.woken_at = Some(now);
        host.sound.first().copied()
    }
}
