//! One term of a monitor: the real probe states and brake, in place of whose I/O shells this stands.

use std::{
    collections::{BTreeMap, HashMap},
    sync::LazyLock,
    time::Duration,
};

use parking_lot::Mutex;
use serde_json::Value;
use tokio::time::Instant;

use super::{
    api_server::Key,
    objects::{NAMESPACE, Parsed},
};
use crate::{
    api::{Id, LeaseTerm, Spec},
    clock::Now,
    cluster::{Error, Observed, Write},
    endpoint::Sources,
    monitor::{
        Brake, BrakeSettings, Endpoints, Plan, ProbeContext, ProbeState, Report, Request, Servers, Work, status_patch,
    },
    net::Network,
    ping::{Outcome, Target},
};

/// How long the monitor waits for its watch to show a write, and after a write that failed.
const WATCH_TIMEOUT: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);

pub enum MonitorRequest {
    /// With its limit on the time to connect.
    Ping(Id, Option<Duration>),
    WriteStatus(Id, Write),
}

/// What the monitor has for one resource.
struct Monitored {
    uid: String,
    state: ProbeState,
    report: Report,
    observed: Observed,
    /// The generation and the manual ping of its plan.
    planned: Option<(i64, Option<Request>)>,
    /// When the ping in flight began, which tells its result from that of a ping for an earlier plan.
    pinging_since: Option<jiff::Timestamp>,
    is_woken: bool,
    service_changed: bool,
    is_writing: bool,
    /// When to see whether the status needs a write.
    report_at: Option<Instant>,
}

pub struct Monitor {
    pub term: LeaseTerm,
    brake: Brake,
    servers: Servers,
    endpoints: Endpoints,
    monitored: BTreeMap<Id, Monitored>,
}

impl Monitor {
    pub fn new(term: LeaseTerm) -> Monitor {
        let brake = Brake::new(Some(BrakeSettings { least_witnesses: 3, percent: 50 }));
        Monitor {
            term,
            brake,
            servers: Servers::default(),
            endpoints: Endpoints::new("cluster.local"),
            monitored: BTreeMap::new(),
        }
    }

    pub fn handle_synced(&mut self, synced: bool) {
        self.endpoints.set_synced(None, synced);
    }

    pub fn handle_watch_event(&mut self, key: &Key, object: Option<&Parsed>, now: Now) {
        let named = |name: &String| (NAMESPACE.to_owned(), name.clone());
        match key {
            Key::Resource(id) => self.handle_resource(id, object, now),
            Key::Service(name) => self.endpoints.set_service(named(name), object.and_then(Parsed::service).cloned()),
            Key::Slice(name) => {
                let changed = self.endpoints.set_slice(named(name), object.and_then(Parsed::slice).cloned());
                let numbers: Vec<_> = changed.iter().flat_map(|service| self.servers.subscribers(service)).collect();
                for monitored in self.monitored.values_mut() {
                    monitored.service_changed |= numbers.contains(&monitored.state.number());
                }
                self.wake(now);
            }
            _ => {}
        }
    }

    fn handle_resource(&mut self, id: &Id, object: Option<&Parsed>, now: Now) {
        let Some(Parsed::Resource { observed, uid, spec, request, .. }) = object else { return self.forget(id, now) };
        if self.monitored.get(id).is_some_and(|known| known.uid != *uid) {
            self.forget(id, now);
        }
        let monitored = self.monitored.entry(id.clone()).or_insert_with(|| {
            let report = Report::resumed_from(observed);
            Monitored {
                uid: uid.clone(),
                state: ProbeState::new(id, &report, &mut self.brake),
                report,
                observed: observed.clone(),
                planned: None,
                pinging_since: None,
                is_woken: false,
                service_changed: false,
                is_writing: false,
                report_at: None,
            }
        });
        monitored.observed = observed.clone();
        monitored.report_at = Some(now.instant);
        let planned = Some((observed.generation, request.clone()));
        if monitored.planned != planned {
            monitored.planned = planned;
            monitored.pinging_since = None;
            let plan = Plan { generation: observed.generation, request: request.clone(), work: work(id, spec) };
            self.step(id, now, |state, context| state.handle_plan(plan, context));
        }
        self.step(id, now, |state, context| state.handle_stops(&observed.status.stops, context));
    }

    fn forget(&mut self, id: &Id, now: Now) {
        if let Some(mut monitored) = self.monitored.remove(id) {
            monitored.state.leave(&mut self.brake, &mut self.servers, now.instant);
        }
        self.wake(now);
    }

