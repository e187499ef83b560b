//! The states that a run must come to, once its other faults are over.

use std::{fmt::Display, time::Duration};

use serde_json::Value;

use crate::{
    api::{State, Status},
    simulation::{
        api_server::Key,
        objects::{Application, Endpoint},
        world::World,
    },
};

/// A state that has lasted for more than a ping's interval is no passing one.
const SETTLED: Duration = Duration::from_secs(15);

impl World {
    /// In a long outage with no other fault, all that depends on a dead endpoint is stopped, and nothing else.
    pub fn is_in_outage(&self) -> Result<(), String> {
        for (id, application) in &self.applications {
            let fails = |endpoint: &&Endpoint| {
                self.history.endpoints[&endpoint.id].failure.is_some()
                    && !self.is_maintenance_only(application, endpoint)
            };
            let failing = || self.dependencies(application).filter(fails);
            let may_stop = failing().any(|endpoint| !self.is_exempt(application, endpoint));
            let must_stop = application.replicas > 0 && failing().any(|endpoint| self.must_stop(application, endpoint));
            let is_stopped = self.counts(id).unwrap().is_stopped();
            require(is_stopped || !must_stop, id, "is not stopped")?;
            require(!is_stopped || may_stop || !application.autostart, id, "is stopped")?;
        }
        Ok(())
    }

    /// A long outage travels down a chain too.
    fn must_stop(&self, application: &Application, endpoint: &Endpoint) -> bool {
        let is_link = endpoint.server.as_ref().is_some_and(|server| self.counts(server).unwrap().is_stopped());
        let reasons = self.reasons_to_hold_back(application, endpoint);
        if is_link && endpoint.spec["dependents"]["waitForFirstSuccess"] != true && !self.chart.second_opinion {
            // Links behind an Ingress are hosts like any other to the brake.
            return !self.is_exempt(application, endpoint) && !reasons.contains(&"LocalFault");
        }
        reasons.is_empty()
    }

    /// Whether it has its owner's count, and no trace of towline.
    pub fn is_released(&self, application: &Application) -> Result<(), String> {
        let id = &application.id;
        require(self.counts(id).unwrap().replicas == application.replicas, id, "is not restored")?;
        self.has_no_trace(application)
    }

    pub fn has_no_trace(&self, application: &Application) -> Result<(), String> {
        let traces = [
            ("labels", "towline.dev/stopped"),
            ("labels", "towline.dev/saved-replicas"),
            ("annotations", "towline.dev/stopped-by"),
            ("annotations", "towline.dev/restored-to"),
            ("annotations", "towline.dev/saved-paused-replicas"),
            ("annotations", "autoscaling.keda.sh/paused-replicas"),
        ];
        for key in [application.key(), Key::ScaledObject(application.id.clone())] {
            let metadata = &self.api.get(&key).unwrap_or(&Value::Null)["metadata"];
            for (place, name) in traces {
                require(metadata[place][name].is_null(), &key, format_args!("still has {name}"))?;
            }
            let mut managers = metadata["managedFields"].as_array().into_iter().flatten();
            require(managers.all(|entry| entry["manager"] != "towline"), &key, "has fields that towline still owns")?;
        }
        Ok(())
    }

    /// With every fault over, each workload is released, and each status says so.
    pub fn is_restored(&self) -> Result<(), String> {
        self.applications.values().try_for_each(|application| self.is_released(application))?;
        require(self.backup.is_empty(), "a backup of a count", "is left")?;
        for id in self.endpoints.keys().filter(|id| self.exists(id)) {
            let Status { state, dependents, stops, .. } = self.status_of(id);
            require(*state == Some(State::Up), id, "is not Up")?;
            let depends = |user: &&Application| self.dependencies(user).any(|endpoint| endpoint.id == *id);
            let count = self.applications.values().filter(depends).count();
            require((dependents.count, dependents.stopped) == (count as i64, 0), id, "miscounts its dependents")?;
            require(stops.confirm_at.is_none(), id, "still has a stop due")?;
        }
        Ok(())
    }

    /// The same, and every Pod is ready.
    pub fn is_ready(&self) -> Result<(), String> {
        self.is_restored()?;
        let mut resources = self.endpoints.keys().filter(|id| self.exists(id));
        resources
            .try_for_each(|id| require(self.status_of(id).progress.is_none(), id, "still has a dependent on its way"))
    }

    #[track_caller]
    pub fn check_restored(&self) {
        self.is_restored().unwrap();
    }

    /// Runs until the state has been reached and has lasted, and fails if that takes longer than `timeout`.
    #[track_caller]
    pub fn settle(&mut self, state: fn(&mut World) -> Result<(), String>, timeout: Duration) {
        let deadline = self.elapsed + timeout;
        let mut since = self.elapsed;
        while self.elapsed < since + SETTLED {
            self.run_for(Duration::from_secs(5));
            if let Err(problem) = state(self) {
                assert!(self.elapsed < deadline, "{problem}");
                since = self.elapsed;
            }
        }
    }
}

fn require(holds: bool, subject: impl Display, otherwise: impl Display) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("{subject} {otherwise}")) }
}
