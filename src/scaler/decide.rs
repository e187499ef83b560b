//! The one next write for a workload. Pure. The rules that can hold a stop back have been applied: see `restraint`.

use super::{
    cache::resource::Demand,
    checks::blocked::{Blocked, Rule},
    writes::lanes::Lane,
};
use crate::{
    api::{Id, names::*},
    cluster::Event,
    workload::{SavedReplicas, Workload, keda::ScaledObject},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Dependency {
    pub id: Id,
    pub demand: Demand,
    /// Its state and reason.
    pub result: String,
    /// The Service through which this very workload serves it.
    pub served_through: Option<String>,
    /// Why it may not stop this workload now, though it fails.
    pub hold: Option<Blocked>,
}

pub struct DecideInput<'a> {
    pub workload: &'a Workload,
    pub dependencies: &'a [Dependency],
    pub scaled_objects: &'a [&'a ScaledObject],
    /// `--manage-interfaces`.
    pub manage: bool,
    /// Whether to decide as if scaling were on, and the workload had not opted out.
    pub is_dry_run: bool,
    /// The workload is towline.
    pub is_self: bool,
    /// Why its place among the other workloads forbids any stop.
    pub exemption: Option<&'a Blocked>,
    /// Who is behind a zero that was applied server-side, once a dry run has shown that.
    pub applied_zero: Option<AppliedZero>,
    /// KEDA has had its time since its pause ended.
    pub has_keda_settled: bool,
    /// The stored second record is too old to outlast a restore that admission turns into zero.
    pub is_record_behind: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AppliedZero {
    Owners,
    /// Admission turns other counts into zero, or refuses them, so the owner may have asked for more.
    InDoubt,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Save this count and go to zero, in one write.
    Stop {
        save: i32,
    },
    /// Keep it at zero, and bring the labels and `stopped-by` up to date.
    Relabel,
    /// Raise it to this count and remove the labels, in one write.
    Restore {
        replicas: i32,
    },
    /// Raise it to this count, and keep the count in its label until it is seen to run, and KEDA has settled.
    Raise {
        replicas: i32,
    },
    /// Remove the labels, and leave the count.
    Clear,
    /// Find out by a dry run whether a zero that was applied is the owner's.
    CheckZero,
    ReleaseFields,
    /// These three are about the ScaledObject at this place in the facts.
    Pause(usize),
    Unpause(usize),
    ReleaseScaledObjectFields(usize),
}

impl Action {
    pub fn lane(&self) -> Lane {
        match self {
            Action::Stop { .. } | Action::Pause(_) | Action::Relabel => Lane::Stops,
            Action::ReleaseFields => Lane::ReleasingFields,
            _ => Lane::Others,
        }
    }

    pub fn is_restore(&self) -> bool {
        matches!(self, Action::Restore { .. } | Action::Raise { .. })
    }

    /// The `operation` that the metrics count it under.
    pub fn operation(&self) -> Option<&'static str> {
        match self {
            Action::Stop { .. } => Some("stop"),
            Action::Restore { .. } | Action::Raise { .. } => Some("restore"),
            _ => None,
        }
    }
}

#[derive(Debug, Default)]
pub struct Decision {
    pub action: Option<Action>,
    /// The resources that hold it, or are about to.
    pub holders: Vec<Id>,
    /// Nothing holds it, but it waits for `towline start`.
    pub awaits_start: bool,
    /// It is unpaused, and its label stays until KEDA has settled.
    pub awaits_keda: bool,
    /// The dependencies that do not hold it, and the rule that says so.
    pub held_back: Vec<(Id, Blocked)>,
    /// What is worth telling once, for as long as it lasts.
    pub events: Vec<Event>,
}

impl Decision {
    /// The holds that are the reason why the workload runs.
    pub fn shown_holds(&self, workload: &Workload) -> &[(Id, Blocked)] {
        if workload.replicas > 0 && self.holders.is_empty() { &self.held_back } else { &[] }
    }