    fn step<T>(&mut self, id: &Id, now: Now, handle: impl FnOnce(&mut ProbeState, &mut ProbeContext<'_>) -> T) -> T {
        let monitored = self.monitored.get_mut(id).unwrap();
        let mut context = ProbeContext {
            now,
            namespace: NAMESPACE,
            report: &mut monitored.report,
            brake: &mut self.brake,
            servers: &mut self.servers,
            endpoints: &self.endpoints,
            term: &self.term,
        };
        let result = handle(&mut monitored.state, &mut context);
        if monitored.state.take_report_changed() {
            monitored.report_at.get_or_insert(now.instant);
        }
        self.wake(now);
        result
    }

    /// One that is pinging just now is woken when that ends.
    fn wake(&mut self, now: Now) {
        let numbers = [self.brake.take_to_wake(), self.servers.take_to_wake()].concat();
        for monitored in self.monitored.values_mut() {
            monitored.is_woken |= numbers.contains(&monitored.state.number());
            if monitored.pinging_since.is_none() && std::mem::take(&mut monitored.is_woken) {
                monitored.state.handle_wake(now.instant);
            }
        }
        let to_tell = self.monitored.iter_mut().find(|(_, one)| one.service_changed && one.pinging_since.is_none());
        if let Some((id, monitored)) = to_tell {
            monitored.service_changed = false;
            let id = id.clone();
            self.step(&id, now, ProbeState::handle_service_change);
        }
    }

    pub fn handle_ping(&mut self, id: &Id, outcome: Outcome, now: Now) {
        if let Some(monitored) = self.monitored.get_mut(id)
            && monitored.pinging_since.take_if(|since| *since == outcome.began).is_some()
        {
            self.step(id, now, |state, context| state.handle_ping(outcome, context));
        }
    }

    pub fn handle_status_result(&mut self, id: &Id, result: Result<(), Error>, now: Now) {
        let Some(monitored) = self.monitored.get_mut(id) else { return };
        let failed = result.is_err_and(|error| !error.is_outdated());
        monitored.is_writing = false;
        monitored.report_at.get_or_insert(now.instant + if failed { RETRY } else { WATCH_TIMEOUT });
    }

    pub fn poll_request(&mut self, now: Now) -> Option<MonitorRequest> {
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= now.instant);
        while let Some((id, _)) = self.monitored.iter().find(|(_, monitored)| is_due(monitored.next_timeout())) {
            let id = id.clone();
            if self.step(&id, now, ProbeState::handle_timeout) {
                let monitored = self.monitored.get_mut(&id).unwrap();
                monitored.pinging_since = Some(now.wall);
                return Some(MonitorRequest::Ping(id, monitored.state.connect_limit()));
            }
        }
        for (id, monitored) in self.monitored.iter_mut().filter(|(_, monitored)| is_due(monitored.next_report())) {
            monitored.report_at = None;
            if let Some(status_patch::Update { write, .. }) =
                status_patch::update(&monitored.report, &monitored.observed, now.wall)
            {
                monitored.is_writing = true;
                return Some(MonitorRequest::WriteStatus(id.clone(), write));
            }
        }
        None
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let mut earliest = None;
        for monitored in self.monitored.values() {
            for at in [monitored.next_timeout(), monitored.next_report()] {
                if earliest.is_none() || (at.is_some() && at < earliest) {
                    earliest = at;
                }
            }
        }
        earliest
    }
}

impl Monitored {
    fn next_timeout(&self) -> Option<Instant> {
        if self.pinging_since.is_some() { None } else { self.state.poll_timeout() }
    }

    fn next_report(&self) -> Option<Instant> {
        if self.is_writing { None } else { self.report_at }
    }
}

/// What the planner would make of the spec. Its target is real, and is never pinged.
fn work(id: &Id, spec: &Value) -> Work {
    // Preparing a target takes a good part of a run's time, so all runs share the result.
    static PREPARED: LazyLock<Mutex<HashMap<String, Work>>> = LazyLock::new(Mutex::default);
    let prepare = || {
        let spec = Spec::read(id.kind, spec.clone()).unwrap();
        let target = Target::prepare(id, &spec, &Sources::default(), &Network::unconnected(), Some(NAMESPACE)).unwrap();
        if spec.common().enabled {
            Work::ping(target, &spec, &[])
        } else {
            Work::disabled(crate::api::Pause::endless(), Some(target))
        }
    };
    PREPARED.lock().entry(spec.to_string()).or_insert_with(prepare).clone()
}
