//! An outage must not travel on down a chain after it has ended.
//!
//! A resource whose own servers towline has stopped is Down for another's sake. It stops more workloads only while that
//! first outage is seen to go on, and not while its servers start again.

use std::{collections::BTreeSet, time::Duration};

use jiff::Timestamp;

use super::{
    case::{Case, CheckContext, FollowUp, Objection},
    lasted::{Wait, asks_for_stop},
    starts::Start,
};
use crate::{
    api::{Id, micro_time, names::AUTOSTART},
    clock,
    scaler::cache::resource::{Demand, Resource},
    workload::{SavedReplicas, Workload},
};

const LONGEST_START: Duration = Duration::from_secs(600);
/// A Service needs a moment to send requests to a Pod that has just become ready.
const LEAST_WAIT_AFTER_START: Duration = Duration::from_secs(5);

/// A resource whose failure is its own.
struct Origin<'a> {
    resource: &'a Resource,
    /// When its servers last became ready after a restore.
    ready_at: Option<Timestamp>,
}

pub fn is_another_outages_effect(case: &Case<'_>) -> Option<Objection> {
    if case.outage()?.manual || !case.workload.is_running() {
        return None;
    }
    let objection = check(case.resource, &Wait::of(case)?, case.context?).err()?;
    Some(objection.followed_by(FollowUp::Requeue))
}

fn check(resource: &Resource, wait: &Wait, context: &CheckContext<'_>) -> Result<(), Objection> {
    let origins = origins(resource, context)?;
    let why = if origins.iter().all(|origin| origin.resource.id == resource.id) {
        "its servers have only just started again"
    } else {
        "towline stopped its servers for another outage, which has yet to be seen going on"
    };
    let mut objection = Objection::new(why);
    for Origin { resource, ready_at } in origins {
        let policy = &resource.policy;
        // In a dry run, the resource itself is switched off.
        if !asks_for_stop(policy.demand_if_managed, policy) {
            continue;
        }
        let after_start = ready_at.map(|at| clock::after(at, wait.duration.max(LEAST_WAIT_AFTER_START)));
        let needed = micro_time(after_start.map_or(wait.due, |at| at.max(wait.due))).0;
        match &policy.outage {
            None if policy.is_disabled => return Ok(()),
            Some(outage) if !outage.recovering && outage.last_failure.0 >= needed => return Ok(()),
            _ => objection = objection.until_failure(&resource.id, needed),
        }
    }
    Err(objection)
}

/// Follows stopped servers to the outages that stopped them. It is an error if each of those has ended.
fn origins<'a>(resource: &'a Resource, context: &CheckContext<'a>) -> Result<Vec<Origin<'a>>, Objection> {
    let mut origins = Vec::new();
    let mut coming_back = None;
    let mut seen = BTreeSet::from([&resource.id]);
    let mut to_visit = vec![resource];
    while let Some(resource) = to_visit.pop() {
        let servers: Vec<_> = context.topology.servers_of(resource, context.index).collect();
        if let Some(server) = servers.iter().find(|server| is_starting(server, context)) {
            coming_back = Some(*server);
            continue;
        }
        let stopped: Vec<_> = servers.iter().filter(|server| server.is_stopped() && !needs_a_person(server)).collect();
        if stopped.is_empty() || servers.iter().any(|server| server.is_running()) {
            let ready_at = servers.iter().filter_map(|server| start_of(server, context)?.ready_at);
            let ready_at = ready_at.map(|at| context.now.wall_of(at));
            origins.push(Origin { resource, ready_at: ready_at.max() });
            continue;
        }
        for server in stopped {
            let stopped_by: Vec<_> = stopped_by(server, context).collect();
            if stopped_by.is_empty() && server.switch(AUTOSTART) == Ok(false) {
                origins.push(Origin { resource, ready_at: None });
            } else if stopped_by.is_empty() {
                coming_back = Some(*server);
            }
            to_visit.extend(stopped_by.into_iter().filter(|cause| seen.insert(&cause.id)));
        }
    }
    match coming_back {
        Some(server) if origins.is_empty() => {
            let name = server.id.relative_to(&resource.id.namespace);
            Err(Objection::new(format!("it waits for {name}, which towline stopped and is starting again")))
        }
        _ => Ok(origins),
    }
}

/// Its last start after a stop. Of one that this scaler did not see, only its dependencies' history can tell.
fn start_of(server: &Workload, context: &CheckContext<'_>) -> Option<Start> {
    let start = context.starts.get(&server.id)?;
    let lately = context.now.wall.checked_sub(LONGEST_START + (context.now.instant - start.since.instant)).ok()?;
    let mut dependencies = context.index.dependencies_of(&server.id).iter().filter_map(|id| context.index.resource(id));
    (start.was_seen_stopped || dependencies.any(|resource| resource.has_stopped_any_since(lately))).then_some(start)
}

fn is_starting(server: &Workload, context: &CheckContext<'_>) -> bool {
    let Some(Start { since, ready_at: None, .. }) = start_of(server, context) else { return false };
    context.now.instant < since.instant + LONGEST_START
}

/// It does not come back when its outage ends.
fn needs_a_person(server: &Workload) -> bool {
    server.saved_replicas() == SavedReplicas::CountLost
}

/// The resources that may be keeping a stopped workload at zero.
fn stopped_by<'a>(server: &Workload, context: &CheckContext<'a>) -> impl Iterator<Item = &'a Resource> {
    let index = context.index;
    let is_named = move |id: &&Id| server.is_stopped_by(id) || server.stopped_by().next().is_none();
    let named = index.dependencies_of(&server.id).iter().filter(is_named).filter_map(|id| index.resource(id));
    named.filter(|resource| !matches!(resource.policy.demand, Demand::Unmanaged | Demand::Run))
}
