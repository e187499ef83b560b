//! The brake, which is mass-failure protection: when most hosts on one network path fail together, the fault is
//! probably towline's own, and none of them turns Down. Pure: time is a parameter.
//!
//! The brake pings nothing itself. It wakes other resources, and counts what their own pings find. So it keeps to their
//! limits, and never repeats a rejected login.

mod engagement;
mod hosts;
mod names;
mod survey;
#[cfg(test)]
mod tests;

use engagement::Engagement;
pub use hosts::{HostKey, Path, Role};
use hosts::{Hosts, Scope};
use names::Names;
pub use names::{Name, Socket};
pub use survey::{BrakeSettings, Question, Tally};
use survey::{Finding, TOGETHER};
use tokio::time::Instant;

#[derive(Debug, PartialEq)]
pub enum Answer {
    Engaged(Tally),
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
    socket: Option<Socket>,
}

pub struct Brake {
    /// Nothing if it is switched off.
    settings: Option<BrakeSettings>,
    members: u64,
    hosts: Hosts,
    names: Names,
    /// The oldest first. Each holds at least one member.
    engagements: Vec<Engagement>,
    to_wake: Vec<u64>,
}

impl Brake {
    pub fn new(settings: Option<BrakeSettings>) -> Brake {
        let (hosts, names, engagements, to_wake) = Default::default();
        Brake { settings, members: 0, hosts, names, engagements, to_wake }
    }

    pub fn new_member(&mut self) -> Member {
        self.members += 1;
        Member { number: self.members, at: None, socket: None }
    }

    /// The members that are to ping now.
    pub fn take_to_wake(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.to_wake)
    }

    pub fn is_holding(&self) -> bool {
        !self.engagements.is_empty()
    }

    /// The name that the member's server counts under. With a `socket`, all the names that lead to it are one.
    pub fn identify(&mut self, member: &mut Member, name: Name, socket: Option<Socket>) -> Name {
        if member.socket != socket {
            std::mem::replace(&mut member.socket, socket).into_iter().for_each(|old| self.names.remove(old));
            socket.into_iter().for_each(|new| self.names.add(new, name));
        }
        socket.and_then(|socket| self.names.of(socket)).unwrap_or(name)
    }

    /// The member's host has been looked up for the first time, as after a restart, and has this key. If that undoes an
    /// engagement, those that it held ask again.
    pub fn rename(&mut self, member: &Member, new: &HostKey) {
        if let Some((old, _)) = &member.at {
            self.engagements.retain_mut(|engagement| engagement.rename(old, new));
        }
    }

    /// Says what the member is to its host. With nothing, it is no witness.
    pub fn place(&mut self, member: &mut Member, at: Option<(HostKey, Role)>) {
        if self.settings.is_none() || member.at == at {
            return;
        }
        // The new entry comes first, so that what is known of the host is kept.
        if let Some((host, role)) = &at {
            self.hosts.add(host, member.number, *role);
        }
        if let Some((host, role)) = std::mem::replace(&mut member.at, at) {
            self.hosts.remove(&host, member.number, role);
        }
    }

    pub fn leave(&mut self, member: &mut Member) {
        self.let_go(member);
        self.place(member, None);
        member.socket.take().into_iter().for_each(|socket| self.names.remove(socket));
    }

    /// The member's failure is no longer held, if it was.
    pub fn let_go(&mut self, member: &Member) {
        self.engagements.retain_mut(|engagement| !engagement.held.remove(&member.number) || !engagement.is_over());
    }

    pub fn pinging(&mut self, member: &Member, now: Instant) {
        if let Some((host, Role::Sound)) = &member.at {
            self.hosts.awaited(host, now);
        }
    }

    /// A ping of the member's that began at `began` has succeeded.
    pub fn reached(&mut self, member: &Member, began: Instant, now: Instant) {
        self.let_go(member);
        let Some((host, _)) = &member.at else { return };
        self.hosts.reached(host, began);
        for engagement in &mut self.engagements {
            if engagement.recovered(host, now) {
                self.to_wake.extend(&engagement.held);
            }
        }
        self.engagements.retain(|engagement| !engagement.is_over());
    }

    pub fn failed(&mut self, member: &Member, at: Instant) {
        if let Some((host, Role::Failing)) = &member.at {
            self.hosts.failed(host, at);
        }
    }

    /// Asks whether a failure that a stop could rest on is towline's own. With no `question`, only an engagement that
    /// exists can hold it.
    pub fn ask(&mut self, member: &Member, host: &HostKey, question: Option<&Question>, now: Instant) -> Answer {
        let Some(settings) = self.settings else { return Answer::Pass };
        let path = Scope::Path(host.path.clone());
        // A path with too few hosts cannot tell, but all paths together may.
        let has_enough = self.hosts.has_others(host, settings.least_witnesses);
        let scope = if has_enough { path.clone() } else { Scope::Everywhere };
        let holds = |engagement: &Engagement| {
            let has_worked_since = !engagement.waits_for(host) && self.hosts.was_reached_since(host, engagement.since);
            engagement.held.contains(&member.number)
                || ([&path, &scope].contains(&&engagement.scope) && !has_worked_since)
        };
        if let Some(at) = self.engagements.iter().position(|one| one.tally.is_firm(settings) && holds(one)) {
            return self.hold(at, member, std::slice::from_ref(host));
        }
        let Some(question) = question else { return Answer::Pass };
        let finding = survey::take(&self.hosts, &scope, host, question, settings, now);
        if !matches!(finding, Finding::Undecided(_)) {
            self.let_go(member);
        }
        match finding {
            Finding::TooFewHosts => Answer::Pass,
            Finding::FewFail => Answer::OthersWork,
            Finding::Undecided(hosts) => {
                self.to_wake.extend(hosts.iter().filter_map(|host| self.hosts.witness_to_wake(host, now)));
                Answer::Wait
            }
            Finding::MostFail(tally, mut failing) => {
                failing.push(host.clone());
                // With no witness left to recover, nothing would ever end it.
                if !failing.iter().any(|host| self.hosts.has_witness(host)) {
                    return Answer::Pass;
                }
                let at = self.engage(scope, tally, settings, now);
                self.hold(at, member, &failing)
            }
        }
    }

    /// Hosts that fail soon after the brake has engaged are part of the same trouble. Returns its place in the list.
    fn engage(&mut self, scope: Scope, tally: Tally, settings: BrakeSettings, now: Instant) -> usize {
        let is_same = |known: &Engagement| {
            known.scope == scope
                && now < known.since + TOGETHER
                && known.tally.is_firm(settings) == tally.is_firm(settings)
        };
        self.engagements.iter().position(is_same).unwrap_or_else(|| {
            self.engagements.push(Engagement::new(scope.clone(), tally, now));
            self.engagements.len() - 1
        })
    }

    fn hold(&mut self, at: usize, member: &Member, failing: &[HostKey]) -> Answer {
        let engagement = &mut self.engagements[at];
        if engagement.held.insert(member.number) {
            failing.iter().filter(|host| self.hosts.has_witness(host)).for_each(|host| engagement.add(host));
        }
        Answer::Engaged(engagement.tally)
    }
}
