//! `errorRate` stops only for errors that are new, and keeps stopped for as long as it says: no less, and no more.

use std::time::Duration;

use crate::{
    simulation::{
        history::{Trip, USUAL_DELAY},
        objects::{Application, Endpoint, connection},
        work::{RANGE, WATCHED},
        world::World,
    },
    workload::WorkloadId,
};

pub const RETRY_AFTER: Duration = Duration::from_secs(20);
const LONGEST_WAIT: Duration = Duration::from_secs(1800);
/// For a stop to show in status, and for that to be answered.
const TO_SHOW: Duration = Duration::from_secs(3);
/// For the pings of a trial, the writes, and other workloads' turns and steps.
const TO_RESTORE: Duration = Duration::from_secs(40);
/// Two slow queries: the one that fails the last ping is no older.
const FRESH: Duration = Duration::from_secs(12);

fn wait_of(in_a_row: usize) -> Duration {
    (RETRY_AFTER * 2u32.pow(in_a_row.clamp(1, 10) as u32 - 1)).min(LONGEST_WAIT)
}

impl World {
    /// What is wrong with a stop for the error rate, if anything is.
    pub(super) fn objection_to_trip(&self, endpoint: &Endpoint) -> Option<&'static str> {
        let horizon = self.history.horizon(self.elapsed);
        let last_trip = self.history.trips.last();
        // An edit such as `manage: false` restores them too. That is no trial, and the outage goes on.
        let edited_at = self.history.endpoints[&endpoint.id].edited_at;
        let returned_at = last_trip
            .filter(|trip| edited_at < self.history.read_horizon(trip.at))
            .and_then(|trip| trip.ended_at)
            .unwrap_or_default();
        let high_values: Vec<_> = self.work.high_values.iter().filter(|(at, _)| *at + TO_SHOW >= returned_at).collect();
        let pings = &self.history.endpoints[&endpoint.id].pings;
        let is_calm = self.history.was_calm(returned_at, self.elapsed);
        let has_failed_pings = pings.iter().rev().take(12).any(|ping| !ping.succeeded() || ping.is_manual);
        // While one is stopped already, the rest may follow on what is known of that outage.
        let is_first = last_trip.is_none_or(|trip| trip.ended_at.is_some());
        let recovered_at = pings.iter().rfind(|ping| !ping.succeeded()).map(|ping| ping.ended);
        let has_seen_recovery =
            self.history.endpoints[&endpoint.id].recovered_at.filter(|at| self.history.was_calm(*at, self.elapsed));
        if self.work.high_values.last().is_none_or(|(at, _)| *at + FRESH < horizon) {
            Some("no value is above the limit")
        } else if is_calm && is_first && !has_failed_pings && high_values.len() < endpoint.failure_threshold() {
            Some("too few values were above the limit")
        } else if high_values.iter().any(|(_, is_lie)| *is_lie) || !is_first {
            None
        } else if is_calm && self.work.last_failure() < Some(returned_at) {
            Some("the errors are all from before the trial")
        } else if has_seen_recovery.is_some() && self.work.last_failure() < recovered_at.min(has_seen_recovery) {
            Some("the errors are all of an outage that has ended")
        } else {
            None
        }
    }

    pub(super) fn record_trip(&mut self) {
        let now = self.elapsed;
        let in_a_row = match self.history.trips.last() {
            Some(Trip { ended_at: None, .. }) => return,
            Some(Trip { at, in_a_row, ended_at: Some(end), .. })
                if now < *end + RANGE && self.is_sure_of(*at, *end) =>
            {
                in_a_row + 1
            }
            _ => 1,
        };
        let is_stopped = |id: &&WorkloadId| self.counts(id).is_some_and(|counts| counts.is_stopped());
        // A restore by an edit leaves the last wait running.
        let edited_at = self.history.endpoints[&connection(WATCHED)].edited_at;
        let began_earlier = self.applications.keys().filter(is_stopped).count() > 1
            || self.history.trips.last().is_some_and(|trip| trip.at <= edited_at);
        self.tally.trips += 1;
        self.history.trips.push(Trip { at: now, in_a_row, began_earlier, ended_at: None });
    }

    /// Whether a trip that began and ended then was counted, and only its wait could end it. A new leader is no excuse.
    fn is_sure_of(&self, began: Duration, ended: Duration) -> bool {
        let history = &self.history.endpoints[&connection(WATCHED)];
        let since = self.history.horizon(began).saturating_sub(TO_SHOW);
        let mut pings = history.pings.iter().filter(|ping| ping.ended >= since && ping.began <= ended);
        self.history.was_calm(began, began + TO_SHOW)
            && history.edited_at < since
            && self.history.clock_set_at < Some(since)
            && pings.all(|ping| ping.succeeded() && !ping.is_manual)
    }

    pub(super) fn check_trial(&mut self, id: &WorkloadId) {
        let Some(&Trip { at, in_a_row, began_earlier, ended_at: None }) = self.history.trips.last() else { return };
        let (now, wait) = (self.elapsed, wait_of(in_a_row));
        let is_early = !began_earlier && now + USUAL_DELAY < at + wait && self.is_sure_of(at, now);
        assert!(!is_early, "{id} is restored {:?} after stop {in_a_row} in a row, whose wait is {wait:?}", now - at);
        self.history.trips.last_mut().unwrap().ended_at = Some(now);
    }

    /// Whatever Prometheus says or does not say, a stopped workload comes back if the endpoint answers.
    pub fn check_comes_back_on_trial(&self, application: &Application) {
        let history = &self.history.workloads[&application.id];
        let endpoint = &self.history.endpoints[&connection(WATCHED)];
        if !self.counts(&application.id).is_some_and(|counts| counts.is_stopped()) || endpoint.failure.is_some() {
            return;
        }
        let last_failed_ping = endpoint.pings.iter().rfind(|ping| !ping.succeeded()).map(|ping| ping.ended);
        let is_rejected = self.secret.password != self.secret.servers_password;
        let trip = self.history.trips.last().map(|trip| trip.at);
        let causes =
            [Some(history.turned_at), trip, last_failed_ping, endpoint.switched_at, Some(self.history.disturbed_until)];
        let since = causes.into_iter().flatten().fold(endpoint.changed_at, Duration::max);
        let is_pinged = last_failed_ping < endpoint.pings.last().map(|ping| ping.ended);
        // It may have counted an outage for which they were stopped already, and trials whose restore could not be written.
        let due = since + wait_of(self.history.trips.len() + 1 + self.history.troubles.len() * 2) + TO_RESTORE;
        let may_wait = endpoint.is_disabled || is_rejected || !is_pinged;
        assert!(may_wait || self.elapsed <= due, "{} is still stopped, long after its trial was due", application.id);
    }
}
