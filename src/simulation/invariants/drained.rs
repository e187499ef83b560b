//! Drained is never True while a dependent has a Pod, and is True soon after the last has ended.

use std::time::Duration;

use crate::{
    api::{DRAINED, Id, State},
    simulation::{objects::Application, world::World},
};

/// For the list of the Pods, and the write of status.
const TO_REPORT: Duration = Duration::from_secs(2);

impl World {
    /// The resource's status has been written.
    pub fn check_status(&mut self, id: &Id) {
        let status = self.status_of(id);
        let is_draining = matches!(status.state, Some(State::Down | State::Disabled));
        assert!(
            is_draining || status.condition(DRAINED).is_none(),
            "{id} is {:?}, and has the condition Drained",
            status.state
        );
        let says_drained = status.condition(DRAINED).is_some_and(|drained| drained.status == "True");
        let has_dependents = status.dependents.count > 0;
        let has_verdict = status.condition(DRAINED).is_some();
        let now = self.elapsed;
        let history = self.history.endpoint(id);
        history.draining_since =
            if has_verdict { history.draining_since.or(Some(now)) } else { is_draining.then_some(now) };
        let has_turned = !std::mem::replace(&mut history.says_drained, says_drained) && says_drained;
        self.tally.drains += usize::from(has_turned && has_dependents);
        self.check_drained_is_true(id);
    }

    fn dependents<'a>(&'a self, id: &'a Id) -> impl Iterator<Item = &'a Application> {
        let depends =
            move |application: &&Application| self.dependencies(application).any(|endpoint| endpoint.id == *id);
        self.applications.values().filter(depends).filter(|application| self.counts(&application.id).is_some())
    }

    /// Only a Pod or a dependency that is too new to be known of may be missed.
    pub(super) fn check_drained_is_true(&self, id: &Id) {
        if self.status_of(id).condition(DRAINED).is_none_or(|drained| drained.status != "True") {
            return;
        }
        let horizon = self.history.horizon(self.elapsed);
        for Application { id: dependent, .. } in self.dependents(id) {
            let pods = &self.pods[dependent];
            let is_new = pods.turned_at.max(self.history.rewired_at) >= horizon;
            assert!(pods.count() == 0 || is_new, "{id} is Drained, though {dependent} has a Pod");
            assert!(!self.chart.hides_pods || is_new, "{id} is Drained, though towline may not list Pods");
        }
    }

    pub(super) fn check_drained_is_timely(&self, id: &Id) {
        let history = &self.history.endpoints[id];
        let Some(draining_since) = history.draining_since else { return };
        let mut since = [history.edited_at, self.history.rewired_at, self.history.disturbed_until]
            .into_iter()
            .fold(draining_since, Duration::max);
        for Application { id: dependent, .. } in self.dependents(id) {
            let (pods, history) = (&self.pods[dependent], &self.history.workloads[dependent]);
            if pods.count() > 0 || self.counts(dependent).is_some_and(|counts| counts.replicas > 0) {
                return;
            }
            since = since.max(pods.turned_at).max(history.turned_at).max(history.touched_at);
        }
        let expected = if self.chart.hides_pods && self.dependents(id).next().is_some() { "Unknown" } else { "True" };
        let drained = self.status_of(id).condition(DRAINED);
        let is_told = drained.is_some_and(|drained| drained.status == expected);
        assert!(
            is_told || self.elapsed < since + TO_REPORT,
            "nothing is left of the dependents of {id}, which says {drained:?}"
        );
    }
}
