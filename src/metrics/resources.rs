//! The series of each Connection and Datasource: at most 21.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
    time::Duration,
};

use parking_lot::Mutex;
use prometheus::{Histogram, HistogramOpts, HistogramVec, Registry};

use super::{
    Metrics,
    text::{self, Samples},
};
use crate::{
    api::{Degradation, Id, Reason, State},
    net::Measurements,
};

/// Resources in one piece of a scrape.
const PIECE: usize = 512;
const MOST_DEGRADATIONS: usize = 5;

/// What is known of a resource, apart from its pings.
pub struct Standing<'a> {
    pub endpoint: &'a str,
    pub reason: Reason,
    pub degradations: Vec<Degradation>,
    pub is_flapping: bool,
}

struct Row {
    labels: Box<str>,
    info: Box<str>,
    reason: Reason,
    degradations: Vec<Degradation>,
    is_flapping: bool,
    successes: u64,
    failures: u64,
    spent: Duration,
    sent: u64,
    received: u64,
    socket_warnings: u64,
    last: Option<Measurements>,
}

type Shared = Arc<Mutex<Row>>;

pub(super) struct Table {
    rows: Mutex<BTreeMap<Id, Shared>>,
    durations: HistogramVec,
    per_resource: bool,
    /// How many resources use each of the histogram's sets of labels.
    users: Mutex<HashMap<Vec<String>, usize>>,
}

impl Table {
    pub fn new(registry: &Registry, per_resource: bool) -> prometheus::Result<Table> {
        let options = HistogramOpts::new("towline_ping_duration_seconds", "How long pings took.")
            .buckets(vec![0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0]);
        let labels = ["namespace", "scheme", "kind", "name"];
        let durations = HistogramVec::new(options, &labels[..if per_resource { 4 } else { 2 }])?;
        registry.register(Box::new(durations.clone()))?;
        Ok(Table { rows: Mutex::default(), durations, per_resource, users: Mutex::default() })
    }

    pub fn text(&self) -> impl Iterator<Item = String> + Send + use<> {
        let rows: Arc<[Shared]> = self.rows.lock().values().cloned().collect();
        FAMILIES.iter().flat_map(move |&(name, kind, help, write)| {
            let (rows, mut header) = (rows.clone(), Some(text::header(name, kind, help)));
            (0..rows.len()).step_by(PIECE).map(move |start| {
                let mut out = String::new();
                for row in rows[start..].iter().take(PIECE) {
                    let row = row.lock();
                    write(&row, &mut Samples { out: &mut out, name, labels: &row.labels });
                }
                header.take_if(|_| !out.is_empty()).map(|header| header + &out).unwrap_or(out)
            })
        })
    }
}

/// The name, type and help of a family, and how a resource's samples are written.
type Family = (&'static str, &'static str, &'static str, fn(&Row, &mut Samples<'_>));

