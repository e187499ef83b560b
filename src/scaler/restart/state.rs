//! One workload's way from a change to Pods that have the new value. Losing it repeats no restart.

use std::time::Duration;

use jiff::Timestamp;
use tokio::time::Instant;

use crate::{
    api::{SecretValue, StalePods},
    clock::{self, Now},
    cluster::{Error, Version, Write, backoff},
    scaler::{checks::starts::Start, drain::reads::Seen},
    workload::Workload,
};

/// A restart waits this long after a change. That gathers a change of two Secrets, and lets a binding follow.
const DEBOUNCE: Duration = Duration::from_secs(2);
/// A restart that takes longer holds up the next no more.
const RESTART_TIMEOUT: Duration = Duration::from_secs(600);
const LONGEST_RETRY: Duration = Duration::from_secs(15);

pub const RESTART_FAILED: &str = "RestartFailed";

/// Read each Secret, and send the patch only if all have the values that worked.
#[derive(Clone, Debug)]
pub struct RestartRequest {
    pub values: Vec<SecretValue>,
    pub write: Write,
}

#[derive(Debug)]
pub enum RestartResult {
    Made(Version),
    /// This value has changed again, and no ping has succeeded with the new one.
    Untested(SecretValue),
}

/// Why a workload has Pods with an old value. It is one entry of `status.stalePods`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Staleness {
    pub reason: &'static str,
    pub why: String,
}

impl Staleness {
    pub fn new(reason: &'static str, why: impl Into<String>) -> Staleness {
        Staleness { reason, why: why.into() }
    }

    pub fn restarting() -> Staleness {
        Staleness::new(StalePods::RESTARTING, "its rolling restart is under way")
    }

    pub fn pending() -> Staleness {
        Staleness::new(StalePods::RESTART_PENDING, "it waits for its turn to be restarted")
    }
}

/// How a workload's Pods stand to one change.
#[derive(Debug, PartialEq)]
pub enum Age {
    New,
    /// Its Pods are yet to be listed.
    Unread,
    /// They are older, and towline has not restarted it for this change.
    Old,
    /// They are older or may be, and no restart is to be made.
    Explained(Staleness),
}

pub struct RestartState {
    /// The latest change that it has seen, and when it first did.
    change: (Timestamp, Instant),
    /// Its Pods are known to have every value that changed until then.
    current_for: Option<Timestamp>,
    /// The last restart of this process: the time in its label, and the version that shows it.
    made: Option<(Timestamp, Version)>,
    /// The request that is in flight: the time in its label, and the name of the value that it is for.
    sending: Option<(Timestamp, String)>,
    /// Why the last request came to nothing, and when to try again.
    setback: Option<(Staleness, Instant)>,
    failures: u32,
}

impl RestartState {
    pub fn new(change: Timestamp, now: Instant) -> RestartState {
        RestartState { change: (change, now), current_for: None, made: None, sending: None, setback: None, failures: 0 }
    }

    pub fn observe(&mut self, latest_change: Timestamp, now: Instant) {
        if self.change.0 != latest_change {
            self.change = (latest_change, now);
            self.setback = None;
        }
    }

    /// Whether nothing is left to find out about the latest change.
    pub fn is_current(&self) -> bool {
        self.current_for == Some(self.change.0)
    }

    /// Call it when its Pods are newer than every change. A list of Pods needs the same time to settle as a restart.
    pub fn found_current(&mut self, now: Instant) {
        if now >= self.change.1 + DEBOUNCE {
            self.current_for = Some(self.change.0);
        }
    }

