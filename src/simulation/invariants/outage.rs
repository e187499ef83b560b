//! An outage as its pings have shown it.

use std::time::Duration;

use crate::{
    api::Reason,
    simulation::{
        history::{History, Ping, USUAL_DELAY},
        objects::Endpoint,
    },
};

/// Where the pings leave room for doubt, it is taken to have begun earlier, and to go on.
pub struct Outage<'a> {
    /// From its first failed ping on.
    pings: &'a [Ping],
    /// Those since the last success that the scaler must know of.
    latest: &'a [Ping],
}

impl<'a> Outage<'a> {
    /// Nothing if the last ping before `horizon` succeeded, and none has failed since.
    pub fn of(endpoint: &Endpoint, history: &'a History, horizon: Duration) -> Option<Outage<'a>> {
        let pings = &history.endpoints[&endpoint.id].pings[..];
        let known = pings.iter().rposition(|ping| ping.succeeded() && ping.ended <= horizon).map_or(0, |at| at + 1);
        if pings[known..].iter().all(Ping::succeeded) {
            return None;
        }
        // A window can keep it Down until one failure is left in it.
        let window = endpoint.failure_window().unwrap_or(1);
        let needed = endpoint.success_threshold().max(window - 1);
        let is_recovery = |row: &[Ping]| {
            let last = &row[needed - 1];
            let is_same_probe = |ping: &Ping| (ping.monitor, ping.generation) == (last.monitor, last.generation);
            row.iter().all(|ping| ping.succeeded() && is_same_probe(ping))
                && history.was_calm(last.ended, last.ended + USUAL_DELAY)
        };
        let recovered = pings[..known].windows(needed).rposition(is_recovery).map_or(0, |at| at + needed);
        let first = recovered + pings[recovered..].iter().position(|ping| !ping.succeeded())?;
        Some(Outage { pings: &pings[first..], latest: &pings[known..] })
    }

    pub fn since(&self) -> Duration {
        self.pings[0].began
    }

    pub fn failures(&self) -> impl Iterator<Item = &'a Ping> + use<'a> {
        self.pings.iter().filter(|ping| !ping.succeeded())
    }

    pub fn latest_failures(&self) -> impl Iterator<Item = &'a Ping> + use<'a> {
        self.latest.iter().filter(|ping| !ping.succeeded())
    }

    /// From the start of its first failed ping to the end of its last.
    pub fn length(&self) -> Duration {
        self.failures().last().map_or(Duration::ZERO, |last| last.ended - self.since())
    }

    pub fn is_manual(&self) -> bool {
        self.failures().any(|ping| ping.is_manual)
    }

    pub fn only_found(&self, reasons: &[Reason]) -> bool {
        self.failures().all(|ping| reasons.contains(&ping.found))
    }

    pub fn ever_found(&self, reason: Reason) -> bool {
        self.failures().any(|ping| ping.found == reason)
    }
}
