//! `spec.dependents`: which workloads depend on a resource, and how they are stopped and restored.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::{
    FieldError, Reason, State,
    duration::{Bounds, GoDuration},
    unset,
};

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
    /// Workloads that are stopped while this resource is Disabled, and not by an outage, such as a front end that can show
    /// an error page. They are written as in `workloads`. This wins over any other way in which one depends on it.
    #[serde(skip_serializing_if = "unset")]
    #[schemars(schema_with = "workloads_schema")]
    pub maintenance_only: Vec<String>,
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
    /// What becomes of a dependent that is in the middle of a rollout. With `Wait`, the default, it is stopped when the
    /// rollout has ended. With `Stop` it is stopped like any other, and returns on its newest revision.
    #[serde(skip_serializing_if = "unset")]
    pub during_rollout: Option<DuringRollout>,
    /// Restores the dependents a few Pods at a time. Without it, each gets its whole count at once.
    #[serde(skip_serializing_if = "unset")]
    pub restore: Option<RestoreOptions>,
    /// If true, when a value that the ping uses changes in a Secret and a ping has succeeded with it, the dependents that
    /// read that key into their environment get a rolling restart, one workload at a time.
    #[serde(skip_serializing_if = "unset")]
    pub restart_on_change: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum DuringRollout {
    Wait,
    Stop,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RestoreOptions {
    /// The most Pods of all the dependents that are starting at once. They go in the order of `workloads`, and then by name.
    #[schemars(range(min = 1, max = 100_000))]
    pub step: u32,
    /// The time between a step's Pods being ready and the next step.
    #[schemars(transform = PAUSE.rule())]
    pub pause: GoDuration,
    /// If a step's Pods are not ready after this long, the next step is taken all the same, with a warning.
    #[schemars(transform = STEP_TIMEOUT.rule())]
    pub step_timeout: GoDuration,
}

const PAUSE: Bounds = Bounds::millis(0, 86_400_000);
const STEP_TIMEOUT: Bounds = Bounds::millis(1000, 86_400_000);

impl Default for RestoreOptions {
    fn default() -> Self {
        RestoreOptions { step: 5, pause: GoDuration::secs(0), step_timeout: GoDuration::secs(120) }
    }
}

impl RestoreOptions {
    pub(super) fn check_bounds(&self) -> Result<(), FieldError> {
        PAUSE.check("spec.dependents.restore.pause", self.pause)?;
        STEP_TIMEOUT.check("spec.dependents.restore.stepTimeout", self.step_timeout)
    }
}

impl Default for DependentOptions {
    fn default() -> Self {
        DependentOptions {
            manage: true,
            workloads: Vec::new(),
            maintenance_only: Vec::new(),
            selector: None,
            namespaces: Vec::new(),
            ignore_reasons: Vec::new(),
            stop_after: None,
            login_grace_period: GoDuration::secs(300),
            wait_for_first_success: false,
            during_rollout: None,
            restore: None,
            restart_on_change: false,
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
