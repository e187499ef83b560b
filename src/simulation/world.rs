//! The virtual clock, the agenda of what is yet to happen, and the one way to change a stored object.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::RangeInclusive,
    rc::Rc,
    time::Duration,
};

use serde_json::Value;
use tokio::time::Instant;

use super::{
    api_server::{ApiServer, Key},
    checks::Tally,
    controllers::Pods,
    network::Network,
    objects::{self, Application, Endpoint, Parsed},
    operator::{Chart, Operator},
};
use crate::{
    api::{Id, Reason, Status},
    clock::Now,
    cluster::{Error, Write},
    workload::{Workload, WorkloadId},
};

/// The field manager of the people who own the objects.
pub const OWNER: &str = "kubectl";
/// No run needs this many steps, unless something never settles.
const MOST_STEPS: u64 = 2_000_000;

type Happening = Box<dyn FnOnce(&mut World)>;

pub struct World {
    pub rng: fastrand::Rng,
    start: Now,
    pub elapsed: Duration,
    /// By time, and then in the order of entry.
    agenda: BTreeMap<(Duration, u64), Happening>,
    steps: u64,
    pub api: ApiServer,
    pub stored: BTreeMap<Key, Rc<Parsed>>,
    /// The data of the ConfigMaps of second records.
    pub backup: BTreeMap<String, String>,
    pub network: Network,
    pub chart: Chart,
    pub operator: Option<Operator>,
    pub endpoints: BTreeMap<Id, Endpoint>,
    pub applications: BTreeMap<WorkloadId, Application>,
    pub pods: BTreeMap<WorkloadId, Pods>,
    /// The workloads whose count KEDA is about to write.
    pub busy_keda: BTreeSet<WorkloadId>,
    /// Who has really set each workload's count.
    pub count_writers: BTreeMap<WorkloadId, String>,
    pub tally: Tally,
    /// Kept only when it is asked for, since writing it is much of a run's time.
    pub trace: Option<Vec<String>>,
}

impl World {
    pub fn new(seed: u64) -> World {
        // The operator's own jitter comes from this thread's generator.
        fastrand::seed(!seed);
        World {
            rng: fastrand::Rng::with_seed(seed),
            start: Now { instant: Instant::now(), wall: "2030-01-01T00:00:00Z".parse().unwrap() },
            elapsed: Duration::ZERO,
            agenda: BTreeMap::new(),
            steps: 0,
            api: ApiServer::default(),
            stored: BTreeMap::new(),
            backup: BTreeMap::new(),
            network: Network::default(),
            chart: Chart::default(),
            operator: None,
            endpoints: BTreeMap::new(),
            applications: BTreeMap::new(),
            pods: BTreeMap::new(),
            busy_keda: BTreeSet::new(),
            count_writers: BTreeMap::new(),
            tally: Tally::default(),
            trace: None,
        }
    }

    pub fn now(&self) -> Now {
        self.start + self.elapsed
    }

    pub fn millis(&mut self, range: RangeInclusive<u64>) -> Duration {
        Duration::from_millis(self.rng.u64(range))
    }

    pub fn note(&mut self, line: impl FnOnce() -> String) {
        if let Some(trace) = &mut self.trace {
            trace.push(format!("{:9.3}  {}", self.elapsed.as_secs_f64(), line()));
        }
    }

    pub fn after(&mut self, delay: Duration, happening: impl FnOnce(&mut World) + 'static) {
        self.steps += 1;
        self.agenda.insert((self.elapsed + delay, self.steps), Box::new(happening));
    }

    pub fn run_for(&mut self, duration: Duration) {
        let end = self.elapsed + duration;
        loop {
            self.steps += 1;
            assert!(self.steps < MOST_STEPS, "the operator never comes to rest");
            self.start_requests();
            let timeout = self.operator.as_ref().and_then(Operator::poll_timeout);
            let timeout = timeout.map(|at| at.saturating_duration_since(self.start.instant));
            let planned = self.agenda.first_key_value().map(|((at, _), _)| *at);
            let Some(next) = planned.into_iter().chain(timeout).min().filter(|at| *at <= end) else { break };
            self.elapsed = self.elapsed.max(next);
            if planned == Some(next) {
                let (_, happening) = self.agenda.pop_first().unwrap();
                happening(self);
            }
        }
        self.elapsed = end;
    }

    pub fn add_endpoint(&mut self, endpoint: Endpoint) {
        if let Some(server) = &endpoint.server {
            self.create(Key::Service(endpoint.id.name.clone()), objects::service(&endpoint.id.name, server));
            self.publish_endpoints(&endpoint.id.name, server);
        }
        self.endpoints.insert(endpoint.id.clone(), endpoint.clone());
        self.create(Key::Resource(endpoint.id.clone()), endpoint.manifest());
    }

    pub fn add_application(&mut self, application: Application) {
        self.applications.insert(application.id.clone(), application.clone());
        self.create(application.key(), application.manifest());
        if application.has_keda {
            self.create(Key::ScaledObject(application.id.name.clone()), application.scaled_object());
        }
    }

    pub fn create(&mut self, key: Key, object: Value) {
        self.note(|| format!("{OWNER} creates {key} {object}"));
        self.api.create(key.clone(), object);
        self.changed(&key, OWNER);
    }

    pub fn delete(&mut self, key: &Key) {
        self.note(|| format!("{OWNER} deletes {key}"));
        self.api.delete(key);
        self.changed(key, OWNER);
    }

    pub fn write(&mut self, key: &Key, manager: &str, write: &Write) -> Result<(), Error> {
        let result = self.api.write(key, manager, write, self.now().wall);
        self.note(|| {
            let patch = write.body();
            let refusal = result.as_ref().err().map(|error| format!(" REFUSED ({error})")).unwrap_or_default();
            format!("{manager} patches {key}{refusal} {patch}")
        });
        if result? {
            self.changed(key, manager);
        }
        Ok(())
    }

    pub fn changed(&mut self, key: &Key, manager: &str) {
        let parsed = self.api.get(key).map(|object| Parsed::new(key, object));
        let before = match &parsed {
            Some(parsed) => self.stored.insert(key.clone(), parsed.clone()),
            None => self.stored.remove(key),
        };
        self.check_write(before.as_deref(), parsed.as_deref(), manager);
        self.send_watch_event(key, parsed);
        self.wake_controllers(key);
    }

    pub fn workload(&self, id: &WorkloadId) -> Option<&Workload> {
        self.stored.get(&Key::Workload(id.clone()))?.workload()
    }

    pub fn status(&self, name: &str) -> &Status {
        let Parsed::Resource { observed, .. } = &*self.stored[&Key::Resource(objects::connection(name))] else {
            panic!()
        };
        &observed.status
    }

    /// What a client in the cluster gets from the endpoint now.
    pub fn truth(&self, endpoint: &Endpoint) -> Reason {
        let is_served = endpoint.server.as_ref().is_none_or(|server| self.pods.get(server).is_some_and(Pods::serve));
        match endpoint.broken {
            Some(reason) => reason,
            None if is_served => Reason::Reachable,
            None => Reason::ConnectionRefused,
        }
    }
}
