//! `spec.errorRate` and `status.errorRate`: a number from a Prometheus that says whether the dependents' work succeeds.

use std::{collections::BTreeMap, time::Duration};

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{
    FieldError, TlsOptions,
    duration::{Bounds, GoDuration},
    unset,
};

/// However many trials have failed, the next is no further away than this.
pub const LONGEST_TRIAL_WAIT: Duration = Duration::from_secs(1800);
const RETRY_AFTER: Bounds = Bounds::millis(1000, 1_800_000);

#[derive(Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct ErrorRateOptions {
    /// The `http://` or `https://` URL of a Prometheus-compatible API, up to `/api/v1/query`. A user and password in it are
    /// sent as basic authentication.
    #[schemars(length(min = 1, max = 4096))]
    pub url: String,
    /// PromQL that gives one number, such as the share of the dependents' work that fails. It takes no variables.
    #[schemars(length(min = 1, max = 4096))]
    pub query: String,
    /// While the number is above this, the resource fails with the reason ErrorRate.
    pub above: f64,
    /// How long the dependents stay stopped before they come back on trial. Each trial that fails doubles it, up to 30m.
    #[serde(default = "one_minute")]
    #[schemars(transform = RETRY_AFTER.rule())]
    pub retry_after: GoDuration,
    /// A token to send as `Authorization: Bearer`, best given as a variable from a Secret.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 16384))]
    pub bearer_token: String,
    /// Headers to send, such as `X-Scope-OrgID`. Their values are treated as credentials.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(extend("maxProperties" = 16))]
    pub headers: BTreeMap<String, String>,
    /// How that API's certificate is verified, and which client certificate it is shown. `spec.tls` does not apply to it.
    #[serde(default, skip_serializing_if = "unset")]
    pub tls: TlsOptions,
}

fn one_minute() -> GoDuration {
    GoDuration::secs(60)
}

impl ErrorRateOptions {
    pub(super) fn check_bounds(&self) -> Result<(), FieldError> {
        RETRY_AFTER.check("spec.errorRate.retryAfter", self.retry_after)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct ErrorRateStatus {
    /// What the query gave: a number, `NaN`, `no sample` or `no answer`. The metrics have the newest.
    #[serde(skip_serializing_if = "unset")]
    pub value: String,
    /// When it gave that.
    #[serde(skip_serializing_if = "unset")]
    pub measured_at: Option<Time>,
    /// While it keeps dependents stopped: when they come back on trial.
    #[serde(skip_serializing_if = "unset")]
    pub next_trial: Option<MicroTime>,
    /// How often it has stopped dependents since a trial last passed. Each stop after the first doubles `retryAfter`.
    #[serde(skip_serializing_if = "unset")]
    pub stops: u32,
    /// When the last outage ended, for as long as the query could still see its errors. Older samples do not count.
    #[serde(skip_serializing_if = "unset")]
    pub counts_from: Option<MicroTime>,
}
