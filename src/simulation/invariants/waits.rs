//! No wait is silent, and none that needs no person is endless.
//!
//! This goes by the resources' status, whether or not that is true: a person who reads Down expects a stop or a reason.

use std::time::Duration;

use crate::{
    api::{HeldBack, State},
    simulation::{
        objects::{Application, Endpoint},
        stored::Counts,
        world::World,
    },
};

/// Five seconds, and the write of status.
const LONGEST_SILENCE: Duration = Duration::from_secs(6);
/// For a workload's own controller.
const LONGEST_STALENESS: Duration = Duration::from_secs(130);

impl World {
    pub(super) fn check_waits(&mut self) {
        let is_calm = self.history.was_calm(self.elapsed, self.elapsed);
        let mut waits = Vec::new();
        for application in self.applications.values() {
            let counts = self.counts(&application.id).filter(|_| is_calm);
            waits.push((application.id.clone(), counts.and_then(|counts| self.wait_of(application, counts))));
        }
        let now = self.elapsed;
        let is_watched = self.network.unwatched.end < now;
        for (id, wait) in waits {
            let history = self.history.workload(&id);
            let Some(reason) = wait else {
                history.wait = None;
                continue;
            };
            history.wait.take_if(|(known, _)| *known != reason);
            let since = history.wait.get_or_insert((reason.clone(), now)).1.max(history.turned_at);
            match reason.as_deref() {
                None => assert!(now - since <= LONGEST_SILENCE, "{id} waits, and no status says why"),
                Some("StaleStatus") if is_watched => {
                    assert!(now - since <= LONGEST_STALENESS, "{id} waits without end")
                }
                Some(_) => {}
            }
        }
    }

    /// Nothing if it is as its dependencies' status asks. Otherwise the reason that status gives, if there is one.
    fn wait_of(&self, application: &Application, counts: Counts) -> Option<Option<String>> {
        let asks_for_stop = |endpoint: &Endpoint| {
            let status = self.status_of(&endpoint.id);
            matches!(status.state, Some(State::Down | State::Disabled))
                && !status.reason().is_some_and(|reason| endpoint.ignores(reason))
        };
        let reason_in = |groups: &[HeldBack], endpoint: &Endpoint| {
            let name = application.id.relative_to(&endpoint.id.namespace);
            Some(groups.iter().find(|group| group.names.contains(&name))?.reason.clone())
        };
        let mut dependencies = self.dependencies(application).peekable();
        dependencies.peek()?;
        match (self.dependencies(application).any(asks_for_stop), counts) {
            (true, Counts { replicas: 1.., .. }) => {
                Some(dependencies.find_map(|one| reason_in(&self.status_of(&one.id).stops.held_back, one)))
            }
            (false, _) if counts.is_stopped() => {
                Some(dependencies.find_map(|one| reason_in(&self.status_of(&one.id).stops.restores_held_back, one)))
            }
            _ => None,
        }
    }
}
