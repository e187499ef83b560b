//! The status of both kinds. The scaler writes `dependents`, `stops`, `progress`, `stalePods`, the condition Drained and the counts
//! in `history`. The monitor writes the rest.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, MicroTime, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    BindingStatus, Configuration, ErrorRateStatus, HistoryEntry, Outage, PoolStatus, Progress, Reason, SecretValue,
    Server, StalePods, State, Stops, unset,
};

pub const READY: &str = "Ready";
pub const DEGRADED: &str = "Degraded";
pub const STALLED: &str = "Stalled";
pub const DISABLED: &str = "Disabled";
pub const FLAPPING: &str = "Flapping";
pub const BOUND: &str = "Bound";
pub const DRAINED: &str = "Drained";

/// What towline last found. It is written only when it changes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Status {
    /// Up, Down, Disabled, or Unknown when towline could not ping it.
    #[serde(skip_serializing_if = "unset")]
    pub state: Option<State>,
    /// When the state began.
    #[serde(skip_serializing_if = "unset")]
    pub since: Option<Time>,
    /// When it stops being Disabled, if that has an end. The Disabled condition says why.
    #[serde(skip_serializing_if = "unset")]
    pub disabled_until: Option<Time>,
    /// The scheme, host and port, and a database's name or a local path.
    #[serde(skip_serializing_if = "unset")]
    pub endpoint: Option<String>,
    /// The proxy and the delegate that pings go through, each as a host and port.
    #[serde(skip_serializing_if = "unset")]
    pub through: Vec<String>,
    /// The Services and Pods of this cluster that pings have dialled, also for a token, after a redirect or as a
    /// cluster's members. Their workloads are never stopped for this resource.
    #[serde(skip_serializing_if = "unset")]
    pub servers: Vec<Server>,
    /// The generation of the spec that the state was found for.
    pub observed_generation: i64,
    /// Ready is absent while Disabled. Degraded, Stalled, Flapping and Disabled are present only while true, Bound
    /// only with a binding, and Drained only while it is Down or Disabled.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
    /// The last ping before this status was written. The metrics have the newest.
    #[serde(skip_serializing_if = "unset")]
    pub last_ping: Option<LastPing>,
    /// The value of the annotation `towline.dev/ping-requested-at` that was last answered.
    #[serde(skip_serializing_if = "unset")]
    pub last_handled_ping_at: Option<String>,
    /// The answer to the last `towline ping --dry-run`. It has no bearing on the state.
    #[serde(skip_serializing_if = "unset")]
    pub last_dry_run_ping: Option<Box<DryRunPing>>,
    /// When this endpoint was first Up. A change of endpoint clears it.
    #[serde(skip_serializing_if = "unset")]
    pub first_up_at: Option<Time>,
    /// Present from a rejected login until the endpoint is Up again.
    #[serde(skip_serializing_if = "unset")]
    pub login_rejected: Option<LoginRejection>,
    /// Present while it is Down: how long the outage is known to have lasted, and who saw that.
    #[serde(skip_serializing_if = "unset")]
    pub outage: Option<Box<Outage>>,
    /// True while mass-failure protection (the brake) keeps it from turning Down, because most other hosts fail too.
    #[serde(skip_serializing_if = "unset")]
    pub held_by_brake: bool,
    /// While the brake holds it: when its first failed ping began. If the brake lets it through, its outage began then.
    #[serde(skip_serializing_if = "unset")]
    pub failing_since: Option<MicroTime>,
    /// True while it is Unknown only because towline lacks something that the server wants. The server is alive, so its
    /// dependents run.
    #[serde(skip_serializing_if = "unset")]
    pub server_answered: bool,
    /// Present with `dependents.waitForFirstSuccess`: the configuration that the state was found for.
    #[serde(skip_serializing_if = "unset")]
    pub configuration: Option<Box<Configuration>>,
    /// Present with `spec.errorRate`: its value, and when the next trial is.
    #[serde(skip_serializing_if = "unset")]
    pub error_rate: Option<Box<ErrorRateStatus>>,
    /// The keys of Secrets that the last successful ping used, and when each changed. It holds no value.
    #[serde(skip_serializing_if = "unset")]
    pub secret_values: Vec<SecretValue>,
    /// The dependents whose Pods are older than one of those values, and have it in their environment.
    #[serde(skip_serializing_if = "unset")]
    pub stale_pods: Vec<StalePods>,
    /// The stops of its dependents: when the next is due, why some are delayed or skipped, and the latest.
    #[serde(skip_serializing_if = "unset")]
    pub stops: Stops,
    /// The last 10 outages, newest first. The times when it was Disabled are among them.
    #[serde(skip_serializing_if = "unset")]
    pub history: Vec<HistoryEntry>,
    /// The Secret that towline keeps for this resource.
    #[serde(skip_serializing_if = "unset")]
    pub binding: Option<BindingStatus>,
    /// A Datasource's pool, and each replica's share of it.
    #[serde(skip_serializing_if = "unset")]
    pub pool: Option<Box<PoolStatus>>,
    /// The workloads that depend on this resource.
    pub dependents: Dependents,
    /// The dependents that still have Pods while it is Down or Disabled, and at other times those that are not yet ready.
    #[serde(skip_serializing_if = "unset")]
    pub progress: Option<Box<Progress>>,
}

