//! The fields that both kinds have.
//!
//! A spec can hold a literal password, so no type that holds text here can be printed.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    BindingOptions, DependentOptions, EnvFrom, EnvVar, ErrorRateOptions, FieldError, Window,
    duration::{Bounds, GoDuration},
    unset,
};

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct CommonSpec {
    /// The endpoint. This and every other string that describes it take `$NAME`, `${NAME}` and `$(NAME)` from `env`
    /// and `envFrom`; `$$` is a literal `$`.
    #[schemars(length(min = 1, max = 8192))]
    pub url: String,
    /// What the endpoint is, for people.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 4096))]
    pub description: String,
    /// If false, nothing is pinged, dependents stop, and no alert is raised.
    #[serde(default = "yes")]
    pub enabled: bool,
    /// Recurring windows in which it is Disabled, so its dependents are stopped.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 16))]
    pub maintenance: Vec<Window>,
    /// Variables, as in a Pod. They win over `envFrom`.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 64))]
    pub env: Vec<EnvVar>,
    /// Secrets and ConfigMaps whose keys become variables, as in a Pod. A later one wins.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 16))]
    pub env_from: Vec<EnvFrom>,
    /// The user to log in as. Overrides the URL's.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 4096))]
    pub username: String,
    /// The password, best given as a variable from a Secret. Overrides the URL's.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 8192))]
    pub password: String,
    /// The time allowed for DNS, TCP and TLS together.
    #[serde(default = "seconds::<5>")]
    #[schemars(transform = TIMEOUT.rule())]
    pub connect_timeout: GoDuration,
    /// The time allowed for all that follows: the login and the request.
    #[serde(default = "seconds::<10>")]
    #[schemars(transform = TIMEOUT.rule())]
    pub timeout: GoDuration,
    /// A proxy to connect through: `http://`, `https://` or `socks5://`, with a user and password if it needs them.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 8192))]
    pub proxy: String,
    /// The `http://` or `https://` URL of a service that does the ping in towline's place, for any scheme. It is sent
    /// the URL, the login and `options`, and its 2xx is Up.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 8192))]
    pub delegate: String,
    /// How the server's certificate is verified, and which client certificate is shown.
    #[serde(default, skip_serializing_if = "unset")]
    pub tls: TlsOptions,
    /// If true, the ping also shows that a write would succeed, and is WriteFailed on a standby, a read-only server, or
    /// one whose disk or memory is full. It needs no table, key or queue, and leaves nothing behind. It is for PostgreSQL,
    /// MySQL, MariaDB, Redis, MongoDB and AMQP.
    #[serde(default, skip_serializing_if = "unset")]
    pub write_check: bool,
    /// Makes the resource Down while the dependents' work fails, as a Prometheus tells it, even if pings succeed.
    #[serde(default, skip_serializing_if = "unset")]
    pub error_rate: Option<Box<ErrorRateOptions>>,
    /// How often to ping, and how many pings change the state.
    #[serde(default)]
    pub monitor: MonitorOptions,
    /// When an endpoint that is Up is also Degraded.
    #[serde(default)]
    pub warnings: WarningOptions,
    /// Which workloads depend on this endpoint, and when they are stopped.
    #[serde(default)]
    pub dependents: DependentOptions,
    /// A Secret in which towline keeps the resolved connection, in the Service Binding convention. A workload that
    /// uses it is a dependent. The operator needs `--bindings`.
    #[serde(default, skip_serializing_if = "unset")]
    pub binding: BindingOptions,
}

const TIMEOUT: Bounds = Bounds::millis(1, 600_000);
const INTERVAL: Bounds = Bounds::millis(100, 86_400_000);
const RETRY_INTERVAL: Bounds = Bounds::millis(10, 86_400_000);
pub(super) const WINDOW_TOO_SMALL: &str = "must be at least monitor.failureThreshold, which is 3 unless it is set";

