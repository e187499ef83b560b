//! The brake, which is mass-failure protection: when most hosts on one network path fail together, the fault is
//! probably towline's own, and none of them turns Down. Pure: time is a parameter.
//!
//! The brake pings nothing itself. It wakes other resources, and counts what their own pings find. So it keeps to their
//! limits, and never repeats a rejected login.

mod hosts;
mod survey;
#[cfg(test)]
mod tests;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

pub use hosts::{HostKey, Path, Role};
use hosts::{Hosts, Scope};
use survey::Finding;
pub use survey::{BrakeSettings, Question, Tally};
use tokio::time::Instant;

/// Hosts that begin to fail this soon after the brake engaged are part of the same trouble.
const STRAGGLERS: Duration = Duration::from_secs(30);
/// When hosts recover, the resources that the brake holds are woken at most this often.
const WAKE_EVERY: Duration = Duration::from_secs(10);

#[derive(Debug, PartialEq)]
pub enum Answer {
    /// With no tally, it engaged before this process began.
    Engaged(Option<Tally>),
    /// Most other hosts work now.
    OthersWork,
    /// The brake has nothing to say against the failure.
    Pass,
    /// Other hosts are being pinged. Ask again soon.
    Wait,
}

/// One resource's entry in the brake.
pub struct Member {
    pub number: u64,
    at: Option<(HostKey, Role)>,
}

struct Engagement {
    tally: Option<Tally>,
    since: Instant,
    /// The hosts that engaged it and have yet to recover, and how many there were.
    failing: BTreeSet<HostKey>,
    size: usize,
    woken_at: Option<Instant>,
}

pub struct Brake {
    /// Nothing if it is switched off.
    settings: Option<BrakeSettings>,
    members: u64,
    hosts: Hosts,
    engaged: BTreeMap<Scope, Engagement>,
    /// The members that it keeps from turning Down.
    held: BTreeMap<u64, Scope>,
    to_wake: Vec<u64>,
}

impl Brake {
    pub fn new(settings: Option<BrakeSettings>) -> Brake {
        Brake {
            settings,
            members: 0,
            hosts: Hosts::default(),
            engaged: BTreeMap::new(),
            held: BTreeMap::new(),
            to_wake: Vec::new(),
        }
    }

    pub fn new_member(&mut self) -> Member {
        self.members += 1;
        Member { number: self.members, at: None }
    }

    /// The members that are to ping now.
    pub fn take_to_wake(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.to_wake)
    }

    pub fn is_holding(&self) -> bool {
        !self.held.is_empty()
    }

    /// Says what the member is to its host. With nothing, it is no witness.
    pub fn place(&mut self, member: &mut Member, at: Option<(HostKey, Role)>, now: Instant) {
        if self.settings.is_none() || member.at == at {
            return;
        }
        // The new entry comes first, so that what is known of the host is kept.
        if let Some((host, role)) = &at {
            self.hosts.add(host, member.number, *role);
        }
        if let Some((host, role)) = std::mem::replace(&mut member.at, at) {
            self.hosts.remove(&host, member.number, role);
            if !self.hosts.has_witness(&host) {
                self.no_longer_fails(&host, now);
            }
        }
    }

    pub fn leave(&mut self, member: &mut Member, now: Instant) {
        self.let_go(member);
        self.place(member, None, now);
    }

    /// The member's failure is no longer held, if it was.
    pub fn let_go(&mut self, member: &Member) {
        self.held.remove(&member.number);
    }

    /// A ping of the member's that began at `began` has succeeded.
    pub fn reached(&mut self, member: &Member, began: Instant, now: Instant) {
        self.let_go(member);
        if let Some((host, _)) = &member.at {
            self.hosts.reached(host, began);
            self.no_longer_fails(host, now);
        }
    }

    pub fn failed(&mut self, member: &Member, now: Instant) {
        let Some((host, Role::Failing)) = &member.at else { return };
        self.hosts.failed(host, now);
        for scope in Scope::all_of(host) {
            if let Some(engagement) = self.engaged.get_mut(&scope)
                && now < engagement.since + STRAGGLERS
            {
                engagement.add(host);
            }
        }
    }

    /// Status says that the brake held this member when the last process ended, so it is engaged still.
    pub fn resume(&mut self, member: &Member, now: Instant) {
        let Some((host, _)) = &member.at else { return };
        let scope = Scope::Path(host.path.clone());
        self.engaged.entry(scope.clone()).or_insert_with(|| Engagement::new(None, now)).add(host);
        self.held.insert(member.number, scope);
    }

    /// Asks whether a failure that is about to turn the member Down is towline's own. With no `question`, only an
    /// engagement that exists can hold it.
    pub fn ask(&mut self, member: &Member, host: &HostKey, question: Option<&Question>, now: Instant) -> Answer {
        let Some(settings) = self.settings else { return Answer::Pass };
        let mut scope = Scope::Path(host.path.clone());
        // A path with too few hosts cannot tell, but all paths together may.
        if !self.engaged.contains_key(&scope) && !self.hosts.has_others(host, settings.least_witnesses) {
            scope = Scope::Everywhere;
        }
        if !self.engaged.contains_key(&scope) {
            self.let_go(member);
            let Some(question) = question else { return Answer::Pass };
            match survey::take(&self.hosts, &scope, host, question, settings, now) {
                Finding::TooFewHosts => return Answer::Pass,
                Finding::FewFail => return Answer::OthersWork,
                Finding::Undecided(hosts) => {
                    self.to_wake.extend(hosts.iter().filter_map(|host| self.hosts.witness_to_wake(host, now)));
                    return Answer::Wait;
                }
                Finding::MostFail(tally, hosts) => {
                    let mut engagement = Engagement::new(Some(tally), now);
                    for failing in hosts.iter().chain([host]).filter(|host| self.hosts.has_witness(host)) {
                        engagement.add(failing);
                    }
                    // With no witness left to recover, nothing would ever end it.
                    if engagement.size == 0 {
                        return Answer::Pass;
                    }
                    self.engaged.insert(scope.clone(), engagement);
                }
            }
        }
        let tally = self.engaged.get(&scope).and_then(|engagement| engagement.tally);
        self.held.insert(member.number, scope);
        Answer::Engaged(tally)
    }

    /// The host has recovered, or has nothing more to say. Once that is true of most, the brake lets go of the rest.
    fn no_longer_fails(&mut self, host: &HostKey, now: Instant) {
        for scope in Scope::all_of(host) {
            let Some(engagement) = self.engaged.get_mut(&scope) else { continue };
            if !engagement.failing.remove(host) {
                continue;
            }
            if engagement.failing.len() * 2 < engagement.size {
                self.engaged.remove(&scope);
            } else if engagement.woken_at.is_none_or(|at| now >= at + WAKE_EVERY) {
                engagement.woken_at = Some(now);
            } else {
                continue;
            }
            let held = self.held.iter().filter(|(_, held_in)| **held_in == scope);
            self.to_wake.extend(held.map(|(number, _)| *number));
        }
    }
}

impl Engagement {
    fn new(tally: Option<Tally>, now: Instant) -> Engagement {
        Engagement { tally, since: now, failing: BTreeSet::new(), size: 0, woken_at: None }
    }

    fn add(&mut self, host: &HostKey) {
        if self.failing.insert(host.clone()) {
            self.size += 1;
        }
    }
}
