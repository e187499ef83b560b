//! The stop can be undone.

use std::time::Duration;

use jiff::Timestamp;

use super::case::{Case, FollowUp, Objection};
use crate::{api::names::MANAGED, clock, workload::WorkloadKind};

/// A Service that loses its last ready endpoint this soon after a stop has lost it by that stop.
const TO_EMPTY: Duration = Duration::from_secs(20);
/// A workload's own controller that has said nothing for this long is not about to.
const STATUS_TIMEOUT: Duration = Duration::from_secs(120);

/// The chart's label marks any towline. Without it, a Pod's name begins with its workload's.
pub fn is_towline(case: &Case<'_>) -> Option<Objection> {
    let workload = case.workload;
    let (namespace, pod) = &case.context?.settings.own_pod;
    let suffix_parts = if workload.id.kind == WorkloadKind::StatefulSet { 1 } else { 2 };
    let owner = pod.rsplitn(suffix_parts + 1, '-').nth(suffix_parts);
    let has_label = workload.pod_labels.get("app.kubernetes.io/name").is_some_and(|name| name == "towline");
    if has_label || (workload.id.namespace == *namespace && owner == Some(&workload.id.name)) {
        return Some(Objection::new("it is towline itself"));
    }
    None
}

pub fn deletes_volumes(case: &Case<'_>) -> Option<Objection> {
    if !case.workload.deletes_volumes {
        return None;
    }
    Some(Objection::new("its persistentVolumeClaimRetentionPolicy.whenScaled is Delete, so its volumes would be lost"))
}

pub fn serves_the_endpoint(case: &Case<'_>) -> Option<Objection> {
    let context = case.context?;
    let (_, name) = context.topology.servers.through(&case.workload.id, case.resource, context.index)?;
    let what = if name.ends_with('*') { "Pods" } else { "Service" };
    Some(Objection::new(format!("pings go to its own {what} {name}, so it could never come back")))
}

/// The last net, for a Service whose workload is not known. Any dependent may be it, so none stays stopped.
pub fn stop_emptied_a_server(case: &Case<'_>) -> Option<Objection> {
    let servers = &case.context?.topology.servers;
    let policy = &case.resource.policy;
    let follows_a_stop = |emptied_at: Timestamp| {
        policy.stops_made_at.iter().any(|stop| (*stop..clock::after(*stop, TO_EMPTY)).contains(&emptied_at))
    };
    let mut unknown = policy.servers.iter().filter(|server| servers.behind(&server.key).is_empty());
    let (_, name) = &unknown.find(|server| !policy.is_disabled && server.emptied_at.is_some_and(follows_a_stop))?.key;
    Some(Objection::new(format!(
        "a stop took away the ready endpoints of the Service {name}, which pings need, so one of the dependents must be \
         behind it. Label that one {MANAGED}: \"false\""
    )))
}

pub fn has_critical_priority(case: &Case<'_>) -> Option<Objection> {
    let class = case.workload.critical_class?;
    Some(Objection::new(format!("its priority class is {class}, so the cluster needs it")))
}

pub fn serves_the_api_server(case: &Case<'_>) -> Option<Objection> {
    let backed = case.context?.topology.api_backend(&case.workload.id)?;
    Some(Objection::new(format!("the API server needs it for {backed}, so its restore could fail too")))
}

pub fn is_in_a_cycle(case: &Case<'_>) -> Option<Objection> {
    let topology = case.context?.topology;
    let id = &case.workload.id;
    let cycle = if case.is_dry_run { topology.dry_run_cycle(id)? } else { topology.cycle(id)? };
    Some(Objection::new(format!("it is in a cycle of dependencies, so it could never come back: {cycle}")))
}

pub fn services_are_unwatched(case: &Case<'_>) -> Option<Objection> {
    if !case.workload.is_running() || case.context?.watches.shows_surroundings(&case.workload.id) {
        return None;
    }
    Some(Objection::new(
        "towline cannot watch the Services or ScaledObjects of its namespace, so a stop might be for good",
    ))
}

/// From zero, Kubernetes raises only the newest revision.
pub fn is_rolling_out(case: &Case<'_>) -> Option<Objection> {
    if !case.workload.is_running()
        || !case.workload.pods.has_older_revision
        || case.resource.policy.stops_during_rollout
    {
        return None;
    }
    Some(Objection::new(
        "Pods of an older revision still serve, and a restore would not bring them back. It is stopped once the \
         rollout ends, or with dependents.duringRollout: Stop, or by `towline disable --force`",
    ))
}

pub fn workload_status_is_behind(case: &Case<'_>) -> Option<Objection> {
    let has_timed_out = case.context.is_some_and(|context| context.outdated_for >= STATUS_TIMEOUT);
    if !case.workload.pods.is_outdated || has_timed_out || case.resource.policy.stops_during_rollout {
        return None;
    }
    let why = "its own controller has yet to report on its last change, so a rollout may have begun. towline waits \
               at most 2 minutes for that";
    Some(Objection::new(why).followed_by(FollowUp::Requeue))
}

pub fn api_backends_are_unlisted(case: &Case<'_>) -> Option<Objection> {
    if case.context?.watches.knows_api_backends {
        return None;
    }
    let why = "towline has yet to list the admission webhooks and APIServices, so the API server may need it";
    Some(Objection::new(why).followed_by(FollowUp::Requeue))
}
