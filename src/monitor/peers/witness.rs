//! One resource's dealings with the brake: what it tells it, and what it asks. Pure.

use std::{net::SocketAddr, time::Duration};

use tokio::time::Instant;

use super::{
    brake::{Answer, Brake, HostKey, Member, Name, Path, Question, Role, Socket, Tally},
    endpoints::{Endpoints, ServiceView},
    limits::host_key,
};
use crate::{
    api::{Reason, State},
    clock::Now,
    net::Dialled,
    ping::{Outcome, Target},
};

/// While other hosts are pinged, the brake is asked again after as long as it has taken so far, within these bounds.
const ASK_AGAIN: (Duration, Duration) = (Duration::from_millis(20), Duration::from_millis(250));

pub enum BrakeDecision {
    Pass,
    /// The brake is engaged, for this reason.
    Held(String),
    Wait(Instant),
    /// The other hosts were seen working only after this ping began, so towline's network may just have come back.
    PingAgain,
}

/// How much rests on a failed ping.
#[derive(Clone, Copy, PartialEq)]
pub enum Stake {
    /// The resource may turn Down.
    Down,
    /// It is Down, and a stop may fall due.
    Stop,
    /// It is Down, and a stop waits for something else. That is no reason to ping other hosts.
    LaterStop,
}

/// What status says of an endpoint when its pings begin.
#[derive(Clone, Copy)]
pub struct Known {
    pub reason: Reason,
    pub was_up: bool,
    /// If the brake held it: when it began to fail.
    pub held_since: Option<Instant>,
}

pub struct Witness {
    member: Member,
    /// What its host last resolved to. DNS may fail with all the rest.
    resolved: Option<(Name, Option<Socket>)>,
    /// Nothing for a local path.
    host: Option<HostKey>,
    /// Nothing until the endpoint has been Up, and while its outage is certain.
    role: Option<Role>,
    /// The first and the last of its latest successes in a row.
    worked: Option<(Instant, Instant)>,
    failure: Option<Box<Failure>>,
}

/// The failed pings since the last success.
struct Failure {
    first: Instant,
    /// When the latest of them began.
    last_began: Instant,
    last_ended: Instant,
    asked_at: Option<Instant>,
    /// When the brake first found that the other hosts work.
    others_worked_at: Option<Instant>,
    /// Its Service has no ready endpoint, or a person has overruled the brake.
    is_certain: bool,
    is_held: bool,
    /// The brake has held it since it was last Up or Down.
    was_held: bool,
    /// When its pings began again, if it was held before that.
    resumed_at: Option<Instant>,
}

impl Failure {
    fn new(first: Instant, resumed_at: Option<Instant>) -> Box<Failure> {
        let is_held = resumed_at.is_some();
        Box::new(Failure {
            first,
            last_began: first,
            last_ended: first,
            asked_at: None,
            others_worked_at: None,
            is_certain: false,
            is_held,
            was_held: is_held,
            resumed_at,
        })
    }
}

impl Witness {
    pub fn new(brake: &mut Brake) -> Witness {
        Witness { member: brake.new_member(), resolved: None, host: None, role: None, worked: None, failure: None }
    }

    pub fn number(&self) -> u64 {
        self.member.number
    }

    pub fn is_held(&self) -> bool {
        self.failure.as_ref().is_some_and(|failure| failure.is_held)
    }

    /// How long ago its last ping failed. The brake may take seconds to answer.
    pub fn time_since_failure(&self, now: Instant) -> Duration {
        self.failure.as_ref().map_or(Duration::ZERO, |failure| now - failure.last_ended)
    }

    /// Finds out which server its host is. That can change at any time, so this is asked for each ping.
    pub fn locate(&mut self, target: &Target, dialled: &[Dialled], brake: &mut Brake, at: (&Endpoints, &str)) {
        let (endpoints, namespace) = at;
        let Some(host) = &target.host else {
            self.host = None;
            return;
        };
        let name_of = |host: &str| Name::of(&host_key(endpoints.external_name(host, namespace), namespace));
        let was_resolved = self.resolved.is_some();
        let own = dialled.iter().find(|dialled| dialled.server.host == *host);
        if let Some(own) = own.filter(|own| own.canonical_name.is_some() || !own.addresses.is_empty()) {
            let address = own.addresses.iter().min().filter(|_| !target.has_virtual_hosts());
            let socket = address.map(|address| Socket::of(SocketAddr::new(*address, own.server.port)));
            self.resolved = Some((name_of(own.canonical_name.as_ref().unwrap_or(&host.bare())), socket));
        }
        let (name, socket) = self.resolved.unwrap_or_else(|| (name_of(&host.bare()), None));
        let path = match target.intermediary() {
            Some(server) => {
                Path::Through(format!("{}:{}", host_key(&server.host.bare(), namespace), server.port).into())
            }
            None if endpoints.view(target, namespace) == ServiceView::Outside => Path::Outside,
            None => Path::Cluster,
        };
        let key = HostKey::new(path, brake.identify(&mut self.member, name, socket));
        if !was_resolved {
            brake.rename(&self.member, &key);
        }
        self.host = Some(key);
    }

