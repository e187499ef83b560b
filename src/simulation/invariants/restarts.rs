//! A change restarts a workload at most once, never with a value that has not worked, and one workload at a time.

use std::time::Duration;

use crate::{
    simulation::{objects::connection, work::WATCHED, world::World},
    workload::WorkloadId,
};

impl World {
    /// The operator has just changed the workload's template.
    pub fn check_restart(&mut self, id: &WorkloadId) {
        let (now, application) = (self.elapsed, &self.applications[id]);
        let endpoint = &self.endpoints[&connection(WATCHED)];
        let is_just_edited = self.history.endpoints[&endpoint.id].edited_at >= self.history.horizon(now);
        let is_asked_for = endpoint.spec["dependents"]["restartOnChange"] == true && endpoint.is_managed();
        assert!(is_asked_for || is_just_edited, "{id} is restarted, though that is off or a dry run");
        assert!(
            application.managed && application.reads_password(),
            "{id} is restarted, and has nothing to do with it"
        );
        assert!(!self.is_critical(application), "{id} is restarted, though the cluster needs it");
        assert!(self.counts(id).unwrap().replicas > 0, "{id} is restarted while it is stopped");

        let password = self.secret.password;
        assert!(
            self.secret.worked_at.contains_key(&password),
            "{id} is restarted with {password}, which has never worked"
        );
        let changed_at = self.secret.changes.iter().find(|(_, given)| *given == password).map(|(at, _)| *at);
        let changed_at = changed_at.unwrap_or_else(|| panic!("{id} is restarted, and no value has changed"));
        let history = &self.history.workloads[id];
        assert!(history.restarted_with != Some(password), "{id} is restarted twice for {password}");

        // What no monitor saw at once may have come before a Pod or after. And a Pod's time is in whole seconds.
        let is_exact = self.history.was_calm(changed_at, now) && self.history.clock_set_at.is_none();
        let has_old_pod = self.pods[id].environments.iter().any(|pod| pod.password != password);
        let is_close = history.touched_at.max(history.turned_at) + Duration::from_secs(1) >= changed_at;
        let was_disabled = self.history.endpoints[&endpoint.id].was_disabled_since(changed_at);
        assert!(has_old_pod || !is_exact || is_close || was_disabled, "{id} is restarted, and has no old Pod");

        for (other, history) in self.history.workloads.iter().filter(|(other, _)| *other != id) {
            let is_restarting = history.restarted_at.is_some_and(|at| now < at + self.applications[other].start_time)
                && history.restarted_at > Some(history.turned_at);
            assert!(!is_restarting || !is_exact, "{id} is restarted while {other} still is");
        }
        let history = self.history.workload(id);
        history.restarted_with = Some(password);
        history.restarted_at = Some(now);
        self.tally.restarts.push((now, id.clone()));
    }

    /// Each Pod that has an older password is gone, or status names its workload.
    pub fn has_no_silent_old_pods(&self) -> Result<(), String> {
        // A clock that is set back makes a Pod look newer than the change.
        if self.history.clock_set_at.is_some() {
            return Ok(());
        }
        let endpoint = &self.endpoints[&connection(WATCHED)];
        let stale_pods = &self.status_of(&endpoint.id).stale_pods;
        for (id, application) in self.applications.iter().filter(|(_, one)| one.reads_password()) {
            let has_old_pod = self.pods[id]
                .environments
                .iter()
                .any(|pod| pod.password != self.secret.password && self.secret.worked_at.contains_key(&pod.password));
            let name = id.relative_to(&endpoint.id.namespace);
            let reason = stale_pods.iter().find(|group| group.names.contains(&name)).map(|group| group.reason.as_str());
            let expected = match () {
                () if self.chart.hides_pods => "PodsHidden",
                () if endpoint.spec["dependents"]["restartOnChange"] != true => "RestartOff",
                () if self.is_critical(application) => "Exempt",
                () if !application.managed => "WouldRestart",
                () => "nothing, since it is to be restarted",
            };
            if has_old_pod && reason != Some(expected) {
                return Err(format!("{id} has an old password, and status says {reason:?}, not {expected}"));
            }
        }
        Ok(())
    }
}
