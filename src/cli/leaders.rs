//! What the Leases say of the resources that `status` shows: whether a leader pings each, and one scales for it. Pure.
//!
//! A Lease counts only for the resources that it covers, and only if no living one covers them too. So the Lease that a
//! removed shard leaves behind says nothing once another monitor has its resources.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde::Serialize;

use super::leases::{FoundLease, Leases};
use crate::scaler::Node;

/// A warning names at most this many namespaces.
const MOST_NAMESPACES: usize = 5;

#[derive(PartialEq, Serialize)]
pub struct Warning {
    /// `NoLeader`, or `LeaderUnknown` if one may be at work that the Leases do not show.
    pub reason: &'static str,
    pub message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    lease: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Controller {
    Monitor,
    Scaler,
}

/// Who runs one controller for one resource.
enum Finding<'a> {
    Led,
    /// Nobody holds this Lease, and no other can be doing its work.
    Vacant(&'a FoundLease),
    /// Nobody holds this Lease, but another may be doing its work.
    PerhapsVacant(&'a FoundLease),
    NoLease,
    /// There is nothing to go by.
    Hidden,
}

pub struct Leadership<'a> {
    leases: &'a Leases,
    /// The Leases whose resources someone has pinged since they ran out.
    outlived: HashSet<&'a str>,
}

impl<'a> Leadership<'a> {
    pub fn new(leases: &'a Leases, resources: &[Node<'_>]) -> Leadership<'a> {
        let mut leadership = Leadership { leases, outlived: HashSet::new() };
        for resource in resources {
            if let Finding::Vacant(lease) = leadership.find(Controller::Monitor, resource)
                && let (Some(lapse), Some(ping)) = (lease.lapse, &resource.status.last_ping)
                && ping.time.0 > lapse.expired
            {
                leadership.outlived.insert(&lease.name);
            }
        }
        leadership
    }

    /// Whether no monitor pings it, if that is known.
    pub fn is_stale(&self, resource: &Node<'_>) -> Option<bool> {
        match self.find(Controller::Monitor, resource) {
            Finding::Led => Some(false),
            Finding::Vacant(_) => Some(true),
            Finding::PerhapsVacant(_) | Finding::NoLease | Finding::Hidden => None,
        }
    }

    /// One for each Lease that should have a holder, and one for the namespaces that have no Lease.
    pub fn warnings(&self, resources: &[Node<'_>]) -> Vec<Warning> {
        let mut vacancies = BTreeMap::new();
        let mut uncovered = BTreeSet::new();
        for resource in resources {
            for controller in [Controller::Monitor, Controller::Scaler] {
                let (lease, is_certain) = match self.find(controller, resource) {
                    Finding::Vacant(lease) => (lease, true),
                    Finding::PerhapsVacant(lease) => (lease, false),
                    // An operator may be meant to run with no scaler.
                    Finding::NoLease if controller == Controller::Monitor => {
                        uncovered.insert(resource.id.namespace.as_str());
                        continue;
                    }
                    Finding::Led | Finding::NoLease | Finding::Hidden => continue,
                };
                let new = Vacancy { lease, is_certain, controllers: BTreeSet::new() };
                vacancies.entry(&lease.name).or_insert(new).controllers.insert(controller);
            }
        }
        let mut warnings: Vec<_> = vacancies.values().map(Vacancy::warning).collect();
        if !uncovered.is_empty() {
            warnings.push(no_lease(&uncovered));
        }
        warnings
    }

    fn find(&self, controller: Controller, resource: &Node<'_>) -> Finding<'a> {
        let covers = |lease: &&FoundLease| match (&lease.scope, controller) {
            (Some(scope), Controller::Monitor) => scope.pings(resource),
            (Some(scope), Controller::Scaler) => scope.scales_for(resource),
            (None, _) => false,
        };
        let is_held = |lease: &FoundLease| lease.lapse.is_none();
        let covering = self.leases.found.iter().filter(covers);
        if covering.clone().any(is_held) {
            return Finding::Led;
        }
        // A Lease that does not say what it covers may cover anything.
        let unexplained = self.leases.found.iter().filter(|lease| lease.scope.is_none());
        if unexplained.clone().any(is_held) {
            return Finding::Hidden;
        }
        let renewed = |lease: &&FoundLease| lease.lapse.map(|lapse| lapse.renewed);
        match (covering.max_by_key(renewed), unexplained.max_by_key(renewed)) {
            (Some(lease), _) if self.leases.is_complete && !self.outlived.contains(lease.name.as_str()) => {
                Finding::Vacant(lease)
            }
            (Some(lease), _) | (None, Some(lease)) => Finding::PerhapsVacant(lease),
            (None, None) if self.leases.is_complete => Finding::NoLease,
            (None, None) => Finding::Hidden,
        }
    }
}

struct Vacancy<'a> {
    lease: &'a FoundLease,
    is_certain: bool,
    controllers: BTreeSet<Controller>,
}

impl Vacancy<'_> {
    fn warning(&self) -> Warning {
        let name = &self.lease.name;
        let renewed = self.lease.lapse.map(|lapse| lapse.renewed).unwrap_or_default();
        let fact = format!("nobody holds the Lease {name}, last renewed at {renewed:.0}");
        let lacks = |controller| self.controllers.contains(&controller);
        let effect = match (lacks(Controller::Monitor), lacks(Controller::Scaler)) {
            (true, true) => "that Lease's resources are not pinged, and nothing is stopped or restored",
            (true, false) => "that Lease's resources are not pinged",
            (false, _) => "nothing is stopped or restored",
        };
        let (reason, unless) = if self.is_certain {
            ("NoLeader", "an operator runs with --leader-elect=false")
        } else {
            ("LeaderUnknown", "an operator runs with another Lease or with none")
        };
        Warning { reason, message: format!("{fact}. Unless {unless}, {effect}"), lease: Some(name.clone()) }
    }
}

fn no_lease(namespaces: &BTreeSet<&str>) -> Warning {
    let mut names = namespaces.iter().take(MOST_NAMESPACES).copied().collect::<Vec<_>>().join(", ");
    if namespaces.len() > MOST_NAMESPACES {
        names += &format!(" and {} more namespaces", namespaces.len() - MOST_NAMESPACES);
    }
    let message = format!(
        "no Lease covers some resources in {names}. Unless an operator runs with --leader-elect=false or is of an \
         older release, they are not pinged"
    );
    Warning { reason: "LeaderUnknown", message, lease: None }
}
