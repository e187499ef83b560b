//! The Events that tell of the scaler's writes, and of those that it holds back.

use crate::{
    api::{
        Id, RestoreOptions, duration,
        names::{DEPENDS_ON, MANAGED, RESTORED_TO},
    },
    cluster::{Error, Event},
    scaler::{
        cache::{index::Index, resource::Resource},
        checks::opinion::Question,
        decide::Decision,
        drain::phase::{self, READY_WITHIN},
    },
    workload::{SavedReplicas, Workload, plan::Plan, step::Action, wording},
};

pub const STOP_STUCK: &str = "StopStuck";

/// What to say once a write has been made. `causes` are the resources that the workload is stopped for.
pub fn of_write(action: Action, workload: &Workload, causes: &[&Resource], plan: &Plan) -> Option<Event> {
    match action {
        Action::Stop { .. } => {
            let describe = |cause: &&Resource| {
                format!("{} is {}", cause.id.relative_to(&workload.id.namespace), cause.policy.result)
            };
            let causes: Vec<_> = causes.iter().map(describe).collect();
            let done = wording::stopped(workload);
            let again = match workload.saved_replicas() {
                SavedReplicas::None => String::new(),
                _ if workload.ownership.owns_count || workload.is_in_steps() => String::new(),
                _ => format!(" again, after {} started it", named(workload.ownership.count_writer.as_deref())),
            };
            let rollout = match workload.pods.has_older_revision {
                true => ". Its rollout had not ended, so it will return on the newest revision",
                false => "",
            };
            Some(Event::warning("Stopped", format!("{done}{again}, because {}{rollout}", causes.join(" and "))))
        }
        Action::Restore { replicas } | Action::Raise { replicas } => {
            let mut note = format!("{}, because no dependency is down any more", wording::restored(workload, replicas));
            if let Some(missed_run) = wording::missed_run(workload) {
                note += &format!(". {missed_run}");
            }
            if plan.are_steps_refused() {
                note += ". It is not restored in steps, because an admission webhook or policy refuses or alters a step's count";
            }
            Some(Event { warning: plan.are_steps_refused(), ..Event::normal("Restored", note) })
        }
        Action::Advance { to, saved } if to > workload.replicas => {
            let note =
                format!("Scaled from {} to {to}, as a step towards {saved} (dependents.restore)", workload.replicas);
            Some(Event::normal("RestoreStep", note))
        }
        Action::Clear if has_left_steps(workload) => {
            let SavedReplicas::Count(saved) = workload.saved_replicas() else { return None };
            let writer = named(workload.ownership.count_writer.as_deref());
            let note = format!(
                "{writer} set its count to {}, which ends the steps of its restore. The saved count was {saved}",
                workload.replicas
            );
            Some(Event::normal("StepsEnded", note))
        }
        Action::Clear => {
            Some(Event::warning("LeftAtZero", wording::stopped_by_apply(workload, workload.zero_applier()?)))
        }
        Action::Relabel if workload.has_lost_labels => {
            let note = format!(
                "Its labels were removed while it was stopped, and are put back: the saved count is {}. To keep it at 0 \
                 after recovery, run `towline forget`",
                workload.wanted_replicas()
            );
            Some(Event::warning("LabelsRestored", note))
        }
        _ => None,
    }
}

fn has_left_steps(workload: &Workload) -> bool {
    let is_rescaled = workload.annotations.contains_key(RESTORED_TO) && workload.ownership.is_anothers_choice();
    is_rescaled || workload.is_zeroed_in_steps(false)
}

pub fn ready(workload: &Workload) -> Event {
    Event::normal("Ready", format!("Its restore is over: {}", phase::readiness(workload)))
}

pub fn not_ready(workload: &Workload) -> Event {
    let note = format!(
        "It is not ready {} after its restore: {}. See its Pods' Events and logs",
        duration::format(READY_WITHIN),
        phase::readiness(workload)
    );
    Event::warning("NotReady", note)
}

