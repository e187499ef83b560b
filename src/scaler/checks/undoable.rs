//! The stop can be undone.

use super::case::{Case, FollowUp, Objection};
use crate::workload::WorkloadKind;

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
    let service = case.context?.index.served_through(case.resource, case.workload)?;
    Some(Objection::new(format!("pings go to its own Service {service}, so it could never come back")))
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
    if !case.workload.is_running() || !case.workload.pods.has_older_revision {
        return None;
    }
    Some(Objection::new(
        "Pods of an older revision still serve, and a restore would not bring them back. It is stopped once the \
         rollout ends",
    ))
}

pub fn workload_status_is_behind(case: &Case<'_>) -> Option<Objection> {
    if !case.workload.pods.is_outdated {
        return None;
    }
    Some(Objection::new("its own controller has yet to report on its last change, so a rollout may have begun"))
}

pub fn api_backends_are_unlisted(case: &Case<'_>) -> Option<Objection> {
    if case.context?.watches.knows_api_backends {
        return None;
    }
    let why = "towline has yet to list the admission webhooks and APIServices, so the API server may need it";
    Some(Objection::new(why).followed_by(FollowUp::Requeue))
}