    /// The value of `stopped-by`.
    pub fn stopped_by(&self, workload: &Workload) -> String {
        let names: Vec<_> = self.holders.iter().map(|id| id.relative_to(&workload.id.namespace)).collect();
        names.join(", ")
    }
}

pub fn decide(input: &DecideInput<'_>) -> Decision {
    let DecideInput { workload, scaled_objects, .. } = *input;
    let mut decision = Decision::default();
    let counted = counted(input, &mut decision.held_back);
    let (mark, stopped) = (workload.saved_replicas(), workload.is_stopped());
    let named = |dependency: &Dependency| workload.is_stopped_by(&dependency.id);
    let holds = |dependency: &Dependency| match dependency.demand {
        // An outage that could not stop it does not keep it stopped either, unless that outage is what stopped it.
        Demand::Stop if dependency.hold.is_some() => stopped && named(dependency),
        Demand::Stop => stopped || workload.replicas > 0,
        Demand::KeepStopped => stopped,
        Demand::Unknown => stopped && named(dependency),
        Demand::Run | Demand::Unmanaged => false,
    };
    for dependency in &counted {
        if holds(dependency) {
            decision.holders.push(dependency.id.clone());
        } else if let Some(hold) = dependency.hold.as_ref().filter(|_| stopped || workload.replicas > 0) {
            decision.held_back.push((dependency.id.clone(), hold.clone()));
        }
    }
    let held = !decision.holders.is_empty();

    // It waits to be started only if what stopped it is still a dependency, as far as `stopped-by` can tell.
    let waits = stopped
        && !held
        && workload.switch(AUTOSTART) == Ok(false)
        && counted.iter().any(|dependency| named(dependency) || workload.stopped_by().next().is_none());
    decision.awaits_start = waits;
    if waits {
        let name = workload.id.relative_to(&workload.id.namespace);
        let note = format!(
            "Its dependencies have recovered, but {AUTOSTART} is false. Run `towline start {name}`, or scale it"
        );
        decision.events.push(Event::normal("AwaitingStart", note));
    }
    if stopped && mark == SavedReplicas::CountLost {
        let note = format!("The label {SAVED_REPLICAS} is missing or is no number above 0. Set it, or scale by hand");
        decision.events.push(Event::warning("CountLost", note));
    }

    let is_owners_zero = workload.zero_applier().is_some() && input.applied_zero == Some(AppliedZero::Owners);
    let action = if workload.zero_applier().is_some() && input.applied_zero.is_none() {
        Some(Action::CheckZero)
    } else if is_owners_zero {
        // KEDA is unpaused only when the labels are gone, since a count that it then sets would be taken for a new one.
        Some(Action::Clear)
    } else if held {
        keep_stopped(input, &decision)
    } else if waits {
        workload.has_lost_labels.then_some(Action::Relabel)
    } else {
        decision.awaits_keda = is_guarded_from_keda(input) && paused_by_towline(input).is_none();
        let_go(input)
    };
    // While towline is the count's manager, the API server names whoever changes it.
    let releases_fields = workload.ownership.is_held() && !decision.awaits_keda;
    let owned_scaled_object = scaled_objects.iter().position(|object| object.ownership.is_held());
    decision.action = action
        .or(releases_fields.then_some(Action::ReleaseFields))
        .or(owned_scaled_object.map(Action::ReleaseScaledObjectFields));
    decision
}

/// The next step to zero, with the right labels and KEDA paused.
fn keep_stopped(input: &DecideInput<'_>, decision: &Decision) -> Option<Action> {
    let DecideInput { workload, scaled_objects, .. } = *input;
    let unpaused = scaled_objects.iter().position(|object| !object.is_paused_at_zero());
    if workload.replicas == 0 {
        let hint = workload.annotations.get(STOPPED_BY);
        let stale = !workload.is_labelled_stopped() || hint != Some(&decision.stopped_by(workload));
        return unpaused.map(Action::Pause).or(stale.then_some(Action::Relabel));
    }
    Some(match (workload.saved_replicas(), unpaused) {
        (SavedReplicas::Count(save), _) if workload.has_altered_stop() => Action::Stop { save },
        (SavedReplicas::Count(_), Some(at)) => Action::Pause(at),
        (SavedReplicas::Count(save), None) if workload.has_kedas_count(save, !scaled_objects.is_empty()) => {
            Action::Stop { save }
        }
        _ => Action::Stop { save: workload.replicas },
    })
}

