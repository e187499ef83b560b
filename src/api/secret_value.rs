//! `status.secretValues`: which keys of Secrets the ping uses, and when each last changed to a value that works.
//!
//! The monitor writes it after a ping that succeeded. The scaler compares it with the age of the dependents' Pods.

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
