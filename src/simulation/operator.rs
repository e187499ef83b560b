//! The operator: the real reconciler, in place of whose I/O shell this stands, and its monitor.

use std::{rc::Rc, sync::Arc, time::Duration};

use tokio::time::Instant;

use super::{
    api_server::Key,
    monitor::{Monitor, MonitorRequest},
    objects::{NAMESPACE, Parsed},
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
    /// The monitor is a process of its own, with its own Lease.
    pub sharded: bool,
}

pub enum Request {
    Monitor(MonitorRequest),
    Scaler(Effect),
}

pub struct Operator {
    pub scaler: Reconciler,
    /// Nothing while a shard's monitor is dead.
    pub monitor: Option<Monitor>,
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
            own_pod: Default::default(),
        };
        let scaler = Reconciler::new(settings, METRICS.with(Arc::clone), Arc::new(term("towline", now)), now);
        let monitor = Monitor::new(term(if chart.sharded { "shard" } else { "towline" }, now));
        Operator { scaler, monitor: Some(monitor) }
    }

    pub fn handle_watch_event(&mut self, key: &Key, object: Option<Rc<Parsed>>, now: Now) {
        let object = object.as_deref();
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_watch_event(key, object, now);
        }
        let named = |name: &String| (NAMESPACE.to_owned(), name.clone());
        let update = match key {
            Key::Resource(id) => Update::Resource(id.clone(), object.and_then(Parsed::resource).cloned().map(Box::new)),
            Key::Workload(id) => Update::Workload(id.clone(), object.and_then(Parsed::workload).cloned().map(Box::new)),
            Key::ScaledObject(name) => {
                Update::ScaledObject(named(name), object.and_then(Parsed::scaled_object).cloned().map(Box::new))
            }
            Key::Service(name) => Update::Service(named(name), object.and_then(Parsed::service).cloned().map(Box::new)),
            Key::Webhook(service) => Update::ApiBackends(format!("webhook/{service}"), vec![named(service)]),
            Key::Slice(_) => return,
        };
        self.scaler.handle_update(update, now);
    }

    pub fn handle_synced(&mut self, synced: bool, now: Now) {
        let health = if synced { WatchStatus::Working } else { WatchStatus::Failing { was_listed: true } };
        for watched in Watched::all() {
            self.scaler.handle_update(Update::WatchStatus(watched, None, health), now);
        }
        if synced {
            self.scaler.handle_update(Update::Listed, now);
            self.scaler.handle_update(Update::ApiBackendsListed, now);
        }
        if let Some(monitor) = &mut self.monitor {
            monitor.handle_synced(synced);
        }
    }

    pub fn poll_request(&mut self, now: Now) -> Option<Request> {
        let of_monitor = self.monitor.as_mut().and_then(|monitor| monitor.poll_request(now));
        of_monitor.map(Request::Monitor).or_else(|| self.scaler.poll_effect(now).map(Request::Scaler))
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.monitor.as_ref().and_then(Monitor::poll_timeout).into_iter().chain(self.scaler.poll_timeout()).min()
    }
}
