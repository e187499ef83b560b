//! Why a workload runs, waits or is stopped, for `towline status`. Pure.
//!
//! It puts the scaler's own `decide` into words. Some checks need the scaler's memory, so their
//! results are read from where the scaler wrote them: each resource's `status.stops`.

use serde::Serialize;

use crate::{
    api::{HeldBack, State, Status},
    scaler::{
        cache::{
            index::Index,
            resource::{Demand, Resource},
        },
        checks::asks_for_stop,
        decide::{DecideInput, Decision, decide},
    },
    workload::Workload,
};

/// Its reasons are a contract with users.
#[derive(Clone, PartialEq, Serialize)]
pub struct Explanation {
    pub reason: String,
    pub message: String,
    /// Whether it says more than the resource's state and the workload's count do.
    #[serde(skip)]
    pub is_news: bool,
}

fn why(reason: &str, message: impl Into<String>) -> Explanation {
    Explanation { reason: reason.to_owned(), message: message.into(), is_news: true }
}

fn obvious(reason: &str, message: impl Into<String>) -> Explanation {
    Explanation { is_news: false, ..why(reason, message) }
}

pub struct Explainer<'a> {
    workload: &'a Workload,
    dependencies: &'a [&'a Resource],
    decision: Decision,
    index: &'a Index,
}

impl<'a> Explainer<'a> {
    pub fn new(workload: &'a Workload, dependencies: &'a [&'a Resource], index: &'a Index) -> Explainer<'a> {
        let input = DecideInput { workload, dependencies, manage: true, is_dry_run: false, context: None };
        Explainer { workload, dependencies, decision: decide(&input), index }
    }

    /// As it is shown under one of its dependencies, or under none.
    pub fn explain(&self, under: Option<(&Resource, &Status)>) -> Explanation {
        match under {
            _ if self.workload.is_stopped() => self.stopped(under),
            Some((dependency, status)) if self.workload.is_running() => self.running(dependency, status),
            _ => why("StoppedByOwner", "towline did not stop it, and will not start it"),
        }
    }

    fn stopped(&self, under: Option<(&Resource, &Status)>) -> Explanation {
        let namespace = &self.workload.id.namespace;
        let stopping = self.dependencies.iter().filter(|dependency| self.decision.stopped_by.contains(&dependency.id));
        let mut causes: Vec<_> =
            stopping.map(|cause| format!("{} is {}", cause.id.relative_to(namespace), cause.policy.result)).collect();
        let unlisted = self.workload.stopped_by().filter(|name| !self.index.would_know(name, namespace));
        causes.extend(unlisted.map(|name| format!("{} stopped it, in another namespace", name.escape_debug())));
        if !causes.is_empty() {
            let is_plain = causes.len() == 1
                && self.dependencies.iter().any(|dependency| {
                    under.is_some_and(|(under, _)| under.id == dependency.id)
                        && asks_for_stop(dependency.policy.demand, &dependency.policy)
                        && self.decision.stopped_by.contains(&dependency.id)
                });
            return Explanation { is_news: !is_plain, ..why("DependencyNotUp", causes.join(", and ")) };
        }
        // The decision's own Events: it waits to be started, or its count is lost.
        if let Some(event) = self.decision.events.last() {
            return why(event.reason, event.note.clone());
        }
        let group = under.and_then(|(dependency, status)| {
            let groups = &status.stops.restores_held_back;
            group_of(&self.workload.id.relative_to(&dependency.id.namespace), groups, true)
        });
        match group {
            Some(group) => why(&group.reason, group.message.clone()),
            None => why("RestorePending", "it is about to be restored. If this lasts, see its Events"),
        }
    }

    fn running(&self, dependency: &Resource, status: &Status) -> Explanation {
        let state = status.state.unwrap_or(State::Unknown);
        let name = self.workload.id.relative_to(&dependency.id.namespace);
        if let Some(group) = group_of(&name, &status.stops.held_back, dependency.policy.demand != Demand::Run) {
            return why(&group.reason, group.message.clone());
        }
        // Only status tells that the operator itself runs dry.
        let manage = !status.dependents.dry_run || dependency.is_dry_run(true);
        if let Some(switch) = dependency.switched_off(self.workload, manage) {
            return Explanation { is_news: state != State::Up, ..why("DryRun", switch) };
        }
        if let Some((_, blocked)) = self.decision.held_back.iter().find(|(id, _)| *id == dependency.id) {
            return why(blocked.rule.as_str(), blocked.objection.why.clone());
        }
        match (dependency.policy.demand, state) {
            (_, State::Up) => obvious("DependencyUp", "the resource is Up"),
            (Demand::Run, State::Down) => why("ReasonIgnored", "the reason is in dependents.ignoreReasons"),
            (Demand::Stop, _) if status.stops.held_back.iter().any(has_unnamed) => {
                why("HeldBack", "status names only the first 20 workloads for each rule; see its Events")
            }
            (Demand::Stop, _) => why("StopPending", "it is about to be stopped. If this lasts, see its Events"),
            _ => why("DependencyUnknown", "an Unknown resource stops nothing"),
        }
    }
}

fn has_unnamed(group: &HeldBack) -> bool {
    group.count > group.names.len() as i64
}

/// The group that names the workload, or else the only one that has members whom it does not name.
fn group_of<'a>(name: &String, groups: &'a [HeldBack], may_be_unnamed: bool) -> Option<&'a HeldBack> {
    let named = groups.iter().find(|group| group.names.contains(name));
    let open: Vec<_> = groups.iter().filter(|group| has_unnamed(group)).collect();
    match open[..] {
        [only] if named.is_none() && may_be_unnamed => Some(only),
        _ => named,
    }
}
