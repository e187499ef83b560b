//! What the resources on one server learn from each other's pings, and which of them a Service's change concerns.
//! Pure: time is a parameter.
//!
//! Like the brake, this pings nothing itself. Nor does it turn anything Down: that always takes a failed ping of the
//! resource's own, since time-outs, paths and logins differ.

use std::{
    collections::{BTreeSet, HashMap},
    hash::{DefaultHasher, Hash, Hasher},
    time::Duration,
};

use tokio::time::Instant;

use super::limits::host_key;
use crate::{
    api::{Reason, State},
    cluster::services::ServiceKey,
    ping::{Cause, Outcome, Target},
};

/// Failures that are further apart than this are not one outage.
const STREAK_LASTS: Duration = Duration::from_secs(60);
/// A server that has begun to take connections often needs a while more to serve them. Its recovery prober goes on for this long.
const STARTING: Duration = Duration::from_secs(30);
/// A server that comes and goes has all its resources pinged at most this often, each way.
const LEAST_WAKE_GAP: Duration = Duration::from_secs(10);

/// How far a ping got.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Contact {
    Succeeded,
    /// The connection was refused, or never made.
    NoConnection,
    /// It was made, and the server sent nothing until the time-out.
    Silence,
    /// Any other failure.
    Other,
}

impl Contact {
    pub fn of(outcome: &Outcome) -> Contact {
        match (outcome.reason.state(), outcome.cause) {
            (State::Up, _) => Contact::Succeeded,
            (State::Down, Cause::Refused | Cause::NoPath) => Contact::NoConnection,
            _ if outcome.reason == Reason::Timeout && outcome.measured.received == 0 => Contact::Silence,
            _ => Contact::Other,
        }
    }

    fn is_unanswered(self) -> bool {
        matches!(self, Contact::NoConnection | Contact::Silence)
    }
}

/// A hash of a host and port, or of a Service's name.
type Key = u64;

fn key_of(name: impl Hash) -> Key {
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    hasher.finish()
}

/// One resource's entry.
pub struct Membership {
    number: u64,
    /// Nothing unless its pings go straight to one server.
    server: Option<Key>,
    services: Box<[Key]>,
    /// When a ping last made no connection, since one succeeded.
    unconnected_at: Option<Instant>,
}

impl Membership {
    pub fn new(number: u64) -> Membership {
        Membership { number, server: None, services: Box::default(), unconnected_at: None }
    }
}

/// The pings in a row, of any resources, that a server has not answered.
struct Streak {
    count: u32,
    first: Instant,
    last: Instant,
    /// When the brake first found that other hosts work.
    others_worked_at: Option<Instant>,
}

#[derive(Default)]
struct Server {
    members: BTreeSet<u64>,
    streak: Option<Streak>,
    /// When a ping last went unanswered, since one was answered.
    unanswered_at: Option<Instant>,
    /// The members that are Down for want of an answer.
    waiting: BTreeSet<u64>,
    /// The one of them that is pinged every `retryInterval`.
    recovery_prober: Option<u64>,
    woken_to_fail_at: Option<Instant>,
    woken_to_recover_at: Option<Instant>,
}

impl Server {
    /// Returns whether the member was waiting.
    fn stop_waiting(&mut self, number: u64) -> bool {
        self.recovery_prober.take_if(|recovery_prober| *recovery_prober == number);
        self.waiting.remove(&number)
    }
}

#[derive(Default)]
pub struct Servers {
    servers: HashMap<Key, Server>,
    /// Each Service, with the members that it is a host of.
    subscribers: BTreeSet<(Key, u64)>,
    to_wake: Vec<u64>,
}

impl Servers {
    /// The members that are to ping now.
    pub fn take_to_wake(&mut self) -> Vec<u64> {
        std::mem::take(&mut self.to_wake)
    }

    /// The member has a new target.
    pub fn join(&mut self, member: &mut Membership, target: &Target, namespace: &str) {
        self.leave(member);
        // With a list of hosts, one that refuses says nothing of the ping's result.
        if let [server] = target.direct_servers() {
            let key = key_of((host_key(&server.host.bare(), namespace), server.port));
            self.servers.entry(key).or_default().members.insert(member.number);
            member.server = Some(key);
        }
    }

    pub fn leave(&mut self, member: &mut Membership) {
        self.subscribe(member, Vec::new());
        member.unconnected_at = None;
        let Some(key) = member.server.take() else { return };
        let Some(server) = self.servers.get_mut(&key) else { return };
        server.stop_waiting(member.number);
        server.members.remove(&member.number);
        if server.members.is_empty() {
            self.servers.remove(&key);
        }
    }

