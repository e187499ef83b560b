//! Why a workload keeps running, though a dependency is failing.

use jiff::Timestamp;

use crate::api::Id;

/// The rule that holds a stop back. Its name is a contract with users, in status and in the metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rule {
    StopDelayed,
    GracePeriod,
    NeverSucceeded,
    InvalidSetting,
    LocalFault,
    AskingPod,
    ReachableFromPod,
    StaleStatus,
    DependencyStarting,
    Rollout,
    Cycle,
    Critical,
    /// It is towline, serves the endpoint itself, or would lose its volumes.
    Exempt,
    /// Nothing but a switch keeps it running.
    WouldStop,
}

impl Rule {
    pub fn as_str(self) -> &'static str {
        match self {
            Rule::StopDelayed => "StopDelayed",
            Rule::GracePeriod => "GracePeriod",
            Rule::NeverSucceeded => "NeverSucceeded",
            Rule::InvalidSetting => "InvalidSetting",
            Rule::LocalFault => "LocalFault",
            Rule::AskingPod => "AskingPod",
            Rule::ReachableFromPod => "ReachableFromPod",
            Rule::StaleStatus => "StaleStatus",
            Rule::DependencyStarting => "DependencyStarting",
            Rule::Rollout => "Rollout",
            Rule::Cycle => "Cycle",
            Rule::Critical => "Critical",
            Rule::Exempt => "Exempt",
            Rule::WouldStop => "WouldStop",
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Blocked {
    pub rule: Rule,
    /// It stays the same for as long as the hold lasts, so that it makes one Event.
    pub why: String,
    /// The failed pings that would end it: of which resources, and from when on.
    pub needs: Vec<(Id, Timestamp)>,
}

impl Blocked {
    pub fn new(rule: Rule, why: impl Into<String>) -> Blocked {
        Blocked { rule, why: why.into(), needs: Vec::new() }
    }

    pub fn until_failure(mut self, resource: &Id, at: Timestamp) -> Blocked {
        self.needs.push((resource.clone(), crate::api::micro_time(at).0));
        self
    }
}
