//! What holds back the restart of a workload whose Pods are older than a value. `RESTART_CHECKS` has these in order.

use super::{
    case::{Case, Objection},
    undoable,
};
use crate::{
    api::Reason,
    scaler::cache::resource::{Demand, Resource},
};

pub fn is_not_asked_for(case: &Case<'_>) -> Option<Objection> {
    if case.resource.policy.restarts_on_change {
        return None;
    }
    Some(Objection::new("restart it, or set dependents.restartOnChange"))
}

pub fn is_needed_to_recover(case: &Case<'_>) -> Option<Objection> {
    let checks = [
        undoable::is_towline,
        undoable::serves_the_endpoint,
        undoable::has_critical_priority,
        undoable::serves_the_api_server,
    ];
    checks.iter().find_map(|check| check(case))?;
    Some(Objection::new(
        "towline does not restart itself, the endpoint's own server, or what the cluster needs; restart it yourself",
    ))
}

pub fn is_dry_run(case: &Case<'_>) -> Option<Objection> {
    let switch = case.resource.switched_off(case.workload, case.context?.settings.manage)?;
    Some(Objection::new(format!("it would be restarted, but {switch}")))
}

/// New Pods would fail, or be stopped at once. ErrorRate is no reason to wait, since the restart may be its cure.
pub fn dependency_is_not_up(case: &Case<'_>) -> Option<Objection> {
    let context = case.context?;
    let is_in_the_way = |resource: &&Resource| match resource.policy.reason {
        Some(Reason::Reachable | Reason::ErrorRate) => false,
        _ => resource.id == case.resource.id || matches!(resource.policy.demand, Demand::Stop | Demand::KeepStopped),
    };
    let resource = context.index.resources_of(&case.workload.id).find(is_in_the_way)?;
    Some(Objection::new(format!("it is restarted once {} is Up", resource.id.relative_to(&case.workload.id.namespace))))
}

pub fn binding_is_behind(case: &Case<'_>) -> Option<Objection> {
    if case.resource.policy.is_binding_current || !case.resource.has_binding_read_by(case.workload) {
        return None;
    }
    Some(Objection::new("it is restarted once the binding's Secret is up to date; see the condition Bound"))
}

pub fn is_rolling_out(case: &Case<'_>) -> Option<Objection> {
    if case.workload.pods.is_rolled_out() && !case.workload.has_marks() {
        return None;
    }
    Some(Objection::new("a rollout or a restore is under way. It is restarted if old Pods are left after that"))
}

pub fn cache_is_behind(case: &Case<'_>) -> Option<Objection> {
    let watches = case.context?.watches;
    let id = &case.workload.id;
    let is_watched = !watches.misses_dependents(case.resource) && !watches.misses_resource(&case.resource.id);
    if is_watched && watches.shows_surroundings(id) && watches.knows_api_backends {
        return None;
    }
    Some(Objection::new("towline cannot watch all that a restart depends on just now"))
}
