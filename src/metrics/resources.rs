//! The series of each Connection and Datasource: at most 24.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use jiff::Timestamp;
use parking_lot::Mutex;
use prometheus::{Histogram, HistogramOpts, HistogramVec, Registry};

use super::{
    Metrics, Settings,
    text::{self, Family, Subject},
};
use crate::{
    api::{Degradation, Id, Reason, State},
    net::Measurements,
};

const MOST_DEGRADATIONS: usize = 5;

/// What is known of a resource, apart from its pings.
pub struct Standing<'a> {
    pub endpoint: &'a str,
    pub reason: Reason,
    pub degradations: Vec<Degradation>,
    pub is_flapping: bool,
    pub disabled_until: Option<Timestamp>,
    pub error_rate: Option<f64>,
    pub error_rate_stops: u32,
    pub next_trial: Option<Timestamp>,
}

struct Row {
    info: Box<str>,
    reason: Reason,
    degradations: Vec<Degradation>,
    is_flapping: bool,
    disabled_until: Option<Timestamp>,
    error_rate: Option<f64>,
    error_rate_stops: u32,
    next_trial: Option<Timestamp>,
    successes: u64,
    failures: u64,
    spent: Duration,
    sent: u64,
    received: u64,
    socket_warnings: u64,
    last: Option<Measurements>,
}

type Shared = Arc<Subject<Row>>;

pub(super) struct Table {
    rows: Mutex<BTreeMap<Arc<Id>, Shared>>,
    durations: HistogramVec,
    per_resource: bool,
    /// How many resources use each of the histogram's sets of labels.
    users: Mutex<HashMap<Arc<[String]>, usize>>,
}

impl Table {
    pub fn new(registry: &Registry, settings: Settings) -> prometheus::Result<Table> {
        let per_resource = settings.histogram_per_resource && !settings.alerts_only;
        let options = HistogramOpts::new("towline_ping_duration_seconds", "How long pings took.")
            .buckets(vec![0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0]);
        let labels = ["namespace", "scheme", "kind", "name"];
        let durations = HistogramVec::new(options, &labels[..if per_resource { 4 } else { 2 }])?;
        if !settings.alerts_only {
            registry.register(Box::new(durations.clone()))?;
        }
        Ok(Table { rows: Mutex::default(), durations, per_resource, users: Mutex::default() })
    }

    pub fn text(&self, alerts_only: bool) -> impl Iterator<Item = String> + Send + use<> {
        text::pieces(FAMILIES, self.rows.lock().values().cloned().collect(), alerts_only)
    }
}

