//! What a check reads, and what it answers.

use std::time::Duration;

use jiff::Timestamp;

use super::{
    leases::Leases,
    opinion::{Opinions, Question},
    starts::Starts,
};
use crate::{
    api::{Id, LeaseTerm, Outage, micro_time},
    clock::Now,
    scaler::{
        cache::{
            index::Index,
            resource::{Demand, Resource},
            topology::Topology,
            watches::Watches,
        },
        settings::Settings,
    },
    workload::Workload,
};

/// One workload, and one resource that it depends on.
#[derive(Clone, Copy)]
pub struct Case<'a> {
    pub workload: &'a Workload,
    pub resource: &'a Resource,
    /// Whether to judge as if scaling were on everywhere.
    pub is_dry_run: bool,
    /// A command has none. A check that needs it then passes, and its result is read from status.
    pub context: Option<&'a CheckContext<'a>>,
}

/// All that the operator knows beside the two objects.
pub struct CheckContext<'a> {
    pub now: Now,
    pub settings: &'a Settings,
    pub index: &'a Index,
    pub topology: &'a Topology,
    pub starts: &'a Starts,
    pub leases: &'a Leases,
    pub watches: &'a Watches,
    /// This workload's second opinions.
    pub opinions: &'a Opinions,
    /// Since when a dependency has asked for this workload's stop.
    pub asked_since: Timestamp,
    /// For how long its own status has been about an earlier spec.
    pub outdated_for: Duration,
}

impl<'a> Case<'a> {
    pub fn demand(&self) -> Demand {
        if self.is_dry_run { self.resource.policy.demand_if_managed } else { self.resource.policy.demand }
    }

    pub fn outage(&self) -> Option<&'a Outage> {
        self.resource.policy.outage.as_deref()
    }

    /// The workload's `stopAfter`, or else the resource's, or else the operator's.
    pub fn stop_after(&self, settings: &Settings) -> Option<Duration> {
        self.workload.stop_after().ok().flatten().or(self.resource.policy.stop_after).or(settings.stop_after)
    }
}

/// What a check has against a stop.
#[derive(Clone, Debug)]
pub struct Objection {
    /// It stays the same for as long as the objection lasts, so that it makes one Event.
    pub why: String,
    /// The failed pings that would end it: of which resources, and from when on.
    pub needs: Vec<(Id, Timestamp)>,
    pub follow_up: FollowUp,
}

/// What the reconciler must do to learn that an objection has ended.
#[derive(Clone, Debug)]
pub enum FollowUp {
    /// An update of the workload or of the resource will show it.
    Nothing,
    /// Run the checks again soon.
    Requeue,
    /// The same, and keep reading this monitor's Lease.
    ReadLease(LeaseTerm),
    AskPod(Box<Question>),
}

impl Objection {
    pub fn new(why: impl Into<String>) -> Objection {
        Objection { why: why.into(), needs: Vec::new(), follow_up: FollowUp::Nothing }
    }

    pub fn until_failure(mut self, resource: &Id, at: Timestamp) -> Objection {
        self.needs.push((resource.clone(), micro_time(at).0));
        self
    }

    pub fn followed_by(self, follow_up: FollowUp) -> Objection {
        Objection { follow_up, ..self }
    }
}