/// The next step to the saved count, with no labels and KEDA unpaused.
fn let_go(input: &DecideInput<'_>) -> Option<Action> {
    let workload = input.workload;
    let has_keda = input.scaled_objects.iter().any(|object| object.will_autoscale());
    let is_guarded = is_guarded_from_keda(input);
    match (workload.saved_replicas(), paused_by_towline(input)) {
        (SavedReplicas::Count(replicas), _) if is_guarded && workload.is_below(replicas, has_keda) => {
            Some(Action::Raise { replicas })
        }
        (_, Some(at)) => Some(Action::Unpause(at)),
        (SavedReplicas::Count(replicas), _) if workload.is_below(replicas, has_keda) => {
            Some(if input.is_record_behind { Action::Raise { replicas } } else { Action::Restore { replicas } })
        }
        _ if is_guarded => None,
        (SavedReplicas::CountLost, _) if workload.is_stopped() => None,
        (SavedReplicas::None, _) if !workload.annotations.contains_key(STOPPED_BY) => None,
        _ => Some(Action::Clear),
    }
}

fn paused_by_towline(input: &DecideInput<'_>) -> Option<usize> {
    input.scaled_objects.iter().position(|object| object.saved.is_some())
}

/// Whether the saved count must stay in its label, because KEDA may yet write a lower one.
fn is_guarded_from_keda(input: &DecideInput<'_>) -> bool {
    matches!(input.workload.saved_replicas(), SavedReplicas::Count(_))
        && input.scaled_objects.iter().any(|object| object.will_autoscale())
        && (paused_by_towline(input).is_some() || !input.has_keda_settled)
}

/// The dependencies that may stop this workload. Those that never may, and that matter now, go to `held_back`.
fn counted<'a>(input: &DecideInput<'a>, held_back: &mut Vec<(Id, Blocked)>) -> Vec<&'a Dependency> {
    let is_on = input.manage && input.workload.switch(MANAGED) == Ok(true);
    if !is_on && !input.is_dry_run {
        return Vec::new();
    }
    let mut counted = Vec::new();
    for dependency in input.dependencies.iter().filter(|dependency| dependency.demand != Demand::Unmanaged) {
        match exemption(input, dependency) {
            None => counted.push(dependency),
            // A cycle is a mistake, and is worth knowing of before an outage.
            Some(hold) if dependency.demand == Demand::Stop || hold.rule == Rule::Cycle => {
                held_back.push((dependency.id.clone(), hold));
            }
            Some(_) => {}
        }
    }
    counted
}

/// Why a stop for this dependency could not be undone.
fn exemption(input: &DecideInput<'_>, dependency: &Dependency) -> Option<Blocked> {
    let workload = input.workload;
    if input.is_self {
        return Some(Blocked::new(Rule::Exempt, "it is towline itself"));
    }
    if workload.deletes_volumes {
        let why = "its persistentVolumeClaimRetentionPolicy.whenScaled is Delete, so its volumes would be lost";
        return Some(Blocked::new(Rule::Exempt, why));
    }
    if let Some(service) = &dependency.served_through {
        let why = format!("pings go to its own Service {service}, so it could never come back");
        return Some(Blocked::new(Rule::Exempt, why));
    }
    if let Some(class) = workload.critical_class {
        return Some(Blocked::new(Rule::Critical, format!("its priority class is {class}, so the cluster needs it")));
    }
    input.exemption.cloned()
}

#[cfg(test)]
mod tests;
