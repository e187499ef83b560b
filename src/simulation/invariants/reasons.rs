//! The reasons that the manual gives for leaving a workload running, though a dependency has failed for long.

use std::{collections::BTreeSet, time::Duration};

use super::outage::Outage;
use crate::{
    api::Reason,
    simulation::{
        history::USUAL_DELAY,
        objects::{Application, Endpoint, ROLLOUT},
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
        let is_in_preview = id.kind == *ROLLOUT && application.rollout_until > Some(self.elapsed);
        let reasons = [
            ("WouldStop", is_dry_run),
            ("Exempt", serves_it || self.is_towline(application) || self.would_lose_volumes(application)),
            ("Critical", self.is_critical(application) || self.serves_a_webhook(id)),
            // A dry run sees the cycles that there would be.
            ("Cycle", is_dry_run || self.is_in_a_cycle(application)),
            ("MaintenanceOnly", is_down && self.is_maintenance_only(application, endpoint)),
            ("Rollout", (self.is_rolling_out(application) || is_in_preview) && !endpoint.stops_during_rollout()),
            ("InvalidSetting", self.stop_after(application, endpoint).is_none()),
            ("NeverSucceeded", self.may_await_success(endpoint, since)),
            ("ReachableFromPod", is_down && is_reachable),
            ("DependencyStarting", is_link),
            ("AskingPod", is_link && self.chart.second_opinion),
            ("LocalFault", is_down && self.may_seem_local(endpoint, since)),
        ];
        reasons.into_iter().filter(|(_, holds)| *holds).map(|(reason, _)| reason).collect()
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
        // A new leader cannot tell whom an outage has stopped, once they are restored.
        let causes = self.history.workloads.values().flat_map(|history| &history.causes_of_stops);
        let may_have_been_stopped = causes.into_iter().any(|id| self.applications[server].depends_on.contains(id));
        self.counts(server).is_some_and(|counts| counts.replicas == 0)
            || (may_have_been_stopped && self.pods.get(server).is_none_or(|pods| !pods.are_all_ready()))
            || self.history.workloads[server].starting_since.is_some()
            || self.history.workloads[server].was_away_at >= Some(since)
    }

    fn may_seem_local(&self, endpoint: &Endpoint, since: Duration) -> bool {
        if let Some(server) = endpoint.server.as_ref().filter(|_| endpoint.is_a_service()) {
            // With no ready endpoint, the outage is taken as real, even if the brake is engaged.
            if !self.pods.get(server).is_some_and(|pods| pods.serve()) {
                return false;
            } else if endpoint.broken == Some(Reason::Timeout) {
                return true;
            }
        }
        // The brake needs three other servers, of which two failed with this one.
        let together = since.saturating_sub(Duration::from_secs(45));
        let machine = |endpoint: &Endpoint| endpoint.alias_of.clone().unwrap_or(endpoint.id.clone());
        let has_failed = |other: &&Endpoint| {
            let other = &self.history.endpoints[&other.id];
            other.pings.iter().rev().take_while(|ping| ping.ended >= together).any(|ping| !ping.succeeded())
                || other.has_failed_since(together)
        };
        let mut failing: BTreeSet<_> = self.endpoints.values().filter(has_failed).map(machine).collect();
        failing.remove(&machine(endpoint));
        self.endpoints.len() > 3 && failing.len() >= 2
    }
}