impl CommonSpec {
    /// The CRD's rules on durations, for where no API server has applied them, and those that it cannot apply.
    pub(super) fn check_bounds(&self) -> Result<(), FieldError> {
        TIMEOUT.check("spec.connectTimeout", self.connect_timeout)?;
        TIMEOUT.check("spec.timeout", self.timeout)?;
        INTERVAL.check("spec.monitor.interval", self.monitor.interval)?;
        RETRY_INTERVAL.check("spec.monitor.retryInterval", self.monitor.retry_interval)?;
        if self.monitor.failure_window.is_some_and(|window| window < self.monitor.failure_threshold) {
            return Err(FieldError::new("spec.monitor.failureWindow", WINDOW_TOO_SMALL));
        }
        self.error_rate.as_ref().map_or(Ok(()), |error_rate| error_rate.check_bounds())?;
        self.dependents.restore.as_ref().map_or(Ok(()), |restore| restore.check_bounds())?;
        super::maintenance::check_all(&self.maintenance)
    }
}

fn yes() -> bool {
    true
}

fn seconds<const N: u64>() -> GoDuration {
    GoDuration::secs(N)
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct TlsOptions {
    /// A Secret in this namespace with `ca.crt` (the authorities to trust), `tls.crt` and `tls.key` (a client
    /// certificate), or all three.
    #[serde(skip_serializing_if = "unset")]
    pub secret_ref: NameRef,
    /// The authorities to trust in place of the system's, as PEM or a variable that holds it.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 262144))]
    pub ca: String,
    /// The name to ask for and to expect in the certificate, if not the URL's host.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 253))]
    pub server_name: String,
    /// If true, any certificate is accepted, so whoever is in the path can read the credentials.
    #[serde(skip_serializing_if = "unset")]
    pub insecure_skip_verify: bool,
}

#[derive(Clone, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct NameRef {
    /// The object's name.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 253), regex(pattern = "^([a-z0-9]([-a-z0-9.]*[a-z0-9])?)?$"))]
    pub name: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct MonitorOptions {
    /// The time between pings.
    #[schemars(transform = INTERVAL.rule())]
    pub interval: GoDuration,
    /// The time between the pings that confirm a change.
    #[schemars(transform = RETRY_INTERVAL.rule())]
    pub retry_interval: GoDuration,
    /// How many failures in a row make it Down.
    #[schemars(range(min = 1, max = 1000))]
    pub failure_threshold: u32,
    /// With it, `failureThreshold` counts the failures among this many last pings, and not in a row. To be Up again, fewer
    /// than half of `failureThreshold` may be left among them.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(range(min = 1, max = 1000))]
    pub failure_window: Option<u32>,
    /// How many successes in a row make it Up again.
    #[schemars(range(min = 1, max = 1000))]
    pub success_threshold: u32,
    /// If true, the last ping's session stays open until the next ping, which comes at once if the session breaks. It is
    /// for HTTP, PostgreSQL, MySQL, Redis, AMQP, MQTT and WebSockets, and takes one of the server's connections.
    #[serde(skip_serializing_if = "unset")]
    pub keep_open: bool,
}

impl Default for MonitorOptions {
    fn default() -> Self {
        MonitorOptions {
            interval: GoDuration::secs(10),
            retry_interval: GoDuration::secs(1),
            failure_threshold: 3,
            failure_window: None,
            success_threshold: 2,
            keep_open: false,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct WarningOptions {
    /// A ping that takes longer is Slow. The default is half of `timeout`.
    #[serde(skip_serializing_if = "unset")]
    pub slower_than: Option<GoDuration>,
    /// Bytes a second. A reply that takes a second or more from its first byte to its last, at a lower rate, is
    /// LowThroughput.
    pub min_throughput: u64,
    /// If true, Slow and LowThroughput are not raised.
    pub ignore_socket: bool,
    /// A directory whose file system is at least this full is DiskNearlyFull.
    #[schemars(range(min = 1, max = 100))]
    pub disk_full_percent: u32,
    /// A certificate that expires within this time is CertificateExpiring.
    pub certificate_expires_within: GoDuration,
}

impl Default for WarningOptions {
    fn default() -> Self {
        WarningOptions {
            slower_than: None,
            min_throughput: 20480,
            ignore_socket: false,
            disk_full_percent: 85,
            certificate_expires_within: GoDuration::secs(336 * 3600),
        }
    }
}
