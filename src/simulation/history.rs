//! What has really happened so far. The invariants judge towline by this, and by nothing that towline has worked out.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    time::Duration,
};

use crate::{
    api::{Id, Reason},
    cluster::Event,
    notify::Notice,
    workload::WorkloadId,
};

/// How old the knowledge behind a write can be while nothing is wrong: a read is good for a second, and requests are quick.
pub const USUAL_DELAY: Duration = Duration::from_millis(1200);
/// The longest that a request is under way, in either direction.
pub const IN_FLIGHT: Duration = Duration::from_millis(2100);
/// After a trouble ends, events that were under way arrive, and the monitor repeats its writes.
const AFTERMATH: Duration = Duration::from_secs(14);

/// A ping whose result has reached its monitor.
#[derive(Clone, Debug)]
pub struct Ping {
    pub began: Duration,
    pub ended: Duration,
    pub found: Reason,
    /// Whether towline is right to take a failure for the endpoint's: it is, or nothing shows that it is not.
    pub is_credible: bool,
    pub is_manual: bool,
    /// The number of the monitor's term.
    pub monitor: u64,
    pub generation: i64,
    /// The path in the spec that it was made for.
    pub path: Option<String>,
}

impl Ping {
    pub fn succeeded(&self) -> bool {
        self.found == Reason::Reachable
    }
}

#[derive(Default)]
pub struct EndpointHistory {
    /// Since the Connection was last created.
    pub pings: Vec<Ping>,
    /// When its owner last created, edited or deleted it.
    pub edited_at: Duration,
    /// How a ping with a sound network would fail now, and since when that has been so.
    pub failure: Option<Reason>,
    pub changed_at: Duration,
    pub times_failed: u32,
    pub is_disabled: bool,
    /// When it last became Disabled, or ceased to be.
    pub switched_at: Option<Duration>,
    /// When `towline ping --force` was last run for it.
    pub forced_at: Option<Duration>,
    /// Since when its status has said Down or Disabled, and whether it says Drained.
    pub draining_since: Option<Duration>,
    pub says_drained: bool,
    /// When its status last went from Down to Up, unless that was for ErrorRate.
    pub recovered_at: Option<Duration>,
    /// When a status that said ErrorRate was last replaced.
    pub said_error_rate_at: Option<Duration>,
    /// The outages that were the one cause of a stop: when each began, and when the stop was.
    pub stopping_outages: Vec<(Duration, Duration)>,
}

impl EndpointHistory {
    pub fn was_disabled_since(&self, time: Duration) -> bool {
        self.is_disabled || self.switched_at >= Some(time)
    }

    pub fn has_failed_since(&self, time: Duration) -> bool {
        self.failure.is_some() || (self.times_failed > 0 && self.changed_at >= time)
    }
}

/// One time that `errorRate` stopped the dependents.
#[derive(Clone, Copy)]
pub struct Trip {
    pub at: Duration,
    /// How many in a row it is known to be, with no trial passed in between.
    pub in_a_row: usize,
    /// One of them was still stopped from before, and its wait counts.
    pub began_earlier: bool,
    /// When the first of them was restored.
    pub ended_at: Option<Duration>,
}

/// One of towline's stops.
pub struct Stop {
    pub at: Duration,
    /// How far back the knowledge behind it may reach.
    pub known_since: Duration,
    /// Every dependency that was a sufficient cause.
    pub causes: Vec<Id>,
}

#[derive(Default)]
pub struct WorkloadHistory {
    /// Who last changed its count.
    pub count_writer: String,
    /// When it last went from zero to running, or back.
    pub turned_at: Duration,
    /// When anyone but the operator last changed its spec or its metadata.
    pub touched_at: Duration,
    /// The same, of its owner alone.
    pub edited_at: Duration,
    /// When each command for it began.
    pub commands: Vec<Duration>,
    /// How often others have raised it or removed its labels, since the operator last restored it.
    pub times_contested: u32,
    /// Until when a fault of its own keeps towline from doing its job.
    pub disturbed_until: Duration,
    pub last_stop: Option<Stop>,
    /// All that it depended on at any of its stops.
    pub causes_of_stops: BTreeSet<Id>,
    /// When towline restored it, if its Pods are not all ready yet.
    pub starting_since: Option<Duration>,
    /// When the operator last raised it, from which count, and to which.
    pub last_raise: Option<(Duration, i32, i32)>,
    /// When it was last stopped or starting.
    pub was_away_at: Option<Duration>,
    /// The last change of its labels was that towline removed them.
    pub was_unlabelled_by_towline: bool,
    /// Its Pods' second opinions: when, of what, and whether the Pod got through.
    pub opinions: Vec<(Duration, Id, bool)>,
    /// When the operator last restarted it, and with which password.
    pub restarted_at: Option<Duration>,
    pub restarted_with: Option<u32>,
    /// The reason that status gives for its stop or its restore not being made, and since when.
    pub wait: Option<(Option<String>, Duration)>,
}