pub fn step_timed_out(workload: &Workload, resource: &Id, options: &RestoreOptions) -> Event {
    let note = format!(
        "It is not ready after {} (stepTimeout), so {} takes its next step all the same: {}",
        duration::format(options.step_timeout.0),
        resource.relative_to(&workload.id.namespace),
        phase::readiness(workload)
    );
    Event::warning("StepTimeout", note)
}

/// Its Pods will not end without a person.
pub fn stop_stuck(why: &str) -> Event {
    Event::warning(STOP_STUCK, format!("It is scaled to 0, and is not gone: {why}"))
}

/// What is true of the workload for as long as the decision stays the same.
pub fn lasting(workload: &Workload, decision: &Decision, plan: &Plan) -> Vec<Event> {
    let mut events = decision.events.clone();
    if let Some(applier) = plan.doubtful_applier(workload) {
        let note = format!(
            "{applier} applied a count during the outage. An admission policy changes every count to 0, so towline cannot \
             tell what was asked for, and will restore it. To keep it at 0 after recovery, run `towline forget`"
        );
        events.push(Event::normal("StillSaved", note));
    }
    for (id, blocked) in decision.shown(workload) {
        events.extend(blocked.event(&id.relative_to(&workload.id.namespace)));
    }
    events
}

/// `index` still has the workload as it was. An annotation is easily lost, and then nothing protects the workload.
pub fn dependencies_removed(new: &Workload, index: &Index) -> Option<Event> {
    let old = index.workload(&new.id).filter(|old| old.uid == new.uid)?;
    if old.annotations.get(DEPENDS_ON)? == new.annotations.get(DEPENDS_ON).map_or("", String::as_str) {
        return None;
    }
    let left = index.resolve(new).0;
    let mut lost = index.resolve(old).0;
    lost.retain(|dependency| left.iter().all(|other| other.id != dependency.id));
    let names: Vec<_> = lost.iter().take(8).map(|dependency| dependency.id.relative_to(&new.id.namespace)).collect();
    let note = format!(
        "It no longer depends on {}, because its annotation {DEPENDS_ON} changed. `kubectl rollout undo` can do that; \
         a workload that is listed in the resource's spec.dependents.workloads keeps its dependency",
        names.join(", ")
    );
    (!lost.is_empty()).then(|| Event::warning("DependencyRemoved", note))
}

pub fn no_second_opinion(question: &Question, why: &str) -> Event {
    let name = question.resource.relative_to(&question.workload.namespace);
    Event::warning("NoSecondOpinion", format!("No Pod could try {name} too, so towline's own result stands: {why}"))
}

pub fn contested(writer: Option<&str>) -> Event {
    let note = format!(
        "{} keeps starting this workload or removing its labels during the outage, so towline now waits longer each \
         time before it stops it again. Have that controller leave the replica count alone, or set {MANAGED} to \"false\"",
        named(writer)
    );
    Event::warning("Contested", note)
}

pub fn altered(action: Action, stored: i32) -> Event {
    let sent = action.restores().unwrap_or_default();
    let note = format!(
        "towline asked for {sent} replicas, but the API server stored {stored}: an admission webhook or policy changes \
         the count. The saved count is kept, and the update is being retried"
    );
    Event::warning("ScaleFailed", note)
}

pub fn record_too_old(count: i32) -> Event {
    let note = format!(
        "Its labels were removed and it changed more than once while towline could not see it, so its owner may have \
         set the 0, and it stays at 0. If it should run, scale it: the saved count was {count}"
    );
    Event::warning("LeftAtZero", note)
}

pub fn scale_failed(error: &Error) -> Event {
    Event::warning("ScaleFailed", format!("The update failed, and is being retried: {error}"))
}

fn named(writer: Option<&str>) -> &str {
    writer.unwrap_or("another controller")
}

pub fn no_backup() -> Event {
    let note = "It is stopped with no backup of its count, because the ConfigMaps of saved counts cannot be written. The \
                count is in its label, and is lost if that is removed while no operator runs. The operator's log says why";
    Event::warning("NoBackup", note)
}