const FAMILIES: &[Family] = &[
    ("towline_connection_up", "gauge", "1 if Up, 0 if Down; absent while Unknown or Disabled.", |row, out| {
        match row.reason.state() {
            State::Up => out.add(1),
            State::Down => out.add(0),
            State::Unknown | State::Disabled => {}
        }
    }),
    ("towline_connection_info", "gauge", "Always 1, with the scheme, endpoint and state.", |row, out| {
        out.add_with(&[",", &row.info], 1);
    }),
    ("towline_connection_reason", "gauge", "Always 1, with the reason; present while Down or Unknown.", |row, out| {
        if matches!(row.reason.state(), State::Down | State::Unknown) {
            out.add_labelled("reason", row.reason.as_str(), 1);
        }
    }),
    ("towline_connection_degraded", "gauge", "Always 1, for each reason that it is Degraded.", |row, out| {
        for reason in row.degradations.iter().take(MOST_DEGRADATIONS) {
            out.add_labelled("reason", reason.as_str(), 1);
        }
    }),
    ("towline_connection_flapping", "gauge", "Always 1; present while repeated stops are being damped.", |row, out| {
        if row.is_flapping {
            out.add(1);
        }
    }),
    ("towline_pings_total", "counter", "Pings, by their result.", |row, out| {
        out.add_labelled("result", "success", row.successes);
        out.add_labelled("result", "failure", row.failures);
    }),
    ("towline_ping_phase_seconds", "gauge", "The time that the last ping spent in each phase.", |row, out| {
        for (phase, spent) in row.last.iter().flat_map(Measurements::phases) {
            out.add_labelled("phase", phase.as_str(), spent.as_secs_f64());
        }
    }),
    ("towline_ping_seconds_total", "counter", "The time that all pings took.", |row, out| {
        out.add(row.spent.as_secs_f64());
    }),
    ("towline_socket_bytes_total", "counter", "The bytes that pings sent and received.", |row, out| {
        out.add_labelled("direction", "sent", row.sent);
        out.add_labelled("direction", "received", row.received);
    }),
    ("towline_socket_throughput_bytes_per_second", "gauge", "The last ping's bytes, over its time.", |row, out| {
        row.last.iter().for_each(|last| out.add(last.throughput() as u64));
    }),
    ("towline_socket_warnings_total", "counter", "Pings that were Slow or had LowThroughput.", |row, out| {
        out.add(row.socket_warnings);
    }),
    ("towline_tls_expiry_timestamp_seconds", "gauge", "When the server's certificate expires.", |row, out| {
        row.last.iter().filter_map(|last| last.certificate_expiry).for_each(|at| out.add(at.as_second()));
    }),
    ("towline_filesystem_size_bytes", "gauge", "The size of a directory's file system.", |row, out| {
        row.last.iter().filter_map(|last| last.filesystem.as_ref()).for_each(|disk| out.add(disk.size));
    }),
    ("towline_filesystem_avail_bytes", "gauge", "The space left on a directory's file system.", |row, out| {
        row.last.iter().filter_map(|last| last.filesystem.as_ref()).for_each(|disk| out.add(disk.available));
    }),
];

/// One resource's series. They go when it is dropped.
pub struct ResourceSeries {
    metrics: Arc<Metrics>,
    id: Id,
    row: Shared,
    /// Its labels, the scheme second, and the histogram that they name.
    histogram: Mutex<Option<(Vec<String>, Histogram)>>,
}

impl Metrics {
    pub fn resource(self: &Arc<Self>, id: &Id, standing: Standing<'_>) -> ResourceSeries {
        let row = Arc::new(Mutex::new(Row {
            labels: text::labels(&[("kind", id.kind.as_str()), ("namespace", &id.namespace), ("name", &id.name)]),
            info: Box::default(),
            reason: Reason::Pending,
            degradations: Vec::new(),
            is_flapping: false,
            successes: 0,
            failures: 0,
            spent: Duration::ZERO,
            sent: 0,
            received: 0,
            socket_warnings: 0,
            last: None,
        }));
        let series = ResourceSeries { metrics: self.clone(), id: id.clone(), row, histogram: Mutex::default() };
        series.set(standing);
        self.resources.rows.lock().insert(id.clone(), series.row.clone());
        series
    }
}

impl ResourceSeries {
    pub fn set(&self, Standing { endpoint, reason, degradations, is_flapping }: Standing<'_>) {
        let scheme = endpoint.split(':').next().unwrap_or_default();
        let mut row = self.row.lock();
        row.info = text::labels(&[("scheme", scheme), ("endpoint", endpoint), ("state", reason.state().as_str())]);
        row.reason = reason;
        row.degradations = degradations;
        row.is_flapping = is_flapping;
    }

    /// The last ping no longer describes the resource.
    pub fn forget_last_ping(&self) {
        self.row.lock().last = None;
    }

    pub fn pinged(&self, scheme: &str, succeeded: bool, socket_warning: bool, measured: &Measurements) {
        {
            let mut row = self.row.lock();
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

    fn join(&self, scheme: &str) -> (Vec<String>, Histogram) {
        let (table, id) = (&self.metrics.resources, &self.id);
        let all = [id.namespace.as_str(), scheme, id.kind.as_str(), id.name.as_str()];
        let labels: Vec<_> =
            all[..if table.per_resource { 4 } else { 2 }].iter().map(|&text| text.to_owned()).collect();
        let mut users = table.users.lock();
        *users.entry(labels.clone()).or_default() += 1;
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
        if rows.get(&self.id).is_some_and(|row| Arc::ptr_eq(row, &self.row)) {
            rows.remove(&self.id);
        }
    }
}
