//! One resource's dealings with the brake: what it tells it, and what it asks. Pure.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    brake::{Answer, Brake, HostKey, Member, Path, Question, Role, Tally},
    endpoints::ServiceView,
    limits::host_key,
};
use crate::{
    api::{Reason, State},
    clock,
    clock::Now,
    ping::{Outcome, Target},
};

/// While other hosts are pinged, the brake is asked again after as long as it has taken so far, within these bounds.
const ASK_AGAIN: (Duration, Duration) = (Duration::from_millis(20), Duration::from_millis(250));

pub enum BrakeDecision {
    Pass,
    /// It passes, though the brake held the failure before it.
    Released,
    /// The brake is engaged, for this reason.
    Held(String),
    Wait(Instant),
    /// The other hosts were seen working only after this ping began, so towline's network may just have come back.
    PingAgain,
}

/// What status says of an endpoint when its pings begin.
#[derive(Clone, Copy)]
pub struct Known {
    pub reason: Reason,
    pub was_up: bool,
    pub is_held: bool,
}

pub struct Witness {
    member: Member,
    /// Nothing for a local path.
    host: Option<HostKey>,
    /// Nothing until the endpoint has been Up, and while its outage is certain.
    role: Option<Role>,
    last_success: Option<Instant>,
    failure: Option<Box<Failure>>,
}

/// The failed pings since the last success.
struct Failure {
    first: Instant,
    /// When the latest of them began.
    last_began: Instant,
    asked_at: Option<Instant>,
    /// When the brake first found that the other hosts work.
    others_worked_at: Option<Instant>,
    /// Its Service has no ready endpoint, or a person has overruled the brake.
    is_certain: bool,
    is_held: bool,
    /// The brake held it, and let go because most other hosts recovered. So those are not asked again.
    was_released: bool,
}

impl Failure {
    fn new(first: Instant) -> Failure {
        Failure {
            first,
            last_began: first,
            asked_at: None,
            others_worked_at: None,
            is_certain: false,
            is_held: false,
            was_released: false,
        }
    }
}

impl Witness {
    pub fn new(brake: &mut Brake) -> Witness {
        Witness { member: brake.new_member(), host: None, role: None, last_success: None, failure: None }
    }

    pub fn number(&self) -> u64 {
        self.member.number
    }

    pub fn is_held(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.is_held)
    }

    /// A name can become a Service's at any time, so this is asked for each ping.
    pub fn locate(&mut self, target: &Target, view: ServiceView, namespace: &str) {
        let path = match target.intermediary() {
            Some(server) => Path::Through(format!("{}:{}", host_key(&server.host, namespace), server.port).into()),
            None if view == ServiceView::Outside => Path::Outside,
            None => Path::Cluster,
        };
        self.host = target.host.as_ref().map(|host| HostKey::new(path, &host_key(host, namespace)));
    }

    /// A new target takes over. `known` is what status says, if that is about the same endpoint.
    pub fn begin(&mut self, known: Option<Known>, brake: &mut Brake, now: Instant) {
        brake.let_go(&self.member);
        self.failure = None;
        self.role = match known {
            Some(known) if known.reason == Reason::Reachable => Some(Role::Sound),
            Some(known) if known.reason == Reason::LocalFault && known.was_up => Some(Role::Failing),
            _ => None,
        };
        self.place(brake, now);
        if self.role.is_some() && known.is_some_and(|known| known.is_held) {
            self.failure = Some(Box::new(Failure { is_held: true, ..Failure::new(now) }));
            brake.resume(&self.member, now);
        }
    }

    pub fn leave(&mut self, brake: &mut Brake, now: Instant) {
        self.role = None;
        self.failure = None;
        brake.leave(&mut self.member, now);
    }

    pub fn record(&mut self, outcome: &Outcome, is_certain: bool, brake: &mut Brake, now: Now) {
        let began = now.instant.checked_sub(clock::between(outcome.began, now.wall)).unwrap_or(now.instant);
        if outcome.is_up() {
            self.last_success = Some(now.instant);
            self.failure = None;
            self.role = Some(Role::Sound);
            self.place(brake, now.instant);
            brake.reached(&self.member, began, now.instant);
            return;
        }
        let failure = self.failure.get_or_insert_with(|| Box::new(Failure::new(now.instant)));
        failure.last_began = began;
        failure.is_certain = is_certain;
        // Such a reason stops nothing anyway, and says more than the brake's.
        if outcome.reason.state() == State::Unknown && outcome.reason != Reason::LocalFault {
            failure.is_held = false;
            brake.let_go(&self.member);
        }
        self.role = match self.role {
            _ if is_certain => None,
            Some(Role::Sound) => Some(Role::Failing),
            role => role,
        };
        self.place(brake, now.instant);
        brake.failed(&self.member, now.instant);
    }

    /// `shared` is when the brake found that other hosts work, for any resource on the same server.
    pub fn ask(&mut self, brake: &mut Brake, shared: Option<&mut Option<Instant>>, now: Instant) -> BrakeDecision {
        let (Some(host), Some(failure)) = (&self.host, &mut self.failure) else { return BrakeDecision::Pass };
        let was_held = std::mem::take(&mut failure.is_held);
        if failure.is_certain {
            brake.let_go(&self.member);
            return BrakeDecision::Pass;
        }
        let asked_at = failure.asked_at.take().unwrap_or(now);
        let question = Question {
            last_success: self.last_success,
            first_failure: failure.first,
            last_began: failure.last_began,
            asked_at,
        };
        let is_open = !was_held && !failure.was_released;
        match brake.ask(&self.member, host, is_open.then_some(&question), now) {
            Answer::Engaged(tally) => {
                failure.is_held = true;
                failure.others_worked_at = None;
                BrakeDecision::Held(explain(tally))
            }
            Answer::Wait => {
                failure.asked_at = Some(asked_at);
                BrakeDecision::Wait(now + (now - asked_at).clamp(ASK_AGAIN.0, ASK_AGAIN.1))
            }
            Answer::OthersWork => {
                let first_seen = shared.map_or(now, |shared| *shared.get_or_insert(now));
                let worked_at = *failure.others_worked_at.get_or_insert(first_seen);
                if worked_at > failure.last_began { BrakeDecision::PingAgain } else { BrakeDecision::Pass }
            }
            Answer::Pass if was_held => {
                failure.was_released = true;
                BrakeDecision::Released
            }
            Answer::Pass => BrakeDecision::Pass,
        }
    }

    /// A resource that is Down is a witness no more.
    pub fn follow(&mut self, state: State, brake: &mut Brake, now: Instant) {
        if state == State::Down && self.role == Some(Role::Failing) {
            self.role = Some(Role::Down);
            self.place(brake, now);
        }
    }

    fn place(&mut self, brake: &mut Brake, now: Instant) {
        brake.place(&mut self.member, self.host.clone().zip(self.role), now);
    }
}

fn explain(tally: Option<Tally>) -> String {
    let hosts = tally.map_or("most".into(), |Tally { failed, asked }| format!("{failed} of {asked}"));
    format!(
        "the brake (mass-failure protection) is engaged: {hosts} other hosts fail too, so check towline's own network and DNS"
    )
}
