//! `spec.dependents.restore`: which workloads may start how many Pods now. Pure: time is a parameter.
//!
//! Each resource that asks for steps has at most one step under way, which is shared out among its dependents in order. A
//! workload is given Pods only if all its resources have room at once, so none holds a place while it waits for another.
//! Losing all this loses no count: a new leader takes the workloads that are not ready for a step that is under way.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use tokio::time::Instant;

use crate::{
    api::{Id, RestoreOptions},
    workload::{Workload, WorkloadId},
};

/// What one turn of the reconciler has found of a workload.
pub struct Request<'a> {
    pub workload: &'a Workload,
    /// Its dependencies that ask for steps.
    pub limits: Vec<(Id, RestoreOptions)>,
    /// Its latest place in their `workloads`, if any lists it.
    pub place: Option<usize>,
    /// The count that it is yet to be raised to.
    pub steps_to: Option<i32>,
    /// It has been stopped, and has not been ready at its whole count since.
    pub is_starting: bool,
}

/// The order in which workloads are served. Those that no `workloads` lists come last.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    place: usize,
    name: String,
    id: WorkloadId,
}

struct Member {
    rank: Rank,
    limits: Vec<(Id, RestoreOptions)>,
    replicas: i32,
    steps_to: Option<i32>,
    /// The count that it has been allowed.
    granted: i32,
}

struct Step {
    options: RestoreOptions,
    /// How many Pods it has been given.
    pods: u32,
    /// The workloads whose Pods are not ready yet.
    starting: BTreeSet<WorkloadId>,
    /// When Pods were last started, or else when the last became ready.
    changed_at: Instant,
}

impl Step {
    fn ends_at(&self) -> Instant {
        self.changed_at + if self.starting.is_empty() { self.options.pause.0 } else { self.options.step_timeout.0 }
    }
}

/// What has come of the time that has passed.
#[derive(Default)]
pub struct News {
    /// The workloads that may be raised now.
    pub granted: Vec<WorkloadId>,
    /// Those whose Pods were not ready in time, with the resource that goes on without them.
    pub timed_out: Vec<(WorkloadId, Id, RestoreOptions)>,
}

#[derive(Default)]
pub struct Steps {
    members: HashMap<WorkloadId, Member>,
    /// Those that want more Pods, and have used all that they were given.
    waiting: BTreeSet<Rank>,
    under_way: BTreeMap<Id, Step>,
    has_changed: bool,
}

impl Steps {
    /// The count that the workload may have by now.
    pub fn limit(&self, workload: &Workload) -> i32 {
        self.members.get(&workload.id).map_or(0, |member| member.granted).max(workload.replicas)
    }

    pub fn update(&mut self, request: Request<'_>, now: Instant) {
        let Request { workload, limits, place, steps_to, is_starting } = request;
        let id = &workload.id;
        if self.members.get(id).is_some_and(|member| member.limits != limits) {
            self.remove(id);
        }
        let old = self.members.remove(id);
        if let Some(old) = &old {
            self.waiting.remove(&old.rank);
        }
        let (replicas_before, granted) = old.map_or((0, 0), |old| (old.replicas, old.granted));
        let rank = Rank { place: place.unwrap_or(usize::MAX), name: id.name.clone(), id: id.clone() };
        let member =
            Member { rank, limits, replicas: workload.replicas, steps_to, granted: granted.max(workload.replicas) };

        // An earlier leader, a person or an autoscaler has started these Pods, and they are a step of their own.
        if is_starting && workload.replicas > granted {
            self.join(&member, u32::MAX, now);
        }
        let wants_no_more = steps_to.is_none() && !workload.is_short_of_saved_count();
        let has_its_count = workload.replicas >= granted || wants_no_more;
        for (resource, options) in &member.limits {
            let Some(step) = self.under_way.get_mut(resource) else { continue };
            // An edit also counts for the step that is under way.
            step.options = *options;
            if !step.starting.contains(id) {
                continue;
            }
            if has_its_count && workload.pods.are_ready {
                step.starting.remove(id);
                if step.starting.is_empty() {
                    step.changed_at = now;
                    self.has_changed = true;
                }
            } else if workload.replicas > replicas_before {
                step.changed_at = now;
            }
        }
        if steps_to.is_some() && has_its_count {
            self.waiting.insert(member.rank.clone());
            self.has_changed = true;
        }
        if steps_to.is_some() || self.is_in_a_step(&member) || is_starting {
            self.members.insert(id.clone(), member);
        }
    }

