//! What a ping finds: the endpoint's own state, unless towline's way to it is broken.

use std::time::Duration;

use super::{objects::Endpoint, world::World};
use crate::{
    api::{Id, Reason},
    ping::{Cause, Outcome},
    scaler::{Opinion, Question},
};

/// The default `connectTimeout`.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// How long an ephemeral container takes to answer.
const POD_CHECK: Duration = Duration::from_millis(1100);

/// Trouble that only towline's own Pod has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    SilentDns,
    /// Its packets to the cluster's Services are dropped.
    NoPathToServices,
    /// Every ping of a host outside the cluster fails in this way.
    NoPathOutside(Reason),
}

impl World {
    fn finding(&self, endpoint: &Endpoint) -> (Reason, Cause) {
        let troubles = self.network.troubles.iter().filter(|(_, until)| *until > self.elapsed);
        let mut reason = if endpoint.is_misconfigured { Reason::BadResponse } else { self.truth(endpoint) };
        for (trouble, _) in troubles {
            match (trouble, &endpoint.server) {
                (Trouble::SilentDns, _) => return (Reason::LocalFault, Cause::DnsTrouble),
                (Trouble::NoPathToServices, Some(_)) => reason = Reason::Timeout,
                (Trouble::NoPathOutside(found), None) => reason = *found,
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

    pub fn ping(&mut self, id: Id, connect_limit: Option<Duration>) {
        let (reason, cause) = self.finding(&self.endpoints[&id]);
        let took = match cause {
            Cause::NoPath => connect_limit.unwrap_or(CONNECT_TIMEOUT),
            Cause::DnsTrouble => CONNECT_TIMEOUT,
            _ => self.millis(1..=50),
        };
        self.tally.pings += 1;
        if reason != Reason::Reachable {
            self.note(|| format!("a ping of {} finds {reason}", id.name));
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
        self.tell(took, move |operator, now| {
            if let Some(monitor) = &mut operator.monitor {
                monitor.handle_ping(&id, outcome, now);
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
        self.tell(POD_CHECK, move |operator, _| operator.scaler.handle_opinion(question, opinion));
    }
}