    /// `start` is its last restore.
    pub fn age(&self, workload: &Workload, change: Timestamp, seen: &Seen<'_>, start: Option<Start>, now: Now) -> Age {
        if self.current_for.is_some_and(|known| change <= known) {
            return Age::New;
        }
        let is_old = |started: Timestamp| {
            // A Pod's time is in whole seconds, so in the second of the change only the time of a restore can tell.
            let is_restored_since = start.is_some_and(|start| start.was_seen_stopped && start.since.wall >= change);
            started < clock::whole_seconds(change) || (started <= change && !is_restored_since)
        };
        let has_old_pods = matches!(seen, Seen::Left(remains) if remains.oldest_start.is_some_and(is_old));
        let restarted_at = self.made.as_ref().map(|(at, _)| *at).max(workload.restarted_at());
        let is_shown = self.made.as_ref().is_none_or(|(_, version)| !workload.version.is_before(version));
        // The status of a built-in kind says when the rollout is over, and needs no two clocks to agree.
        let has_ended =
            is_shown && workload.pods.is_rolled_out() && !(workload.id.kind.custom().is_some() && has_old_pods);
        let is_recent = restarted_at.is_some_and(|at| clock::between(at, now.wall) < RESTART_TIMEOUT);
        let is_for_this_change = restarted_at.is_some_and(|at| at >= change);
        match seen {
            _ if self.sending.is_some() => Age::Explained(Staleness::restarting()),
            _ if is_for_this_change && has_ended && workload.pods.are_ready => Age::New,
            _ if is_recent && (is_for_this_change || !has_ended) => Age::Explained(Staleness::restarting()),
            Seen::Unread | Seen::Unwanted => Age::Unread,
            Seen::Hidden(why) => Age::Explained(Staleness::new("PodsHidden", format!("its Pods may be older: {why}"))),
            _ if !has_old_pods => Age::New,
            _ if is_for_this_change => Age::Explained(Staleness::new(
                "RestartStuck",
                "its restart has not replaced every Pod within 10 minutes, and is not repeated. See whether the new Pods \
                 start, and whether its rollout is paused or its update strategy is OnDelete",
            )),
            _ => Age::Old,
        }
    }

    /// Why no request may be sent just now, if the last one is the reason.
    pub fn setback(&self) -> Option<&Staleness> {
        self.setback.as_ref().map(|(why, _)| why)
    }

    pub fn may_send(&self, now: Instant) -> bool {
        now >= self.change.1 + DEBOUNCE && self.setback.as_ref().is_none_or(|(_, until)| now >= *until)
    }

    /// Returns the time for its label. That is after the change, whatever the clocks say.
    pub fn send(&mut self, value: &SecretValue, now: Now) -> Timestamp {
        let at = clock::whole_seconds(now.wall.max(clock::after(self.change.0, Duration::from_secs(1))));
        self.sending = Some((at, value.name()));
        at
    }

    /// The name of the value that the request in flight is for.
    pub fn sent_for(&self) -> Option<&str> {
        self.sending.as_ref().map(|(_, name)| name.as_str())
    }

    pub fn handle_result(&mut self, result: Result<RestartResult, Error>, now: Instant) {
        let Some((at, _)) = self.sending.take() else { return };
        let pause = backoff(self.failures.saturating_add(1), LONGEST_RETRY);
        let (why, pause) = match result {
            Ok(RestartResult::Made(version)) => {
                self.made = Some((at, version));
                self.setback = None;
                self.failures = 0;
                return;
            }
            Ok(RestartResult::Untested(value)) => {
                let why = format!("{} now has a value that has not worked for each of its dependencies", value.name());
                (Staleness::new("ValueUntested", why), pause)
            }
            Err(error) if error.is_outdated() => (Staleness::pending(), pause),
            Err(error) => {
                (Staleness::new(RESTART_FAILED, format!("its restart has failed: {error}")), error.pause(pause))
            }
        };
        self.failures = self.failures.saturating_add(1);
        self.setback = Some((why, now + pause));
    }

    /// When its Pods could be judged otherwise, or a request be sent, with nothing else changed.
    pub fn poll_timeout(&self, workload: &Workload, now: Now) -> Option<Instant> {
        let overdue = workload.restarted_at().or(self.made.as_ref().map(|(at, _)| *at));
        let overdue = overdue.map(|at| now.instant_of(clock::after(at, RESTART_TIMEOUT)));
        let times = [Some(self.change.1 + DEBOUNCE), self.setback.as_ref().map(|(_, until)| *until), overdue];
        times.into_iter().flatten().filter(|at| *at > now.instant && !self.is_current()).min()
    }
}
