//! The fields that both kinds have.
//!
//! A spec can hold a literal password, so no type that holds text here can be printed.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    BindingOptions, EnvFrom, EnvVar, FieldError, Reason, State, Window,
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

impl CommonSpec {
    /// The CRD's rules on durations, for where no API server has applied them, and those that it cannot apply.
    pub(super) fn check_bounds(&self) -> Result<(), FieldError> {
        TIMEOUT.check("spec.connectTimeout", self.connect_timeout)?;
        TIMEOUT.check("spec.timeout", self.timeout)?;
        INTERVAL.check("spec.monitor.interval", self.monitor.interval)?;
        RETRY_INTERVAL.check("spec.monitor.retryInterval", self.monitor.retry_interval)?;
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

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct DependentOptions {
    /// If false, it is a dry run: nothing is scaled, and each workload that would be gets a WouldStop Event.
    pub manage: bool,
    /// Workloads in this namespace that depend on this endpoint, as in `deployment/shop`, `statefulset/queue`,
    /// `cronjob/report`, or `rollout/shop` for a kind in the operator's `--workload-kinds`.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(schema_with = "workloads_schema")]
    pub workloads: Vec<String>,
    /// Workloads in this namespace whose labels match depend on this endpoint, beside those that name it in
    /// `towline.dev/depends-on`. An empty selector selects none.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(schema_with = "selector_schema")]
    pub selector: Option<LabelSelector>,
    /// Other namespaces whose workloads may name this resource. `*` is all.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(length(max = 256), inner(length(min = 1, max = 63)))]
    pub namespaces: Vec<String>,
    /// Failures that are reported but stop nothing.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(schema_with = "down_reasons_schema")]
    pub ignore_reasons: Vec<Reason>,
    /// How long an outage must have lasted, from its first failed ping, before it stops anything. A workload's own
    /// `towline.dev/stop-after` wins. The default is the operator's `--stop-after`, or else the lesser of 10s and
    /// `monitor.interval`.
    #[serde(skip_serializing_if = "unset")]
    pub stop_after: Option<GoDuration>,
    /// How long a rejected login, or a certificate or host key that is not trusted, is tolerated before it stops anything.
    /// It leaves time to update both sides when one is rotated.
    pub login_grace_period: GoDuration,
    /// If true, no failure stops anything until a ping has succeeded with the present configuration. The wait starts
    /// again after any edit of what the ping uses, in the spec or in a Secret.
    pub wait_for_first_success: bool,
}

impl Default for DependentOptions {
    fn default() -> Self {
        DependentOptions {
            manage: true,
            workloads: Vec::new(),
            selector: None,
            namespaces: Vec::new(),
            ignore_reasons: Vec::new(),
            stop_after: None,
            login_grace_period: GoDuration::secs(300),
            wait_for_first_success: false,
        }
    }
}

pub const MOST_WORKLOADS: usize = 4096;

fn workloads_schema(_: &mut SchemaGenerator) -> Schema {
    let rule = json!({"rule": "self.matches('^[^/]+/[^/]+$')", "message": "must be kind/name, as in deployment/shop"});
    let entry = json!({"type": "string", "maxLength": 320, "x-kubernetes-validations": [rule]});
    json_schema!({"type": "array", "maxItems": MOST_WORKLOADS, "items": entry})
}

fn down_reasons_schema(_: &mut SchemaGenerator) -> Schema {
    let reasons: Vec<_> = Reason::ALL.iter().filter(|reason| reason.state() == State::Down).collect();
    json_schema!({"type": "array", "maxItems": 32, "items": {"type": "string", "enum": reasons}})
}

/// Kubernetes' own schema takes any operator, and a selector that is misread would stop the wrong workloads.
fn selector_schema(_: &mut SchemaGenerator) -> Schema {
    json_schema!({
        "type": "object",
        "nullable": true,
        "x-kubernetes-map-type": "atomic",
        "properties": {
            "matchLabels": {
                "description": "Labels that a workload must have, with these values.",
                "type": "object", "maxProperties": 64, "additionalProperties": {"type": "string", "maxLength": 63},
            },
            "matchExpressions": {
                "description": "Requirements that a workload's labels must all meet.",
                "type": "array", "maxItems": 64,
                "items": {
                    "type": "object",
                    "required": ["key", "operator"],
                    "properties": {
                        "key": {"description": "The label.", "type": "string", "minLength": 1, "maxLength": 317},
                        "operator": {
                            "description": "How the label relates to the values.",
                            "type": "string", "enum": ["In", "NotIn", "Exists", "DoesNotExist"],
                        },
                        "values": {
                            "description": "The values, for In and NotIn.",
                            "type": "array", "maxItems": 256, "items": {"type": "string", "maxLength": 63},
                        },
                    },
                    "x-kubernetes-validations": [{
                        "rule": "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
                        "message": "In and NotIn need values; Exists and DoesNotExist take none",
                    }],
                },
            },
        },
    })
}
