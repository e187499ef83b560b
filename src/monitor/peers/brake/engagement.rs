//! One time that most hosts failed together. Only their successes end it.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use tokio::time::Instant;

use super::{
    hosts::{HostKey, Scope},
    survey::Tally,
};

/// When hosts recover, the resources that it holds are woken at most this often.
const WAKE_EVERY: Duration = Duration::from_secs(10);

pub struct Engagement {
    pub scope: Scope,
    pub since: Instant,
    pub tally: Tally,
    /// The members that it keeps from turning Down.
    pub held: BTreeSet<u64>,
    /// Its hosts, and whether each has yet to recover. One that is disabled, moved or deleted never does.
    hosts: BTreeMap<HostKey, bool>,
    failing: usize,
    woken_at: Option<Instant>,
}

impl Engagement {
    pub fn new(scope: Scope, tally: Tally, now: Instant) -> Engagement {
        let (held, hosts) = Default::default();
        Engagement { scope, since: now, tally, held, hosts, failing: 0, woken_at: None }
    }

    pub fn add(&mut self, host: &HostKey) {
        if self.hosts.insert(host.clone(), true) != Some(true) {
            self.failing += 1;
        }
    }

    /// Returns false if the two were counted as two hosts. It then rests on a wrong count.
    pub fn rename(&mut self, old: &HostKey, new: &HostKey) -> bool {
        self.hosts.remove(old).is_none_or(|is_failing| self.hosts.insert(new.clone(), is_failing).is_none())
    }

    pub fn waits_for(&self, host: &HostKey) -> bool {
        self.hosts.get(host) == Some(&true)
    }

    /// Returns whether its members are to ping now, to see if they have recovered too.
    pub fn recovered(&mut self, host: &HostKey, now: Instant) -> bool {
        if !self.waits_for(host) {
            return false;
        }
        self.hosts.insert(host.clone(), false);
        self.failing -= 1;
        let is_time = self.is_over() || self.woken_at.is_none_or(|at| now >= at + WAKE_EVERY);
        if is_time {
            self.woken_at = Some(now);
        }
        is_time
    }

    pub fn is_over(&self) -> bool {
        self.held.is_empty() || self.failing * 2 < self.hosts.len()
    }
}
