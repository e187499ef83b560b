//! `status.history`: a resource's last outages, and the times when it was Disabled.
//!
//! The monitor opens and closes an entry in the write that changes the state. The scaler counts `stopped`.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Reason, State, unset};
use crate::clock;

pub const LONGEST_HISTORY: usize = 10;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct HistoryEntry {
    /// When its first failed ping began, or when the resource was disabled.
    pub start: Time,
    /// When it ended. It is absent while it lasts.
    #[serde(default, skip_serializing_if = "unset")]
    pub end: Option<Time>,
    /// The reason that it began with.
    pub reason: String,
    /// What `towline disable --reason` gave.
    #[serde(default, skip_serializing_if = "unset")]
    pub note: String,
    /// The most workloads that it kept stopped at one time.
    #[serde(default)]
    pub stopped: i64,
}

impl HistoryEntry {
    /// Down or Disabled. A reason from a later release counts as Down.
    pub fn state(&self) -> State {
        self.reason.parse().map_or(State::Down, Reason::state)
    }

    /// How long it lasted, or has so far, in whole seconds.
    pub fn length(&self, now: Timestamp) -> Duration {
        let end = self.end.as_ref().map_or(now, |end| end.0);
        Duration::from_secs(clock::between(self.start.0, end).as_secs())
    }
}
