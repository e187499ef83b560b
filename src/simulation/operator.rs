//! The operator: the real reconciler, in place of whose I/O shell this stands, and its monitor.

use std::{rc::Rc, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    api_server::Key,
    monitor::{Monitor, MonitorRequest},
    stored::Parsed,
};
use crate::{
    api::LeaseTerm,
    clock::Now,
    cluster::WatchStatus,
    metrics::Metrics,
    scaler::{self, Effect, Reconciler, SecondOpinion, Update, Watched},
};

pub const RESTORE_GAP: Duration = Duration::from_millis(500);

thread_local! {
    static METRICS: Arc<Metrics> = Metrics::new(Default::default()).unwrap();
}

/// How the operator is installed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Chart {
    pub stop_after: Option<Duration>,
    pub second_opinion: bool,
    /// Two monitors are processes of their own, each with its own Lease.
    pub sharded: bool,
    /// The scaler may not read those.
    pub hides_leases: bool,
    /// Its Roles are those of a release that read no Pods.
    pub hides_pods: bool,
    /// `maxPings`, if there is to be a limit.
    pub most_pings: Option<usize>,
}

pub enum Request {
    /// With the number of its term.
    Monitor(u64, MonitorRequest),
    Scaler(Effect),
}

pub struct Operator {
    pub scaler: Reconciler,
    /// Those that are alive.
    pub monitors: Vec<Monitor>,
    is_synced: bool,
    /// A watch that fails while the others work.
    broken_watch: Option<Watched>,
}

pub fn term(lease: &str, now: Now) -> LeaseTerm {
    LeaseTerm { lease: format!("towline/{lease}"), term: now.wall.to_string() }
}

impl Operator {
    pub fn new(chart: Chart, now: Now) -> Operator {
        let second_opinion = SecondOpinion { image: "example.com/towline".into(), timeout: Duration::from_secs(20) };
        let settings = scaler::Settings {
            manage: true,
            restore_gap: RESTORE_GAP,
            stop_after: chart.stop_after,
            second_opinion: chart.second_opinion.then_some(second_opinion),
            backup_store: Default::default(),
            workload_kinds: Vec::new(),
            secret_selector: None,
            own_pod: Default::default(),
        };
        let scaler = Reconciler::new(settings, METRICS.with(Arc::clone), Arc::new(term("towline", now)), now);
        Operator { scaler, monitors: Vec::new(), is_synced: false, broken_watch: None }
    }

    pub fn monitor(&mut self, number: u64) -> Option<&mut Monitor> {
        self.monitors.iter_mut().find(|monitor| monitor.number == number)
    }

    pub fn handle_watch_event(&mut self, key: &Key, object: Option<Rc<Parsed>>, now: Now) {
        let object = object.as_deref();
        for monitor in &mut self.monitors {
            monitor.handle_watch_event(key, object, now);
        }
        let update = match key {
            Key::Resource(id) => Update::Resource(id.clone(), object.and_then(Parsed::resource).cloned().map(Box::new)),
            Key::Workload(id) => Update::Workload(id.clone(), object.and_then(Parsed::workload).cloned().map(Box::new)),
            Key::ScaledObject(id) => {
                let key = (id.namespace.clone(), id.name.clone());
                Update::ScaledObject(key, object.and_then(Parsed::scaled_object).cloned().map(Box::new))
            }
            Key::Service(service) => {
                Update::Service(service.clone(), object.and_then(Parsed::service).cloned().map(Box::new))
            }
            Key::Webhook(service) => Update::ApiBackends(key.to_string(), vec![service.clone()]),
            Key::Slice(_) => return,
        };
        self.scaler.handle_update(update, now);
    }

    pub fn handle_synced(&mut self, synced: bool, now: Now) {
        self.is_synced = synced;
        self.report_watches(now);
        if synced {
            self.scaler.handle_update(Update::Listed, now);
        }
        for monitor in &mut self.monitors {
            monitor.handle_synced(synced);
        }
    }

    pub fn set_broken_watch(&mut self, watched: Option<Watched>, now: Now) {
        self.broken_watch = watched;
        self.report_watches(now);
    }

    fn report_watches(&mut self, now: Now) {
        for watched in Watched::all() {
            let works = self.is_synced && self.broken_watch != Some(watched);
            let status = if works { WatchStatus::Working } else { WatchStatus::Failing { was_listed: true } };
            self.scaler.handle_update(Update::WatchStatus(watched, None, status), now);
        }
    }

    pub fn poll_request(&mut self, now: Now) -> Option<Request> {
        let of_monitor = |monitor: &mut Monitor| Some(Request::Monitor(monitor.number, monitor.poll_request(now)?));
        self.monitors.iter_mut().find_map(of_monitor).or_else(|| self.scaler.poll_effect(now).map(Request::Scaler))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.monitors.iter().filter_map(Monitor::poll_timeout).chain(self.scaler.poll_timeout()).min()
    }
}
