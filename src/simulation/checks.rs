//! What must hold after every write, and at the end.

use std::{collections::BTreeMap, fmt::Display, time::Duration};

use super::{
    api_server::{Key, SCALE_WRITERS},
    objects::{Application, Endpoint, Parsed, connection},
    world::World,
};
use crate::{
    api::{Id, Reason, State, Status, names::*},
    cluster::Event,
    workload::{SavedReplicas, Workload, WorkloadId},
};

/// How old the failure behind a stop can be, when the monitor's writes fail and the scaler's do not.
const OLDEST_CAUSE: Duration = Duration::from_secs(90);

/// A state that has lasted for more than a ping's interval is no passing one.
const SETTLED: Duration = Duration::from_secs(15);

/// What a run has exercised.
#[derive(Default)]
pub struct Tally {
    pub faults: u64,
    /// Each of towline's stops and restores, with its time.
    pub stops: Vec<(Duration, WorkloadId)>,
    pub restores: Vec<(Duration, WorkloadId)>,
    pub pings: usize,
    pub failed_pings: Vec<(Duration, Id)>,
    pub writes: u64,
    /// The operator's failed requests, by their status.
    pub refusals: BTreeMap<u16, u64>,
    pub events: Vec<(WorkloadId, Event)>,
}

impl World {
    /// Call it before anything that can end a failure.
    pub fn remember_failures(&mut self) {
        let failing = self.endpoints.values().filter(|endpoint| self.fails(endpoint));
        for id in failing.map(|endpoint| endpoint.id.clone()).collect::<Vec<_>>() {
            self.endpoints.get_mut(&id).unwrap().failed_until = Some(self.elapsed);
        }
    }

    /// The Pods' first start is no outage.
    pub fn forget_failures(&mut self) {
        self.endpoints.values_mut().for_each(|endpoint| endpoint.failed_until = None);
    }

    fn fails(&self, endpoint: &Endpoint) -> bool {
        !endpoint.enabled || self.truth(endpoint) != Reason::Reachable
    }

    fn dependencies<'a>(&'a self, application: &'a Application) -> impl Iterator<Item = &'a Endpoint> {
        application.depends_on.iter().map(|name| &self.endpoints[&connection(name)])
    }

    pub fn check_write(&mut self, before: Option<&Parsed>, after: Option<&Parsed>, manager: &str) {
        self.tally.writes += u64::from(manager == MANAGER);
        let Some(after) = after.and_then(Parsed::workload) else { return };
        self.check_count(after);
        let Some(before) = before.and_then(Parsed::workload) else { return };
        if manager == MANAGER {
            self.check_kedas_count(before, after);
        }
        if before.replicas != after.replicas {
            self.count_writers.insert(after.id.clone(), manager.to_owned());
        }
        if manager != MANAGER {
            return;
        }
        if before.replicas > 0 && after.replicas == 0 {
            assert!(!before.pods.has_older_revision, "{} is stopped in the middle of a rollout", after.id);
            self.check_stop(&self.applications[&after.id]);
            self.tally.stops.push((self.elapsed, after.id.clone()));
        } else if before.replicas == 0 && after.replicas > 0 {
            self.tally.restores.push((self.elapsed, after.id.clone()));
        }
    }

    /// The owner's count is in the spec, in the label or in the second record, at every moment.
    fn check_count(&self, workload: &Workload) {
        let application = &self.applications[&workload.id];
        // While it runs, its count is the autoscaler's.
        if application.has_keda {
            return;
        }
        let recorded = self.backup.get(&workload.uid).and_then(|text| text.split('@').next()?.parse().ok());
        if application.replicas == 0 && workload.ownership.count_applier.is_some() {
            return assert_eq!(workload.replicas, 0, "{} is raised, though its owner applied zero", workload.id);
        }
        let is_towlines = workload.replicas == 0 || workload.ownership.owns_count;
        let has_no_count = workload.saved_replicas() == SavedReplicas::None
            && is_towlines
            && workload.replicas != application.replicas;
        let count = if has_no_count { recorded.unwrap_or(0) } else { workload.wanted_replicas() };
        assert_eq!(count, application.replicas, "the count of {} is lost", workload.id);
    }