    /// Says which Services the member's hosts are now.
    pub fn subscribe(&mut self, member: &mut Membership, services: Vec<ServiceKey>) {
        let services: Box<[Key]> = services.into_iter().map(key_of).collect();
        if services == member.services {
            return;
        }
        for old in &member.services {
            self.subscribers.remove(&(*old, member.number));
        }
        self.subscribers.extend(services.iter().map(|new| (*new, member.number)));
        member.services = services;
    }

    pub fn subscribers(&self, service: &ServiceKey) -> impl Iterator<Item = u64> + use<'_> {
        let key = key_of(service);
        self.subscribers.range((key, 0)..=(key, u64::MAX)).map(|(_, number)| *number)
    }

    /// Takes a ping of a member that was in `state` before it.
    pub fn record(&mut self, member: &mut Membership, contact: Contact, state: State, now: Instant) {
        match contact {
            Contact::Succeeded => member.unconnected_at = None,
            Contact::NoConnection => member.unconnected_at = Some(now),
            Contact::Silence | Contact::Other => {}
        }
        let Some(server) = member.server.and_then(|key| self.servers.get_mut(&key)) else { return };
        server.unanswered_at = contact.is_unanswered().then_some(now);
        server.streak.take_if(|streak| !contact.is_unanswered() || now > streak.last + STREAK_LASTS);
        // One that is Down already may be so by a fault of its own, such as too short a time-out.
        if contact.is_unanswered() && state != State::Down {
            let streak =
                server.streak.get_or_insert(Streak { count: 0, first: now, last: now, others_worked_at: None });
            streak.count = streak.count.saturating_add(1);
            streak.last = now;
        }
        if contact == Contact::Succeeded
            && server.stop_waiting(member.number)
            && is_time(&mut server.woken_to_recover_at, now)
        {
            self.to_wake.extend(&server.waiting);
        }
    }

    /// How many failures in a row the member's last one counts as. They take as long as its own would: at most one
    /// counts in each `retry_interval`.
    pub fn failures(&self, member: &Membership, retry_interval: Duration) -> u32 {
        let Some(streak) = self.server(member).and_then(|server| server.streak.as_ref()) else { return 0 };
        let retries = (streak.last - streak.first).as_nanos() / retry_interval.as_nanos().max(1);
        streak.count.min(u32::try_from(retries + 1).unwrap_or(u32::MAX))
    }

    /// The brake is asked one ping before the last. What it has told one member also serves the others.
    pub fn others_worked_at(&mut self, member: &Membership) -> Option<&mut Option<Instant>> {
        Some(&mut self.server_mut(member)?.streak.as_mut()?.others_worked_at)
    }

    /// The failures so far may have been towline's own.
    pub fn forget_failures(&mut self, member: &Membership) {
        if let Some(server) = self.server_mut(member) {
            server.streak = None;
        }
    }

    /// Takes the member's state before and after a ping.
    pub fn follow(&mut self, member: &Membership, contact: Contact, before: State, after: State, now: Instant) {
        let Some(server) = member.server.and_then(|key| self.servers.get_mut(&key)) else { return };
        let was_unconnected = member.unconnected_at.is_some_and(|at| now < at + STARTING);
        if after != State::Down || !(was_unconnected || contact == Contact::Silence) {
            server.stop_waiting(member.number);
            return;
        }
        server.waiting.insert(member.number);
        // A server that takes connections and is slow to answer would only get slower.
        if contact == Contact::Silence {
            server.recovery_prober.take_if(|recovery_prober| *recovery_prober == member.number);
        } else {
            server.recovery_prober.get_or_insert(member.number);
        }
        if contact == Contact::NoConnection && before == State::Up && is_time(&mut server.woken_to_fail_at, now) {
            self.to_wake.extend(server.members.difference(&server.waiting));
        }
    }

    /// If the last ping of the member's server went unanswered: when that was.
    pub fn unanswered_at(&self, member: &Membership) -> Option<Instant> {
        self.server(member)?.unanswered_at
    }

    pub fn is_recovery_prober(&self, member: &Membership) -> bool {
        self.server(member).is_some_and(|server| server.recovery_prober == Some(member.number))
    }

    fn server(&self, member: &Membership) -> Option<&Server> {
        self.servers.get(&member.server?)
    }

    fn server_mut(&mut self, member: &Membership) -> Option<&mut Server> {
        self.servers.get_mut(&member.server?)
    }
}

/// Whether the members may be woken again. If so, `last` becomes now.
fn is_time(last: &mut Option<Instant>, now: Instant) -> bool {
    let is_time = last.is_none_or(|at| now >= at + LEAST_WAKE_GAP);
    if is_time {
        *last = Some(now);
    }
    is_time
}
