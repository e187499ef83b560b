//! A resource's `status.progress` and its condition Drained, from the standing of each dependent and of its pooler.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};

use super::{held_back::HeldBackStops, waits::Awaited};
use crate::{
    api::{DRAINED, Phase, Progress, WorkloadProgress, names::AUTOSTART},
    clock::{self, Now},
    scaler::{
        cache::{
            index::Index,
            resource::{Demand, Resource},
            watches::Watches,
        },
        checks::starts::Starts,
        decide::{DecideInput, decide},
        drain::{phase::Standing, reads::PodReads},
        restart::roster::Roster,
    },
    workload::Workload,
};

/// How many dependents the condition's message names.
const MOST_NAMES: usize = 10;

/// All that the scaler knows of a resource's dependents.
pub struct Knowledge<'a> {
    pub index: &'a Index,
    pub held_back: &'a HeldBackStops,
    pub watches: &'a Watches,
    pub pod_reads: &'a PodReads,
    pub roster: &'a Roster,
    pub starts: &'a Starts,
    /// `--manage-interfaces`.
    pub manage: bool,
}

pub struct Survey {
    pub progress: Option<Box<Progress>>,
    /// Nothing unless the resource is Down or Disabled.
    pub drained: Option<Condition>,
}

/// The status, reason and message of Drained.
struct Verdict(&'static str, &'static str, String);

pub fn survey(resource: &Resource, knowledge: &Knowledge<'_>, now: Now) -> Survey {
    let Knowledge { index, pod_reads, starts, .. } = knowledge;
    let is_draining = resource.policy.is_draining();
    let pooler = index.pooler_of(resource);
    let mut progress = Progress::default();
    let mut why_hidden = None;
    let mut is_any_unread = false;
    for workload in pooler.into_iter().chain(index.dependents_of(&resource.id)) {
        let name = || workload.id.relative_to(&resource.id.namespace);
        let entry = |phase, (reason, message)| WorkloadProgress {
            name: name(),
            phase,
            reason,
            message,
            ..WorkloadProgress::default()
        };
        match Standing::of(workload, &pod_reads.seen(&workload.id), starts.unfinished(&workload.id), now) {
            _ if !is_draining && workload.is_stopped() => {
                progress.add(entry(Phase::Stopped, why_it_is_stopped(workload, resource, knowledge)))
            }
            Standing::Running | Standing::Starting { .. } if is_draining => {
                let pods_left = workload.id.kind.has_replicas().then_some(workload.replicas);
                progress.add(WorkloadProgress {
                    pods_left,
                    ..entry(Phase::Running, why_it_runs(workload, resource, knowledge))
                });
            }
            Standing::Running | Standing::Gone => {}
            Standing::Unconfirmed { why_hidden: None } => is_any_unread = true,
            Standing::Unconfirmed { why_hidden: Some(why) } => {
                why_hidden.get_or_insert_with(|| format!("{} may still have Pods: {why}", name()));
            }
            // A workload that its owner scales to zero is no news while the resource is Up.
            Standing::Stopping { .. } if !is_draining => {}
            standing => standing.progress(workload, name()).into_iter().for_each(|entry| progress.add(entry)),
        }
    }

    let verdict = match why_hidden {
        _ if progress.running > 0 => Some(Verdict("False", "DependentsRunning", what_is_left(&progress))),
        _ if progress.stopping > 0 => Some(Verdict("False", "DependentsStopping", what_is_left(&progress))),
        _ if knowledge.watches.misses_dependents(resource) => Some(Verdict(
            "Unknown",
            "DependentsHidden",
            "towline cannot watch all the workloads that may depend on it".into(),
        )),
        Some(why) => Some(Verdict("Unknown", "PodsHidden", why)),
        None if is_any_unread => None,
        None => Some(Verdict("True", "NothingLeft", "no dependent has a Pod or an unfinished Job".into())),
    };
    // Until its first read is answered, a new leader leaves the condition as it found it.
    let drained = verdict.map(|verdict| condition(verdict, resource, now.wall)).or_else(|| resource.drained().cloned());
    Survey {
        progress: (progress != Progress::default()).then(|| Box::new(progress)),
        drained: drained.filter(|_| is_draining),
    }
}

fn why_it_runs(workload: &Workload, resource: &Resource, knowledge: &Knowledge<'_>) -> (String, String) {
    // Only a pooler that has no Pod is known to have no session.
    if resource.is_pooled_by(workload) && !resource.policy.is_disabled {
        let why = "the shared pool's pooler may have sessions with the database, and is stopped only while the resource is Disabled";
        return ("Pooler".into(), why.into());
    }
    if let Some(switch) = resource.switched_off(workload, knowledge.manage) {
        return ("DryRun".into(), format!("it is not stopped, because {switch}"));
    }
    match knowledge.held_back.why(&resource.id, &workload.id, Awaited::Stop) {
        Some((rule, why)) => (rule.as_str().into(), format!("it is not stopped: {why}")),
        None if resource.policy.demand == Demand::Run => {
            ("ReasonIgnored".into(), "it is not stopped, because the reason is in dependents.ignoreReasons".into())
        }
        None => (WorkloadProgress::STOP_PENDING.into(), "it is about to be stopped".into()),
    }
}

/// The resource itself is neither Down nor Disabled.
fn why_it_is_stopped(workload: &Workload, resource: &Resource, knowledge: &Knowledge<'_>) -> (String, String) {
    let Knowledge { index, manage, .. } = *knowledge;
    let dependencies: Vec<_> = index.resources_of(&workload.id).collect();
    let decision =
        decide(&DecideInput { workload, dependencies: &dependencies, manage, is_dry_run: false, context: None });
    if dependencies.iter().any(|other| other.policy.is_draining() && decision.stopped_by.contains(&other.id)) {
        return (WorkloadProgress::STOPPED_BY_ANOTHER.into(), "another of its dependencies is Down or Disabled".into());
    }
    if decision.awaits_start {
        return (
            WorkloadProgress::AWAITING_START.into(),
            format!("{AUTOSTART} is false, so it waits for `towline start`"),
        );
    }
    match knowledge.held_back.why(&resource.id, &workload.id, Awaited::Restore) {
        Some((rule, why)) => (rule.as_str().into(), why.into()),
        None => ("RestorePending".into(), "it is yet to be restored".into()),
    }
}

fn what_is_left(progress: &Progress) -> String {
    let named = progress.workloads.iter().take(MOST_NAMES);
    let mut parts: Vec<_> = named.map(|workload| format!("{}: {}", workload.name, workload.message)).collect();
    let more = progress.running + progress.stopping - parts.len() as i64;
    if more > 0 {
        parts.push(format!("and {more} more; see status.progress"));
    }
    parts.join("; ")
}

fn condition(Verdict(status, reason, message): Verdict, resource: &Resource, now: Timestamp) -> Condition {
    let unchanged = resource.drained().filter(|old| old.status == status);
    Condition {
        type_: DRAINED.into(),
        status: status.into(),
        reason: reason.into(),
        message,
        observed_generation: resource.conditions.as_ref().map(|conditions| conditions.generation),
        last_transition_time: match unchanged {
            Some(old) => old.last_transition_time.clone(),
            None => Time(clock::whole_seconds(now)),
        },
    }
}
