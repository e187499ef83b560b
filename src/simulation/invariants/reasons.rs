//! The reasons that the manual gives for leaving a workload running, though a dependency has failed for long.

use std::time::Duration;

use super::outage::Outage;
use crate::{
    api::Reason,
    simulation::{
        history::USUAL_DELAY,
        objects::{Application, Endpoint},
        world::World,
    },
};

impl World {
    /// Each that may be true now, as status would name it.
    pub(super) fn reasons_to_hold_back(&self, application: &Application, endpoint: &Endpoint) -> Vec<&'static str> {
        let id = &application.id;
        let is_down = !self.history.endpoints[&endpoint.id].is_disabled;
        let since = Outage::of(endpoint, &self.history, self.elapsed).map_or(self.elapsed, |outage| outage.since());
        let is_dry_run = !application.managed || !endpoint.is_managed();
        let serves_it = endpoint.server.as_ref() == Some(id);
        let mut opinions = self.history.workloads[id].opinions.iter();
        let is_reachable = opinions.any(|(at, of, got_through)| *at >= since && *of == endpoint.id && *got_through);
        let is_link = is_down && self.is_server_away(endpoint, since);
        let reasons = [
            ("WouldStop", is_dry_run),
            ("Exempt", serves_it || self.is_towline(application) || self.would_lose_volumes(application)),
            ("Critical", self.is_critical(application) || self.serves_a_webhook(id)),
            // A dry run sees the cycles that there would be.
            ("Cycle", is_dry_run || self.is_in_a_cycle(application)),
            ("Rollout", self.is_rolling_out(application)),
            ("InvalidSetting", self.stop_after(application, endpoint).is_none()),
            ("NeverSucceeded", self.may_await_success(endpoint, since)),
            ("ReachableFromPod", is_down && is_reachable),
            ("DependencyStarting", is_link),
            ("LocalFault", is_down && self.may_seem_local(endpoint, since)),
        ];
        let mut reasons: Vec<_> = reasons.into_iter().filter(|(_, holds)| *holds).map(|(reason, _)| reason).collect();
        // The outage begins anew when the brake lets go, and its wait with it.
        if reasons.contains(&"LocalFault") {
            reasons.extend(["StopDelayed", "GracePeriod", "AskingPod"]);
        }
        reasons
    }

    /// Status must have recorded a success, with the spec as it is.
    fn may_await_success(&self, endpoint: &Endpoint, since: Duration) -> bool {
        let has_succeeded = self.history.endpoints[&endpoint.id].pings.iter().any(|ping| {
            let recorded_at = ping.ended + USUAL_DELAY * 2;
            ping.succeeded()
                && ping.generation == self.generation(&endpoint.id)
                && recorded_at < since
                && self.history.was_calm(ping.ended, recorded_at)
        });
        endpoint.spec["dependents"]["waitForFirstSuccess"] == true && !has_succeeded
    }

    fn is_server_away(&self, endpoint: &Endpoint, since: Duration) -> bool {
        let Some(server) = &endpoint.server else { return false };
        self.counts(server).is_some_and(|counts| counts.replicas == 0)
            || self.pods.get(server).is_none_or(|pods| !pods.are_all_ready())
            || self.history.workloads[server].was_away_at >= Some(since)
    }

    fn may_seem_local(&self, endpoint: &Endpoint, since: Duration) -> bool {
        if let Some(server) = &endpoint.server {
            // With no ready endpoint, the outage is taken as real, even if the brake is engaged.
            if !self.pods.get(server).is_some_and(|pods| pods.serve()) {
                return false;
            } else if endpoint.broken == Some(Reason::Timeout) {
                return true;
            }
        }
        // The brake needs three other hosts, of which two failed with this one.
        let together = since.saturating_sub(Duration::from_secs(45));
        let others = self.history.endpoints.iter().filter(|(id, _)| **id != endpoint.id);
        let failing = others.filter(|(_, other)| {
            other.pings.iter().rev().take_while(|ping| ping.ended >= together).any(|ping| !ping.succeeded())
                || other.has_failed_since(together)
        });
        self.endpoints.len() > 3 && failing.count() >= 2
    }
}