    /// Its pings go to another endpoint from now on, and nothing is known of that.
    pub fn forget(&mut self, brake: &mut Brake) {
        brake.leave(&mut self.member);
        self.resolved = None;
        self.role = None;
        self.worked = None;
        self.failure = None;
    }

    /// Its pings begin, after a restart or a pause. `known` is what status says of the same endpoint.
    pub fn resume(&mut self, known: Known, brake: &mut Brake, now: Instant) {
        let held_since = known.held_since.or(self.failure.take().filter(|one| one.is_held).map(|one| one.first));
        self.failure = held_since.map(|since| Failure::new(since, Some(now)));
        self.role = match known.reason {
            Reason::Reachable => Some(Role::Sound),
            reason if known.was_up && (reason == Reason::LocalFault || held_since.is_some()) => Some(Role::Failing),
            _ => None,
        };
        self.place(brake);
        if let Some(since) = held_since {
            brake.failed(&self.member, since);
        }
    }

    /// It is not pinged for now. If the brake held it, that is remembered: it has not recovered.
    pub fn leave(&mut self, brake: &mut Brake) {
        self.role = None;
        brake.leave(&mut self.member);
    }

    pub fn pinging(&self, brake: &mut Brake, now: Instant) {
        brake.pinging(&self.member, now);
    }

    pub fn record(&mut self, outcome: &Outcome, is_certain: bool, brake: &mut Brake, now: Now) {
        let began = now.instant_ago(outcome.began);
        // A server that has taken the login and refused a write was reached, so that is no fault of the network's.
        if outcome.is_up() || outcome.reason == Reason::WriteFailed {
            let is_in_a_row = self.failure.take().is_none();
            let first = self.worked.filter(|_| is_in_a_row).map_or(now.instant, |(first, _)| first);
            self.worked = Some((first, now.instant));
            self.role = Some(Role::Sound);
            self.place(brake);
            brake.reached(&self.member, began, now.instant);
            return;
        }
        let failure = self.failure.get_or_insert_with(|| Failure::new(now.instant, None));
        failure.last_began = began;
        failure.last_ended = now.instant;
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
        self.place(brake);
        brake.failed(&self.member, now.instant);
    }

    /// `shared` is when the brake found that other hosts work, for any resource on the same server.
    pub fn ask(
        &mut self,
        stake: Stake,
        brake: &mut Brake,
        shared: Option<&mut Option<Instant>>,
        now: Instant,
    ) -> BrakeDecision {
        let (Some(host), Some(failure)) = (&self.host, &mut self.failure) else { return BrakeDecision::Pass };
        if failure.is_certain {
            failure.is_held = false;
            brake.let_go(&self.member);
            return BrakeDecision::Pass;
        }
        let asked_at = failure.asked_at.take().unwrap_or(now);
        let question = Question {
            worked: self.worked,
            first_failure: failure.first,
            last_began: failure.last_began,
            asked_at,
            is_down: stake != Stake::Down,
            was_held: failure.was_held,
            resumed_at: failure.resumed_at,
        };
        let answer = brake.ask(&self.member, host, (stake != Stake::LaterStop).then_some(&question), now);
        if answer != Answer::Wait {
            failure.is_held = matches!(answer, Answer::Engaged(_));
        }
        match answer {
            Answer::Engaged(tally) => {
                failure.was_held = true;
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
            Answer::Pass => BrakeDecision::Pass,
        }
    }

    /// A resource that is Down is a witness no more.
    pub fn follow(&mut self, state: State, brake: &mut Brake) {
        if state != State::Down {
            return;
        }
        if let Some(failure) = &mut self.failure {
            failure.was_held = false;
        }
        if self.role == Some(Role::Failing) {
            self.role = Some(Role::Down);
            self.place(brake);
        }
    }

    fn place(&mut self, brake: &mut Brake) {
        brake.place(&mut self.member, self.host.clone().zip(self.role));
    }
}

fn explain(Tally { failed, asked }: Tally) -> String {
    let hosts = match asked {
        0 => "no other host is seen to work".to_owned(),
        _ => format!("{failed} of {asked} other hosts fail too"),
    };
    format!("the brake (mass-failure protection) is engaged: {hosts}, so check towline's own network and DNS")
}