const FAMILIES: &[Family<Row>] = &[
    Family {
        name: "towline_connection_up",
        kind: "gauge",
        help: "1 if Up, 0 if Down; absent while Unknown or Disabled.",
        for_alerts: false,
        write: |row, out| match row.reason.state() {
            State::Up => out.add(1),
            State::Down => out.add(0),
            State::Unknown | State::Disabled => {}
        },
    },
    Family {
        name: "towline_connection_info",
        kind: "gauge",
        help: "Always 1, with the scheme, endpoint and state.",
        for_alerts: true,
        write: |row, out| {
            out.add_with(&[",", &row.info], 1);
        },
    },
    Family {
        name: "towline_connection_reason",
        kind: "gauge",
        help: "Always 1, with the reason; present while Down or Unknown.",
        for_alerts: true,
        write: |row, out| {
            if matches!(row.reason.state(), State::Down | State::Unknown) {
                out.add_labelled("reason", row.reason.as_str(), 1);
            }
        },
    },
    Family {
        name: "towline_connection_degraded",
        kind: "gauge",
        help: "Always 1, for each reason that it is Degraded.",
        for_alerts: true,
        write: |row, out| {
            for reason in row.degradations.iter().take(MOST_DEGRADATIONS) {
                out.add_labelled("reason", reason.as_str(), 1);
            }
        },
    },
    Family {
        name: "towline_connection_flapping",
        kind: "gauge",
        help: "Always 1; present while repeated stops are being damped.",
        for_alerts: true,
        write: |row, out| {
            if row.is_flapping {
                out.add(1);
            }
        },
    },
    Family {
        name: "towline_connection_disabled_until_timestamp_seconds",
        kind: "gauge",
        help: "When it stops being Disabled; present while that has an end.",
        for_alerts: true,
        write: |row, out| {
            row.disabled_until.iter().for_each(|until| out.add(until.as_second()));
        },
    },
    Family {
        name: "towline_connection_error_rate",
        kind: "gauge",
        help: "The newest value of errorRate.query; absent while it gives none.",
        for_alerts: false,
        write: |row, out| match row.error_rate {
            Some(f64::INFINITY) => out.add("+Inf"),
            Some(f64::NEG_INFINITY) => out.add("-Inf"),
            Some(value) => out.add(value),
            None => {}
        },
    },
    Family {
        name: "towline_connection_error_rate_stops",
        kind: "gauge",
        help: "How often errorRate has stopped dependents in a row; present until a trial passes.",
        for_alerts: true,
        write: |row, out| {
            if row.error_rate_stops > 0 {
                out.add(row.error_rate_stops);
            }
        },
    },
    Family {
        name: "towline_connection_next_trial_timestamp_seconds",
        kind: "gauge",
        help: "When the dependents that errorRate keeps stopped come back on trial.",
        for_alerts: false,
        write: |row, out| {
            row.next_trial.iter().for_each(|at| out.add(at.as_second()));
        },
    },
    Family {
        name: "towline_pings_total",
        kind: "counter",
        help: "Pings, by their result.",
        for_alerts: false,
        write: |row, out| {
            out.add_labelled("result", "success", row.successes);
            out.add_labelled("result", "failure", row.failures);
        },
    },
    Family {
        name: "towline_ping_phase_seconds",
        kind: "gauge",
        help: "The time that the last ping spent in each phase.",
        for_alerts: false,
        write: |row, out| {
            for (phase, spent) in row.last.iter().flat_map(Measurements::phases) {
                out.add_labelled("phase", phase.as_str(), spent.as_secs_f64());
            }
        },
    },
    Family {
        name: "towline_ping_seconds_total",
        kind: "counter",
        help: "The time that all pings took.",
        for_alerts: false,
        write: |row, out| {
            out.add(row.spent.as_secs_f64());
        },
    },
    Family {
        name: "towline_socket_bytes_total",
        kind: "counter",
        help: "The bytes that pings sent and received.",
        for_alerts: false,
        write: |row, out| {
            out.add_labelled("direction", "sent", row.sent);
            out.add_labelled("direction", "received", row.received);
        },
    },
    Family {
        name: "towline_socket_throughput_bytes_per_second",
        kind: "gauge",
        help: "The last ping's bytes, over its time.",
        for_alerts: false,
        write: |row, out| {
            row.last.iter().for_each(|last| out.add(last.throughput() as u64));
        },
    },
    Family {
        name: "towline_socket_warnings_total",
        kind: "counter",
        help: "Pings that were Slow or had LowThroughput.",
        for_alerts: false,
        write: |row, out| {
            out.add(row.socket_warnings);
        },
    },
    Family {
        name: "towline_tls_expiry_timestamp_seconds",
        kind: "gauge",
        help: "When the server's certificate expires.",
        for_alerts: true,
        write: |row, out| {
            row.last.iter().filter_map(|last| last.certificate_expiry).for_each(|at| out.add(at.as_second()));
        },
    },
    Family {
        name: "towline_filesystem_size_bytes",
        kind: "gauge",
        help: "The size of a directory's file system.",
        for_alerts: false,
        write: |row, out| {
            row.last.iter().filter_map(|last| last.filesystem.as_ref()).for_each(|disk| out.add(disk.size));
        },
    },
    Family {
        name: "towline_filesystem_avail_bytes",
        kind: "gauge",
        help: "The space left on a directory's file system.",
        for_alerts: true,
        write: |row, out| {
            row.last.iter().filter_map(|last| last.filesystem.as_ref()).for_each(|disk| out.add(disk.available));
        },
    },
];

