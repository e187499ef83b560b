//! `status.secretValues`: which keys of Secrets the ping uses, and when each last changed to a value that works.
//!
//! The monitor writes it after a ping that succeeded. The scaler compares it with the age of the dependents' Pods, and
//! writes `status.stalePods`.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::unset;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct SecretValue {
    /// The Secret's name.
    pub secret: String,
    /// The key in its data.
    pub key: String,
    /// It tells the value that last worked from another. It is keyed with the Secret's UID, so it is of no use for guessing
    /// the value.
    pub fingerprint: String,
    /// When towline first saw that value, if it had seen another before.
    #[serde(skip_serializing_if = "unset")]
    pub changed_at: Option<MicroTime>,
}

impl SecretValue {
    /// As in "password in Secret db".
    pub fn name(&self) -> String {
        format!("{} in Secret {}", self.key, self.secret)
    }
}

/// Dependents whose Pods were started before a value in their environment changed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct StalePods {
    /// Why they have not been replaced, as one word.
    pub reason: String,
    /// The same as a sentence, with what a person can do if it will not end by itself.
    pub message: String,
    /// How many workloads it applies to.
    pub count: i64,
    /// The first 20.
    pub names: Vec<String>,
}

impl StalePods {
    pub const RESTART_PENDING: &str = "RestartPending";
    pub const RESTARTING: &str = "Restarting";
    pub const DEPENDENCY_DOWN: &str = "DependencyDown";
    pub const WOULD_RESTART: &str = "WouldRestart";

    /// Whether it ends by itself.
    pub fn is_being_cured(&self) -> bool {
        [Self::RESTART_PENDING, Self::RESTARTING].contains(&self.reason.as_str())
    }

    /// One that waits for the end of an outage does not, and that outage is told already.
    pub fn needs_a_person(&self) -> bool {
        !self.is_being_cured() && self.reason != Self::DEPENDENCY_DOWN
    }
}
