//! Up is true of a recent ping, and no namespace keeps another's pings waiting.

use std::time::Duration;

use crate::{
    api::State,
    simulation::{history::USUAL_DELAY, objects::Endpoint, world::World},
};

/// The default `connectTimeout` and `timeout`.
const TIME_OUTS: Duration = Duration::from_secs(15);
/// The brake may wait this long for other hosts, before a failure counts.
const SURVEY: Duration = Duration::from_secs(7);
const LONGEST_TURN_WAIT: Duration = Duration::from_secs(1);

impl World {
    pub fn check_freshness(&self) {
        for endpoint in self.endpoints.values().filter(|endpoint| self.exists(&endpoint.id)) {
            if self.status_of(&endpoint.id).state == Some(State::Up) {
                self.check_up(endpoint);
            }
        }
        let monitors = self.operator.iter().flat_map(|operator| &operator.monitors);
        if let Some(since) = monitors.filter_map(|monitor| monitor.oldest_in_line()).min() {
            assert!(self.now().instant - since <= LONGEST_TURN_WAIT, "a ping waits for another namespace's");
        }
    }

    fn check_up(&self, endpoint: &Endpoint) {
        let history = &self.history.endpoints[&endpoint.id];
        let Some(last) = history.pings.last() else { return };
        let expiry = last.ended + endpoint.interval() * 3 + TIME_OUTS + SURVEY;
        let has_expired = self.elapsed > expiry && self.history.was_calm(last.began, self.elapsed);
        assert!(!has_expired, "{} is Up, long after its last result", endpoint.id);

        // The endpoint's failures and towline's own each have the threshold, and the brake may ask for one ping more.
        let failures = history.pings.iter().rev().take_while(|ping| !ping.succeeded() && ping.monitor == last.monitor);
        let known = failures.filter(|ping| ping.ended + SURVEY + USUAL_DELAY < self.elapsed);
        let too_many = known.clone().count() > endpoint.failure_threshold() * 2;
        let is_calm = known.last().is_some_and(|first| self.history.was_calm(first.began, self.elapsed));
        assert!(!(too_many && is_calm), "{} is Up, after many failures in a row", endpoint.id);
    }
}
