//! An outage must not travel on down a chain after it has ended.
//!
//! A resource whose own servers towline has stopped is Down for another's sake. It stops more workloads only while that
//! first outage is seen to go on, and not while its servers start again.

use std::{
    collections::{BTreeSet, HashMap},
    time::Duration,
};

use jiff::Timestamp;
use tokio::time::Instant;

use super::{
    CheckContext,
    blocked::{Blocked, Rule},
    lasted::Wait,
};
use crate::{
    api::{Id, names::AUTOSTART},
    clock,
    clock::Now,
    scaler::cache::resource::{Demand, Resource},
    workload::{SavedReplicas, Workload, WorkloadId},
};

const LONGEST_START: Duration = Duration::from_secs(600);
/// A Service needs a moment to send requests to a Pod that has just become ready.
const LEAST_WAIT_AFTER_START: Duration = Duration::from_secs(5);

#[derive(Clone, Copy)]
enum Start {
    /// It was restored then, and is not ready yet.
    Restored(Instant),
    /// It was not ready when this scaler began, so an earlier one may have restored it.
    Found(Instant),
    Ready(Timestamp),
}

/// The last start of each workload that was stopped, as the watch shows it.
#[derive(Default)]
pub struct Starts(HashMap<WorkloadId, Start>);

impl Starts {
    /// `is_first_list` says whether the scaler has yet to see everything once.
    pub fn observe(
        &mut self,
        id: &WorkloadId,
        old: Option<&Workload>,
        new: Option<&Workload>,
        is_first_list: bool,
        now: Now,
    ) {
        let Some(new) = new.filter(|new| new.replicas > 0) else {
            self.0.remove(id);
            return;
        };
        if old.is_some_and(Workload::is_stopped) {
            self.0.insert(id.clone(), Start::Restored(now.instant));
        } else if old.is_none() && is_first_list && !new.pods.are_ready {
            self.0.insert(id.clone(), Start::Found(now.instant));
        }
        if let Some(start @ (Start::Restored(_) | Start::Found(_))) = self.0.get_mut(id)
            && new.pods.are_ready
        {
            *start = Start::Ready(now.wall);
        }
    }
}

/// A resource whose failure is its own.
struct Origin<'a> {
    resource: &'a Resource,
    /// When its servers last became ready after a restore.
    ready_at: Option<Timestamp>,
}

pub fn check(resource: &Resource, wait: &Wait, context: &CheckContext<'_>) -> Result<(), Blocked> {
    let origins = origins(resource, context)?;
    let why = if origins.iter().all(|origin| origin.resource.id == resource.id) {
        "its servers have only just started again"
    } else {
        "towline stopped its servers for another outage, which has yet to be seen going on"
    };
    let mut hold = Blocked::new(Rule::DependencyStarting, why);
    for Origin { resource, ready_at } in origins {
        let policy = &resource.policy;
        // In a dry run, the resource itself is switched off.
        if policy.demand_if_managed != Demand::Stop {
            continue;
        }
        let after_start = ready_at.map(|at| clock::after(at, wait.duration.max(LEAST_WAIT_AFTER_START)));
        let needed = crate::api::micro_time(after_start.map_or(wait.due, |at| at.max(wait.due))).0;
        match &policy.outage {
            None if policy.is_disabled => return Ok(()),
            Some(outage) if !outage.recovering && outage.last_failure.0 >= needed => return Ok(()),
            _ => hold = hold.until_failure(&resource.id, needed),
        }
    }
    Err(hold)
}

/// Follows stopped servers to the outages that stopped them. It is an error if each of those has ended.
fn origins<'a>(resource: &'a Resource, context: &CheckContext<'a>) -> Result<Vec<Origin<'a>>, Blocked> {
    let mut origins = Vec::new();
    let mut coming_back = None;
    let mut seen = BTreeSet::from([&resource.id]);
    let mut to_visit = vec![resource];
    while let Some(resource) = to_visit.pop() {
        let servers: Vec<_> = context.topology.servers(resource, context.index).collect();
        if let Some(server) = servers.iter().find(|server| is_starting(server, context)) {
            coming_back = Some(*server);
            continue;
        }
        let stopped: Vec<_> = servers.iter().filter(|server| server.is_stopped() && !needs_a_person(server)).collect();
        if stopped.is_empty() || servers.iter().any(|server| server.replicas > 0) {
            let ready_at = servers.iter().filter_map(|server| match context.starts.0.get(&server.id) {
                Some(Start::Ready(at)) => Some(*at),
                _ => None,
            });
            origins.push(Origin { resource, ready_at: ready_at.max() });
            continue;
        }
        for server in stopped {
            let holders: Vec<_> = holders(server, context).collect();
            if holders.is_empty() && server.switch(AUTOSTART) == Ok(false) {
                origins.push(Origin { resource, ready_at: None });
            } else if holders.is_empty() {
                coming_back = Some(*server);
            }
            to_visit.extend(holders.into_iter().filter(|holder| seen.insert(&holder.id)));
        }
    }
    match coming_back {
        Some(server) if origins.is_empty() => {
            let name = server.id.relative_to(&resource.id.namespace);
            Err(Blocked::new(
                Rule::DependencyStarting,
                format!("it waits for {name}, which towline stopped and is starting again"),
            ))
        }
        _ => Ok(origins),
    }
}

fn is_starting(server: &Workload, context: &CheckContext<'_>) -> bool {
    let since = match context.starts.0.get(&server.id) {
        Some(Start::Restored(since)) => since,
        Some(Start::Found(since)) if !context.index.dependencies_of(&server.id).is_empty() => since,
        _ => return false,
    };
    context.now.instant < *since + LONGEST_START
}

/// It does not come back when its outage ends.
fn needs_a_person(server: &Workload) -> bool {
    server.saved_replicas() == SavedReplicas::CountLost
}

/// The resources that may be keeping a stopped workload at zero.
fn holders<'a>(server: &Workload, context: &CheckContext<'a>) -> impl Iterator<Item = &'a Resource> {
    let index = context.index;
    let is_named = move |id: &&Id| server.is_stopped_by(id) || server.stopped_by().next().is_none();
    let named = index.dependencies_of(&server.id).iter().filter(is_named).filter_map(|id| index.resource(id));
    named.filter(|resource| !matches!(resource.policy.demand, Demand::Unmanaged | Demand::Run))
}
