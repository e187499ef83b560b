//! What a ping finds: the endpoint's own state, unless towline's way to it is broken.

use std::time::Duration;

use super::{history::Ping, monitor::PingRequest, objects::Endpoint, world::World};
use crate::{
    api::{Id, Reason},
    endpoint::{Host, HostPort},
    net::Dialled,
    ping::{Cause, Outcome},
    scaler::{Opinion, Question},
};

/// The default `connectTimeout`.
pub const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an ephemeral container takes to answer.
const POD_CHECK: Duration = Duration::from_millis(1100);

/// Every endpoint answers a request for this path with an error.
pub const WRONG_PATH: &str = "/helth";

/// Trouble that only towline's own Pod has.
#[derive(Clone, Debug, PartialEq)]
pub enum Trouble {
    SilentDns,
    /// Every third lookup of this endpoint's name fails.
    FlakyDns(Id),
    /// Its packets to the cluster's Services are dropped.
    NoPathToServices,
    /// Every ping of a host outside the cluster fails in this way.
    NoPathOutside(Reason),
    /// A firewall refuses it at this one endpoint. Only a second opinion can tell that from an outage.
    Firewalled(Id),
}

impl World {
    pub fn troubles(&self) -> impl Iterator<Item = &Trouble> {
        self.network.troubles.iter().filter(|(_, time)| time.end > self.elapsed).map(|(trouble, _)| trouble)
    }

    fn dialled(&self, endpoint: &Endpoint, cause: Cause) -> Vec<Dialled> {
        let dialled = |name: &str, canonical_name| Dialled {
            server: HostPort { host: Host::Name(name.into()), port: 80 },
            canonical_name,
            addresses: Vec::new(),
        };
        let mut all = Vec::new();
        all.extend(endpoint.server.iter().map(|server| dialled(&server.name, None)));
        if !endpoint.is_a_service() {
            let machine = endpoint.alias_of.as_ref().map_or(endpoint, |id| &self.endpoints[id]);
            let canonical_name = (cause != Cause::DnsTrouble).then(|| format!("{}.example.com", machine.host));
            all.push(dialled(&format!("{}.example.com", endpoint.host), canonical_name));
        }
        all
    }

    fn finding(&self, endpoint: &Endpoint, is_misconfigured: bool) -> (Reason, Cause) {
        let mut reason = if is_misconfigured { Reason::BadResponse } else { self.truth(endpoint) };
        let is_third = self.history.endpoints[&endpoint.id].pings.len() % 3 == 2;
        for trouble in self.troubles() {
            match (trouble, endpoint.is_a_service()) {
                (Trouble::SilentDns, _) => return (Reason::LocalFault, Cause::DnsTrouble),
                (Trouble::FlakyDns(id), _) if *id == endpoint.id && is_third => {
                    return (Reason::LocalFault, Cause::DnsTrouble);
                }
                (Trouble::NoPathToServices, true) => reason = Reason::Timeout,
                (Trouble::NoPathOutside(found), false) => reason = *found,
                (Trouble::Firewalled(id), _) if *id == endpoint.id => reason = Reason::ConnectionRefused,
                _ => {}
            }
        }
        let cause = match reason {
            Reason::Timeout => Cause::NoPath,
            Reason::ConnectionRefused => Cause::Refused,
            Reason::TlsFailed => Cause::Untrusted,
            _ => Cause::Other,
        };
        (reason, cause)
    }

    pub fn ping(&mut self, monitor: u64, request: PingRequest) {
        let PingRequest { id, number, connect_limit, generation, path, is_manual, password } = request;
        let endpoint = &self.endpoints[&id];
        let is_misconfigured = path.as_deref() == Some(WRONG_PATH);
        let (mut reason, cause) = self.finding(endpoint, is_misconfigured);
        let is_rejected =
            reason == Reason::Reachable && password.is_some_and(|own| own != self.secret.servers_password);
        if is_rejected {
            reason = Reason::LoginRejected;
        }
        let dialled = self.dialled(endpoint, cause);
        let is_firewalled = self.troubles().any(|trouble| *trouble == Trouble::Firewalled(id.clone()));
        let is_credible = is_misconfigured || is_rejected || is_firewalled || self.truth(endpoint) != Reason::Reachable;
        let took = match cause {
            Cause::NoPath => connect_limit.unwrap_or(CONNECT_TIMEOUT),
            Cause::DnsTrouble => CONNECT_TIMEOUT,
            _ => self.millis(1..=50),
        };
        self.tally.pings += 1;
        if reason != Reason::Reachable {
            self.note(|| format!("a ping of {id} finds {reason}"));
            self.tally.failed_pings.push((self.elapsed, id.clone()));
        }
        let outcome = Outcome {
            reason,
            cause,
            hung_up: false,
            message: "simulated".into(),
            warnings: Vec::new(),
            began: self.now().wall,
            measured: Default::default(),
            dialled,
            steps: Vec::new(),
        };
        let began = self.elapsed;
        let mut ping =
            Ping { began, ended: began + took, found: reason, is_credible, is_manual, monitor, generation, path };
        self.after(took, move |world| {
            let now = world.now();
            let monitor = world.operator.as_mut().and_then(|operator| operator.monitor(monitor));
            if monitor.is_some_and(|monitor| monitor.handle_ping(&id, number, outcome, now)) {
                ping.is_credible |= world.truth(&world.endpoints[&id]) != Reason::Reachable;
                if let Some(password) = password.filter(|_| ping.succeeded()) {
                    world.secret.worked_at.entry(password).or_insert(world.elapsed);
                }
                world.history.endpoint(&id).pings.push(ping);
            }
        });
    }

    pub fn ask_pod(&mut self, question: Question) {
        let has_pod = self.pods.get(&question.workload).is_some_and(|pods| pods.serve());
        let opinion = match self.truth(&self.endpoints[&question.resource]) {
            _ if !has_pod => Opinion::None("it has no running Pod".into()),
            Reason::Timeout | Reason::ConnectionRefused => Opinion::Failed,
            _ => Opinion::Reached(format!("{}-0", question.workload.name)),
        };
        self.note(|| format!("a Pod of {} tries {}: {opinion:?}", question.workload.name, question.resource.name));
        let answer = (self.elapsed, question.resource.clone(), matches!(opinion, Opinion::Reached(_)));
        self.history.workload(&question.workload).opinions.push(answer);
        self.tell(POD_CHECK, move |operator, _| operator.scaler.handle_opinion(question, opinion));
    }
}