#[derive(Default)]
pub struct History {
    pub endpoints: BTreeMap<Id, EndpointHistory>,
    pub workloads: BTreeMap<WorkloadId, WorkloadHistory>,
    /// When the last change was of who depends on what, or serves it.
    pub rewired_at: Duration,
    /// The times in which watches were behind, requests failed, or a process was dead.
    pub troubles: Vec<Range<Duration>>,
    /// Until when anything keeps towline from doing its job in time.
    pub disturbed_until: Duration,
    /// Until when admission has changed or refused counts.
    pub admission_until: Duration,
    /// When its policy was last set.
    pub admission_since: Duration,
    /// When each monitor's term ended.
    pub ended_terms: BTreeMap<u64, Duration>,
    /// When the wall clock was last set.
    pub clock_set_at: Option<Duration>,
    /// Until when the backup could not be written, or was last emptied.
    pub backup_spoilt_until: Option<Duration>,
    pub trips: Vec<Trip>,
    /// The operator's last restore.
    pub restored_at: Option<Duration>,
}

impl History {
    pub fn endpoint(&mut self, id: &Id) -> &mut EndpointHistory {
        self.endpoints.entry(id.clone()).or_default()
    }

    pub fn workload(&mut self, id: &WorkloadId) -> &mut WorkloadHistory {
        self.workloads.entry(id.clone()).or_default()
    }

    pub fn add_trouble(&mut self, from: Duration, duration: Duration) {
        self.troubles.push(from..from + duration + AFTERMATH);
        self.disturb(from + duration + AFTERMATH);
    }

    pub fn disturb(&mut self, until: Duration) {
        self.disturbed_until = self.disturbed_until.max(until);
    }

    pub fn was_calm(&self, from: Duration, to: Duration) -> bool {
        self.troubles.iter().all(|trouble| trouble.end < from || to < trouble.start)
    }

    /// All that happened before this time has reached the scaler by `now`.
    pub fn horizon(&self, now: Duration) -> Duration {
        let mut horizon = now.saturating_sub(USUAL_DELAY);
        let reaches_back = |trouble: &Range<Duration>| trouble.start.saturating_sub(USUAL_DELAY);
        while let Some(trouble) = self.troubles.iter().find(|one| one.end >= horizon && reaches_back(one) < horizon) {
            horizon = reaches_back(trouble);
        }
        horizon
    }

    /// The same for a resource, which is read again just before a stop.
    pub fn read_horizon(&self, now: Duration) -> Duration {
        self.horizon(now).max(now.saturating_sub(USUAL_DELAY + IN_FLIGHT * 2))
    }
}

/// What a run has exercised.
#[derive(Default)]
pub struct Tally {
    pub faults: u64,
    /// Each of towline's stops and restores, with its time.
    pub stops: Vec<(Duration, WorkloadId)>,
    pub restores: Vec<(Duration, WorkloadId)>,
    pub restarts: Vec<(Duration, WorkloadId)>,
    /// How often `errorRate` has stopped dependents.
    pub trips: usize,
    pub pings: usize,
    pub failed_pings: Vec<(Duration, Id)>,
    pub writes: u64,
    /// The failed requests, by their status.
    pub refusals: BTreeMap<u16, u64>,
    pub events: Vec<(WorkloadId, Event)>,
    pub notices: Vec<(Duration, WorkloadId, Notice)>,
    /// How often a resource has turned Drained while it had dependents.
    pub drains: usize,
    /// The raises of a workload that ran already, with the count that each set.
    pub later_steps: Vec<(Duration, WorkloadId, i32)>,
    /// What the commands have reported.
    pub outcomes: Vec<String>,
}
