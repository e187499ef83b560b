//! What a ping finds: the endpoint's own state, unless towline's way to it is broken.

use std::time::Duration;

use super::{history::Ping, monitor::PingRequest, objects::Endpoint, world::World};
use crate::{
    api::{Id, Reason},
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
    /// Its packets to the cluster's Services are dropped.
    NoPathToServices,
    /// Every ping of a host outside the cluster fails in this way.
    NoPathOutside(Reason),
    /// A firewall refuses it at this one endpoint. Only a second opinion can tell that from an outage.
    Firewalled(Id),
}

impl World {
    fn finding(&self, endpoint: &Endpoint, is_misconfigured: bool) -> (Reason, Cause) {
        let troubles = self.network.troubles.iter().filter(|(_, until)| *until > self.elapsed);
        let mut reason = if is_misconfigured { Reason::BadResponse } else { self.truth(endpoint) };
        for (trouble, _) in troubles {
            match (trouble, &endpoint.server) {
                (Trouble::SilentDns, _) => return (Reason::LocalFault, Cause::DnsTrouble),
                (Trouble::NoPathToServices, Some(_)) => reason = Reason::Timeout,
                (Trouble::NoPathOutside(found), None) => reason = *found,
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
        let PingRequest { id, number, connect_limit, generation, path, is_manual } = request;
        let endpoint = &self.endpoints[&id];
        let is_misconfigured = path.as_deref() == Some(WRONG_PATH);
        let (reason, cause) = self.finding(endpoint, is_misconfigured);
        let mut troubles = self.network.troubles.iter();
        let is_firewalled =
            troubles.any(|(trouble, until)| *trouble == Trouble::Firewalled(id.clone()) && *until > self.elapsed);
        let is_credible = is_misconfigured || is_firewalled || self.truth(endpoint) != Reason::Reachable;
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
            message: "simulated".into(),
            warnings: Vec::new(),
            began: self.now().wall,
            measured: Default::default(),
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
