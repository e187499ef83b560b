//! The Prometheus metrics.
//!
//! The operator's own few series are the `prometheus` crate's. Those of resources and workloads are written straight
//! from their state at each scrape, so none outlives its subject, and 10,000 resources cost little memory.

pub mod gzip;
mod resources;
mod text;
mod workloads;

use std::{sync::Arc, time::Duration};

use prometheus::{
    Histogram, HistogramOpts, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder,
    core::Collector,
};
pub use resources::{ResourceSeries, Standing};
pub use workloads::{WorkloadRow, WorkloadSeries};

#[derive(Clone, Copy)]
pub enum Controller {
    Monitor,
    Scaler,
}

#[derive(Clone, Copy, Default)]
pub struct Settings {
    /// Whether `towline_ping_duration_seconds` also has `kind` and `name`.
    pub histogram_per_resource: bool,
    /// Whether resources and workloads have only the series that the chart's alerts read.
    pub alerts_only: bool,
}

pub struct Metrics {
    alerts_only: bool,
    registry: Registry,
    resources: resources::Table,
    workloads: workloads::Table,
    lag: Histogram,
    overdue: IntCounter,
    preempted: IntCounter,
    errors: IntCounterVec,
    scale_operations: IntCounterVec,
    second_opinions: IntCounterVec,
    notifications: IntCounterVec,
    failing_watches: IntGaugeVec,
    leader: IntGaugeVec,
    brake: IntGauge,
}

impl Metrics {
    pub fn new(settings: Settings) -> prometheus::Result<Arc<Metrics>> {
        let registry = Registry::new();
        fn add<C: Collector + Clone + 'static>(to: &Registry, made: prometheus::Result<C>) -> prometheus::Result<C> {
            let collector = made?;
            to.register(Box::new(collector.clone())).map(|()| collector)
        }
        let counters = |name, help, labels| add(&registry, IntCounterVec::new(Opts::new(name, help), labels));
        let counter = |name, help| add(&registry, IntCounter::new(name, help));
        let gauges = |name, help, labels| add(&registry, IntGaugeVec::new(Opts::new(name, help), labels));

        #[cfg(target_os = "linux")]
        registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()))?;
        gauges("towline_build_info", "Always 1, with towline's version.", &["version"])?
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1);
        let lag = HistogramOpts::new("towline_ping_lag_seconds", "How long after its time a ping began.")
            .buckets(vec![0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0, 30.0]);
        let brake = IntGauge::new("towline_brake_engaged", "1 while the brake keeps a resource from turning Down.");
        let metrics = Metrics {
            alerts_only: settings.alerts_only,
            resources: resources::Table::new(&registry, settings)?,
            workloads: workloads::Table::default(),
            lag: add(&registry, Histogram::with_opts(lag))?,
            overdue: counter(
                "towline_pings_overdue_total",
                "Times that a resource turned Unknown for want of a result.",
            )?,
            preempted: counter("towline_pings_preempted_total", "Pings that gave up their turn to another namespace.")?,
            errors: counters("towline_reconcile_errors_total", "Failed requests to the API server.", &["controller"])?,
            scale_operations: counters(
                "towline_scale_operations_total",
                "Writes that stopped or restored a workload.",
                &["operation", "result"],
            )?,
            second_opinions: counters(
                "towline_second_opinions_total",
                "Connections that were tried again in a dependent's Pod.",
                &["result"],
            )?,
            notifications: counters("towline_notifications_total", "Messages for the webhook.", &["result"])?,
            failing_watches: gauges("towline_watches_failing", "Watches of the API server that fail.", &["resource"])?,
            leader: gauges("towline_leader", "1 while this replica holds the Lease.", &["lease"])?,
            brake: add(&registry, brake)?,
            registry,
        };
        // A counter that first appears at 1 shows no increase.
        for controller in ["monitor", "scaler"] {
            metrics.errors.with_label_values(&[controller]);
        }
        for labels in [
            ["stop", "success"],
            ["stop", "failure"],
            ["restore", "success"],
            ["restore", "failure"],
            ["restart", "success"],
            ["restart", "failure"],
        ] {
            metrics.scale_operations.with_label_values(&labels);
        }
        for result in ["reached", "failed", "none"] {
            metrics.second_opinions.with_label_values(&[result]);
        }
        for result in ["sent", "failed", "dropped"] {
            metrics.notifications.with_label_values(&[result]);
        }
        Ok(Arc::new(metrics))
    }

    /// The text of a scrape, made piece by piece as it is sent.
    pub fn scrape(&self) -> impl Iterator<Item = String> + Send + use<> {
        let own = TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default();
        let subjects = self.workloads.text(self.alerts_only).chain(self.resources.text(self.alerts_only));
        std::iter::once(own).chain(subjects).filter(|piece| !piece.is_empty())
    }

    pub fn ping_began(&self, late_by: Duration) {
        self.lag.observe(late_by.as_secs_f64());
    }

    pub fn ping_overdue(&self) {
        self.overdue.inc();
    }

    pub fn ping_preempted(&self) {
        self.preempted.inc();
    }

    pub fn request_failed(&self, controller: Controller) {
        let name = match controller {
            Controller::Monitor => "monitor",
            Controller::Scaler => "scaler",
        };
        self.errors.with_label_values(&[name]).inc();
    }

    pub fn scaled(&self, operation: &str, succeeded: bool) {
        self.scale_operations.with_label_values(&[operation, if succeeded { "success" } else { "failure" }]).inc();
    }

    pub fn second_opinion(&self, result: &str) {
        self.second_opinions.with_label_values(&[result]).inc();
    }

    pub fn add_notifications(&self, result: &str, count: u64) {
        self.notifications.with_label_values(&[result]).inc_by(count);
    }

    pub fn add_failing_watches(&self, resource: &str, change: i64) {
        self.failing_watches.with_label_values(&[resource]).add(change);
    }

    pub fn set_leader(&self, lease: &str, leads: bool) {
        self.leader.with_label_values(&[lease]).set(leads.into());
    }

    pub fn set_brake(&self, engaged: bool) {
        self.brake.set(engaged.into());
    }
}
