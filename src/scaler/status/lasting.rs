//! Events about a state that lasts. Each is published once, and again only if the state ends and comes back.

use std::time::Duration;

use tokio::time::Instant;

use crate::cluster::Event;

/// A problem is told once it has lasted this long, since Helm applies a Deployment before its Connection.
const TELL_AFTER: Duration = Duration::from_secs(2);

/// Each Event that is true now, and when it is to be published if it has not been.
#[derive(Default)]
pub struct LastingEvents(Vec<(Event, Option<Instant>)>);

impl LastingEvents {
    /// Takes all that is true now, and returns what is to be published.
    pub fn update(&mut self, current: Vec<Event>, now: Instant) -> Vec<Event> {
        self.0.retain(|(known, _)| current.contains(known));
        for event in current {
            if self.0.iter().all(|(known, _)| *known != event) {
                self.0.push((event, Some(now + TELL_AFTER)));
            }
        }
        let mut due = Vec::new();
        for (event, at) in &mut self.0 {
            if at.is_some_and(|at| at <= now) {
                *at = None;
                due.push(event.clone());
            }
        }
        due
    }

    pub fn next_time(&self) -> Option<Instant> {
        self.0.iter().filter_map(|(_, at)| *at).min()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
