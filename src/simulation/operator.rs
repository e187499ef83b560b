//! One process of the operator: the real probe states and reconciler, in place of whose I/O shells this stands.

use std::{
    collections::{BTreeMap, HashMap},
    rc::Rc,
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
    api::{Id, Spec},
    clock::Now,
    cluster::{Error, Observed, Write},
    endpoint::Sources,
    metrics::Metrics,
    monitor::{Plan, ProbeState, Report, Step, Work, status},
    net::Network,
    ping::{Outcome, Target},
    scaler::{self, Effect, Reconciler, Update},
};

pub const RESTORE_GAP: Duration = Duration::from_millis(500);
/// How long the monitor waits for its watch to show a write, and after a write that failed.
const WATCH_PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(1);

pub enum Request {
    /// The number tells its result from that of a ping for an earlier plan.
    Ping(Id, u64),
    WriteStatus(Id, Write),
    Scaler(Effect),
}

/// What the monitor has for one resource.
struct Monitored {
    uid: String,
    state: ProbeState,
    report: Report,
    observed: Observed,
    ping_in_flight: Option<u64>,
    is_writing: bool,
    /// When to see whether the status needs a write.
    report_at: Option<Instant>,
}

pub struct Operator {
    pub scaler: Reconciler,
    monitored: BTreeMap<Id, Monitored>,
    pings: u64,
}

impl Operator {
    pub fn new(now: Now) -> Operator {
        let settings = scaler::Settings { manage: true, restore_gap: RESTORE_GAP, own_pod: Default::default() };
        let scaler = Reconciler::new(settings, Metrics::new(false).unwrap(), now);
        Operator { scaler, monitored: BTreeMap::new(), pings: 0 }
    }

    pub fn handle_watch_event(&mut self, key: &Key, object: Option<Rc<Parsed>>, now: Now) {
        let object = object.as_deref();
        let named = |name: &String| (NAMESPACE.to_owned(), name.clone());
        let update = match key {
            Key::Resource(id) => {
                self.monitor(id, object, now);
                Update::Resource(id.clone(), object.and_then(Parsed::resource).cloned().map(Box::new))
            }
            Key::Workload(id) => Update::Workload(id.clone(), object.and_then(Parsed::workload).cloned().map(Box::new)),
            Key::ScaledObject(name) => {
                Update::ScaledObject(named(name), object.and_then(Parsed::scaled_object).cloned().map(Box::new))
            }
            Key::Service(name) => Update::Service(named(name), object.and_then(Parsed::service).cloned().map(Box::new)),
        };
        self.scaler.handle_update(update, now);
    }

    fn monitor(&mut self, id: &Id, object: Option<&Parsed>, now: Now) {
        let Some(Parsed::Resource { observed, uid, spec, .. }) = object else {
            self.monitored.remove(id);
            return;
        };
        self.monitored.retain(|known_id, known| known_id != id || known.uid == *uid);
        let known_generation = self.monitored.get(id).map(|known| known.observed.generation);
        let monitored = self.monitored.entry(id.clone()).or_insert_with(|| {
            let report = Report::resumed_from(observed);
            let state = ProbeState::new(id, &report);
            let observed = observed.clone();
            Monitored {
                uid: uid.clone(),
                state,
                report,
                observed,
                ping_in_flight: None,
                is_writing: false,
                report_at: None,
            }
        });
        monitored.observed = observed.clone();
        monitored.report_at = Some(now.instant);
        if known_generation != Some(observed.generation) {
            let plan = Plan { generation: observed.generation, request: None, work: work(id, spec) };
            monitored.ping_in_flight = None;
            monitored.state.handle_plan(plan, &mut monitored.report, now);
        }
    }

    pub fn handle_ping(&mut self, id: &Id, number: u64, outcome: Outcome, now: Now) {
        let Some(monitored) = self.monitored.get_mut(id).filter(|known| known.ping_in_flight == Some(number)) else {
            return;
        };
        monitored.ping_in_flight = None;
        // There are too few hosts for the brake to engage.
        if let Step::AskBrake(outcome) = monitored.state.handle_ping(outcome, &mut monitored.report, now) {
            monitored.state.handle_brake(*outcome, None, &mut monitored.report, now);
        }
        if monitored.state.take_report_changed() {
            monitored.report_at.get_or_insert(now.instant);
        }
    }

    pub fn handle_status_result(&mut self, id: &Id, result: Result<(), Error>, now: Now) {
        let Some(monitored) = self.monitored.get_mut(id) else { return };
        let failed = result.is_err_and(|error| !error.is_outdated());
        monitored.is_writing = false;
        monitored.report_at.get_or_insert(now.instant + if failed { RETRY } else { WATCH_PATIENCE });
    }

    pub fn poll_request(&mut self, now: Now) -> Option<Request> {
        let is_due = |at: Option<Instant>| at.is_some_and(|at| at <= now.instant);
        for (id, monitored) in &mut self.monitored {
            if is_due(monitored.next_ping()) {
                self.pings += 1;
                monitored.ping_in_flight = Some(self.pings);
                return Some(Request::Ping(id.clone(), self.pings));
            }
            if is_due(monitored.next_report()) {
                monitored.report_at = None;
                if let Some((write, _)) = status::update(&monitored.report, &monitored.observed, now.wall) {
                    monitored.is_writing = true;
                    return Some(Request::WriteStatus(id.clone(), write));
                }
            }
        }
        self.scaler.poll_effect(now).map(Request::Scaler)
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let of_monitor = self.monitored.values().flat_map(|monitored| [monitored.next_ping(), monitored.next_report()]);
        of_monitor.chain([self.scaler.poll_timeout()]).flatten().min()
    }
}

impl Monitored {
    fn next_ping(&self) -> Option<Instant> {
        if self.ping_in_flight.is_some() { None } else { self.state.poll_timeout() }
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
        if spec.common().enabled { Work::ping(target, spec.common()) } else { Work::disabled(Some(target)) }
    };
    PREPARED.lock().entry(spec.to_string()).or_insert_with(prepare).clone()
}