impl Default for Status {
    fn default() -> Self {
        Status {
            state: None,
            since: None,
            disabled_until: None,
            endpoint: None,
            through: Vec::new(),
            servers: Vec::new(),
            observed_generation: -1,
            conditions: Vec::new(),
            last_ping: None,
            last_handled_ping_at: None,
            last_dry_run_ping: None,
            first_up_at: None,
            login_rejected: None,
            outage: None,
            held_by_brake: false,
            failing_since: None,
            server_answered: false,
            configuration: None,
            error_rate: None,
            secret_values: Vec::new(),
            stale_pods: Vec::new(),
            stops: Stops::default(),
            history: Vec::new(),
            binding: None,
            pool: None,
            dependents: Dependents::default(),
            progress: None,
        }
    }
}

impl Status {
    pub fn condition(&self, kind: &str) -> Option<&Condition> {
        self.conditions.iter().find(|condition| condition.type_ == kind)
    }

    /// The condition that explains the state.
    pub fn result(&self) -> Option<&Condition> {
        self.condition(READY).or_else(|| self.condition(DISABLED))
    }

    /// The reason for the state, unless a later release wrote one that this one does not know.
    pub fn reason(&self) -> Option<Reason> {
        self.result()?.reason.parse().ok()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LastPing {
    /// When it began.
    pub time: Time,
    /// How long it took.
    pub duration: String,
    /// `success` or `failure`.
    pub result: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct DryRunPing {
    /// The value of the annotation `towline.dev/dry-run-requested-at` that this answers.
    pub requested_at: String,
    /// The state that this ping alone speaks for: Up, Down or Unknown.
    pub state: String,
    /// The reason, as the Ready condition would give it.
    pub reason: String,
    /// The same as a sentence.
    pub message: String,
    /// How long it took. It is empty if nothing could be pinged.
    pub duration: String,
    /// For PostgreSQL and MySQL: how many other sessions the database has, as far as the login may see.
    #[serde(skip_serializing_if = "unset")]
    pub other_sessions: Option<u32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct LoginRejection {
    /// When a login was first rejected.
    pub since: Time,
    /// True once a login was tried and rejected after `dependents.loginGracePeriod`. Only then does it stop workloads.
    pub grace_over: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Dependents {
    /// How many workloads depend on this resource.
    pub count: i64,
    /// How many of them towline has stopped, for this resource or another.
    pub stopped: i64,
    /// Their replicas in all, counting a stopped workload at its saved count.
    pub replicas: i64,
    /// The first 20.
    #[serde(skip_serializing_if = "unset")]
    pub names: Vec<String>,
    /// True if nothing is scaled for this resource, by `spec.dependents.manage` or the operator's `--manage-interfaces`.
    #[serde(skip_serializing_if = "unset")]
    pub dry_run: bool,
}