    /// towline never takes a count of KEDA's for the saved one, nor drops the saved one while KEDA's is lower.
    fn check_kedas_count(&self, before: &Workload, after: &Workload) {
        let SavedReplicas::Count(saved) = before.saved_replicas() else { return };
        if self.count_writers.get(&before.id).is_some_and(|writer| SCALE_WRITERS.contains(&writer.as_str())) {
            let kept = if let SavedReplicas::Count(count) = after.saved_replicas() { count } else { after.replicas };
            let is_owners_zero = self.applications[&after.id].replicas == 0;
            assert!(kept >= saved || is_owners_zero, "the count of {} is lost to KEDA", after.id);
        }
    }

    /// Nothing is stopped whose endpoints worked all along, whatever towline's own pings found.
    fn check_stop(&self, application: &Application) {
        let id = &application.id;
        assert!(application.managed, "{id} is stopped, though its owner opted out");
        let failed_lately = |endpoint: &Endpoint| {
            self.fails(endpoint) || endpoint.failed_until.is_some_and(|until| self.elapsed - until < OLDEST_CAUSE)
        };
        assert!(self.dependencies(application).any(failed_lately), "{id} is stopped, though its endpoints work");
    }

    /// In a long outage with no other fault, all that depends on a dead endpoint is stopped, and nothing else.
    pub fn is_in_outage(&self) -> Result<(), String> {
        for (id, application) in &self.applications {
            let must_stop = application.replicas > 0 && self.dependencies(application).any(|to| self.fails(to));
            let is_stopped = self.workload(id).unwrap().is_stopped();
            require(is_stopped || !must_stop, id, "is not stopped")?;
            require(must_stop || !is_stopped, id, "is stopped")?;
        }
        Ok(())
    }

    /// With every fault over, each workload has its owner's count, and no trace of towline.
    pub fn is_restored(&self) -> Result<(), String> {
        for (id, application) in &self.applications {
            let workload = self.workload(id).unwrap();
            require(workload.replicas == application.replicas, id, "is not restored")?;
            require(workload.saved_replicas() == SavedReplicas::None, id, "is still marked")?;
            require(!workload.annotations.contains_key(STOPPED_BY), id, "still has stopped-by")?;
            require(!workload.ownership.is_held(), id, "has fields that towline still owns")?;
        }
        require(self.backup.is_empty(), "a second record", "is left")?;
        for (key, stored) in &self.stored {
            match (key, &**stored) {
                (_, Parsed::ScaledObject(object)) => {
                    require(object.paused_replicas.is_none() && object.saved.is_none(), key, "is still paused")?;
                    require(!object.ownership.is_held(), key, "has fields that towline still owns")?;
                }
                (Key::Resource(id), Parsed::Resource { observed, .. }) => {
                    let Status { state, dependents, stops, .. } = &observed.status;
                    require(*state == Some(State::Up), key, "is not Up")?;
                    let count = self.applications.values().filter(|user| user.depends_on.contains(&id.name)).count();
                    require(
                        (dependents.count, dependents.stopped) == (count as i64, 0),
                        key,
                        "miscounts its dependents",
                    )?;
                    require(stops.confirm_at.is_none(), key, "still has a stop due")?;
                }
                _ => {}
            }
        }
        Ok(())
    }

    #[track_caller]
    pub fn check_restored(&self) {
        self.is_restored().unwrap();
    }

    /// Runs until the state has been reached and has lasted, and fails if that takes longer than `patience`.
    #[track_caller]
    pub fn settle(&mut self, state: fn(&World) -> Result<(), String>, patience: Duration) {
        let deadline = self.elapsed + patience;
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

fn require(holds: bool, subject: impl Display, otherwise: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("{subject} {otherwise}")) }
}