    /// The workload is to be stopped, is gone, or has no steps any more.
    pub fn remove(&mut self, id: &WorkloadId) {
        let Some(member) = self.members.remove(id) else { return };
        self.waiting.remove(&member.rank);
        self.has_changed = true;
        for (resource, _) in &member.limits {
            if let Some(step) = self.under_way.get_mut(resource) {
                step.starting.remove(id);
            }
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.under_way.values().map(Step::ends_at).min()
    }

    /// Call it only when every workload has had its turn, or one that comes later in the order would be served first.
    pub fn poll(&mut self, now: Instant) -> News {
        let mut news = News::default();
        if !self.has_changed && self.poll_timeout().is_none_or(|at| now < at) {
            return news;
        }
        let waiting_members = self.waiting.iter().filter_map(|rank| self.members.get(&rank.id));
        let awaited: BTreeSet<_> =
            waiting_members.flat_map(|member| &member.limits).map(|(resource, _)| resource).collect();
        // No pause follows the last step, or it would hold up the restore after the next outage.
        let is_over = |resource: &Id, step: &mut Step| {
            step.ends_at() <= now || (step.starting.is_empty() && !awaited.contains(resource))
        };
        for (resource, step) in self.under_way.extract_if(.., is_over) {
            if awaited.contains(&resource) {
                news.timed_out.extend(step.starting.into_iter().map(|id| (id, resource.clone(), step.options)));
            }
        }
        for rank in std::mem::take(&mut self.waiting) {
            if self.grant(&rank.id, now) {
                news.granted.push(rank.id);
            } else {
                self.waiting.insert(rank);
            }
        }
        self.has_changed = false;
        news
    }

    fn is_in_a_step(&self, member: &Member) -> bool {
        let mut steps = member.limits.iter().filter_map(|(resource, _)| self.under_way.get(resource));
        steps.any(|step| step.starting.contains(&member.rank.id))
    }

    /// Gives the workload as many Pods as it needs and all its resources have room for. Returns whether that is any.
    fn grant(&mut self, id: &WorkloadId, now: Instant) -> bool {
        let Some(member) = self.members.get(id) else { return false };
        let room = |(resource, options): &(Id, RestoreOptions)| match self.under_way.get(resource) {
            None => options.step,
            // It is in its pause.
            Some(step) if step.starting.is_empty() => 0,
            Some(step) => options.step.saturating_sub(step.pods),
        };
        let needed = member.steps_to.unwrap_or_default().saturating_sub(member.replicas).max(0).unsigned_abs();
        let pods = member.limits.iter().map(room).fold(needed, u32::min);
        if pods == 0 {
            return false;
        }
        let Some(mut member) = self.members.remove(id) else { return false };
        member.granted = member.replicas.saturating_add_unsigned(pods);
        self.join(&member, pods, now);
        self.members.insert(id.clone(), member);
        true
    }

    fn join(&mut self, member: &Member, pods: u32, now: Instant) {
        for (resource, options) in &member.limits {
            let new = || Step { options: *options, pods: 0, starting: BTreeSet::new(), changed_at: now };
            let step = self.under_way.entry(resource.clone()).or_insert_with(new);
            step.pods = step.pods.saturating_add(pods);
            step.starting.insert(member.rank.id.clone());
            step.changed_at = now;
        }
    }
}
