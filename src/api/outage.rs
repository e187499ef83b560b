//! The parts of status through which the monitor and the scaler agree on a stop.
//!
//! The monitor says how long an outage is known to have lasted. The scaler says when it needs to know more, and the
//! monitor pings then. Both ends of an outage are read from the monitor's clock, so no skew can shorten a wait.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::unset;
use crate::clock;

/// A resource flaps from this many stops within the window, and until it has had no outage for a whole window.
const FLAPPING_FROM: usize = 3;
pub const FLAPPING_WINDOW: Duration = Duration::from_secs(600);
/// More doublings than these would take even a wait of a millisecond past the window.
const MOST_RECENT_STOPS: usize = 24;
const CLOSE_STOPS: Duration = Duration::from_secs(5);
const MOST_STOP_TIMES: usize = 8;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Outage {
    /// When its first failed ping began. It starts again when an ignored reason or a grace period begins or ends.
    pub since: MicroTime,
    /// When a ping last failed. It is updated only when a stop is due, and not on every ping.
    pub last_failure: MicroTime,
    /// The newest ping succeeded, but `successThreshold` has not been reached. Nothing more is stopped meanwhile.
    #[serde(default, skip_serializing_if = "unset")]
    pub recovering: bool,
    /// A manual ping failed, so `stopAfter` does not apply.
    #[serde(default, skip_serializing_if = "unset")]
    pub manual: bool,
    /// `towline ping --force` said that the fault is the endpoint's, and not towline's.
    #[serde(default, skip_serializing_if = "unset")]
    pub forced: bool,
    /// What failed, if it was the connection, the TLS handshake, or trust in a certificate or host key.
    #[serde(default, skip_serializing_if = "unset")]
    pub failed_step: Option<FailedStep>,
    /// The connection was made, and was then closed or reset before the server had sent anything.
    #[serde(default, skip_serializing_if = "unset")]
    pub hung_up: bool,
    /// The operator that saw `lastFailure`.
    #[serde(default)]
    pub monitor: LeaseTerm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum FailedStep {
    Connect,
    Handshake,
    Trust,
}

/// One unbroken period in which one operator held the leader election's Lease.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct LeaseTerm {
    /// Its Lease, as `namespace/name`. With `--leader-elect=false` there is none.
    #[serde(skip_serializing_if = "unset")]
    pub lease: String,
    /// The Lease's holder, and when it took the Lease.
    #[serde(skip_serializing_if = "unset")]
    pub term: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Configuration {
    /// A hash of the spec's fields that the ping uses, and of the versions of its Secrets and ConfigMaps.
    pub hash: String,
    /// Whether a ping has succeeded with it.
    pub succeeded: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Stops {
    /// When the next stop falls due. The endpoint is pinged then, and the stop is made only if that fails.
    #[serde(skip_serializing_if = "unset")]
    pub confirm_at: Option<MicroTime>,
    /// Why dependents still run that would otherwise be stopped.
    #[serde(skip_serializing_if = "unset")]
    pub held_back: Vec<HeldBack>,
    /// Why dependents are still stopped, though none of their dependencies is known to be Down or Disabled.
    #[serde(skip_serializing_if = "unset")]
    pub restores_held_back: Vec<HeldBack>,
    /// When the latest outages stopped dependents. From the third within 10 minutes, each doubles `stopAfter`.
    #[serde(skip_serializing_if = "unset")]
    pub recent: Vec<MicroTime>,
    /// When dependents were last stopped. It is kept only if towline cannot tell which workload is behind one of `servers`.
    #[serde(skip_serializing_if = "unset")]
    pub made_at: Vec<MicroTime>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct HeldBack {
    /// The rule that holds them back.
    pub reason: String,
    /// The reason, as a sentence.
    pub message: String,
    /// How many workloads it applies to.
    pub count: i64,
    /// The first 20.
    pub names: Vec<String>,
}

impl Stops {
    /// For a holder that keeps nothing where there is nothing, as for most resources.
    pub const NONE: &Stops = &Stops {
        confirm_at: None,
        held_back: Vec::new(),
        restores_held_back: Vec::new(),
        recent: Vec::new(),
        made_at: Vec::new(),
    };

    /// How often the wait is doubled for an outage that began at `since`. Its own stop does not count.
    pub fn doublings(&self, since: Timestamp) -> u32 {
        let earlier = self.recent.iter().take_while(|stop| stop.0 < since).count();
        if flaps(&self.recent[..earlier], since) { (earlier + 1 - FLAPPING_FROM) as u32 } else { 0 }
    }

    /// When the resource stops Flapping, unless an outage begins before.
    pub fn flapping_until(&self) -> Option<Timestamp> {
        flapping_until(&self.recent)
    }

    /// Adds a stop to `made_at`. Those that follow each other closely have the time of the first.
    pub fn record_time(&mut self, at: Timestamp) {
        let is_close = |last: &MicroTime| (last.0..clock::after(last.0, CLOSE_STOPS)).contains(&at);
        if !self.made_at.iter().any(is_close) {
            self.made_at.push(micro_time(at));
            self.made_at.drain(..self.made_at.len().saturating_sub(MOST_STOP_TIMES));
        }
    }

    /// Counts a stop for this outage, unless one is counted already.
    pub fn record(&mut self, outage: &Outage) {
        if self.recent.last().is_some_and(|last| last.0 >= outage.since.0) {
            return;
        }
        let at = outage.last_failure.0.max(outage.since.0);
        if !flaps(&self.recent, outage.since.0) {
            self.recent.retain(|stop| clock::between(stop.0, at) <= FLAPPING_WINDOW);
        }
        self.recent.push(MicroTime(at));
        let excess = self.recent.len().saturating_sub(MOST_RECENT_STOPS);
        self.recent.drain(..excess);
    }
}

fn flapping_until(stops: &[MicroTime]) -> Option<Timestamp> {
    let last = stops.last()?;
    (stops.len() >= FLAPPING_FROM).then(|| clock::after(last.0, FLAPPING_WINDOW))
}

fn flaps(stops: &[MicroTime], at: Timestamp) -> bool {
    flapping_until(stops).is_some_and(|until| at < until)
}

/// A time as status will give it back.
pub fn micro_time(time: Timestamp) -> MicroTime {
    MicroTime(Timestamp::from_microsecond(time.as_microsecond()).unwrap_or(time))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The doublings that each outage meets, if they begin at these minutes and each stops something.
    fn doublings(minutes: &[i64]) -> Vec<u32> {
        let mut stops = Stops::default();
        let mut met = Vec::new();
        for minute in minutes {
            let since = MicroTime(Timestamp::from_second(minute * 60).unwrap());
            let outage: Outage =
                serde_json::from_value(serde_json::json!({"since": since, "lastFailure": since})).unwrap();
            met.push(stops.doublings(since.0));
            stops.record(&outage);
            stops.record(&outage);
            assert_eq!(Some(&stops.doublings(since.0)), met.last().filter(|_| stops.recent.len() < MOST_RECENT_STOPS));
        }
        met
    }

    #[test]
    fn from_the_third_stop_in_ten_minutes_each_doubles_the_wait_until_ten_minutes_pass_with_no_outage() {
        assert_eq!(doublings(&[0, 1, 2, 3, 12, 21, 32, 33]), [0, 0, 0, 1, 2, 3, 0, 0]);
        assert_eq!(doublings(&[0, 6, 12, 18, 24]), [0; 5]);
    }
}