/// One resource's series. They go when it is dropped.
pub struct ResourceSeries {
    metrics: Arc<Metrics>,
    id: Arc<Id>,
    subject: Shared,
    /// Its labels, the scheme second, and the histogram that they name.
    histogram: Mutex<Option<(Arc<[String]>, Histogram)>>,
}

impl Metrics {
    pub fn resource(self: &Arc<Self>, id: &Arc<Id>, standing: Standing<'_>) -> ResourceSeries {
        let labels = text::labels(&[("kind", id.kind.as_str()), ("namespace", &id.namespace), ("name", &id.name)]);
        let row = Mutex::new(Row {
            info: Box::default(),
            reason: Reason::Pending,
            degradations: Vec::new(),
            is_flapping: false,
            disabled_until: None,
            error_rate: None,
            error_rate_stops: 0,
            next_trial: None,
            successes: 0,
            failures: 0,
            spent: Duration::ZERO,
            sent: 0,
            received: 0,
            socket_warnings: 0,
            last: None,
        });
        let subject = Arc::new(Subject { labels, row });
        let series = ResourceSeries { metrics: self.clone(), id: id.clone(), subject, histogram: Mutex::default() };
        series.set(standing);
        self.resources.rows.lock().insert(id.clone(), series.subject.clone());
        series
    }
}

impl ResourceSeries {
    pub fn set(&self, standing: Standing<'_>) {
        let Standing { endpoint, reason, .. } = standing;
        let scheme = endpoint.split(':').next().unwrap_or_default();
        let mut row = self.subject.row.lock();
        row.info = text::labels(&[("scheme", scheme), ("endpoint", endpoint), ("state", reason.state().as_str())]);
        row.reason = reason;
        row.degradations = standing.degradations;
        row.is_flapping = standing.is_flapping;
        row.disabled_until = standing.disabled_until;
        row.error_rate = standing.error_rate;
        row.error_rate_stops = standing.error_rate_stops;
        row.next_trial = standing.next_trial;
    }

    /// The last ping no longer describes the resource.
    pub fn forget_last_ping(&self) {
        self.subject.row.lock().last = None;
    }

    pub fn pinged(&self, scheme: &str, succeeded: bool, socket_warning: bool, measured: &Measurements) {
        {
            let mut row = self.subject.row.lock();
            *(if succeeded { &mut row.successes } else { &mut row.failures }) += 1;
            row.spent += measured.duration();
            row.sent += measured.sent;
            row.received += measured.received;
            row.socket_warnings += u64::from(socket_warning);
            row.last = Some(measured.clone());
        }
        let mut slot = self.histogram.lock();
        if let Some((labels, _)) = slot.take_if(|(labels, _)| labels[1] != scheme) {
            self.leave(&labels);
        }
        slot.get_or_insert_with(|| self.join(scheme)).1.observe(measured.duration().as_secs_f64());
    }

    fn join(&self, scheme: &str) -> (Arc<[String]>, Histogram) {
        let (table, id) = (&self.metrics.resources, &self.id);
        let all = [id.namespace.as_str(), scheme, id.kind.as_str(), id.name.as_str()];
        let labels: Arc<[String]> =
            all[..if table.per_resource { 4 } else { 2 }].iter().map(|&text| text.to_owned()).collect();
        let mut users = table.users.lock();
        let entry = users.entry(labels);
        let labels = entry.key().clone();
        *entry.or_default() += 1;
        let histogram = table.durations.with_label_values(&labels);
        (labels, histogram)
    }

    fn leave(&self, labels: &[String]) {
        let table = &self.metrics.resources;
        let mut users = table.users.lock();
        let Some(count) = users.get_mut(labels) else { return };
        *count -= 1;
        if *count == 0 {
            users.remove(labels);
            let _ = table.durations.remove_label_values(labels);
        }
    }
}

impl Drop for ResourceSeries {
    fn drop(&mut self) {
        if let Some((labels, _)) = self.histogram.get_mut().take() {
            self.leave(&labels);
        }
        // A resource of the same name may already have taken its place.
        let mut rows = self.metrics.resources.rows.lock();
        if rows.get(&self.id).is_some_and(|row| Arc::ptr_eq(row, &self.subject)) {
            rows.remove(&self.id);
        }
    }
}
