//! The one next write for a workload. Pure. The rules that can hold a stop back have been applied: see `restraint`.

use super::{
    hold::{Hold, Rule},
    lanes::Lane,
    resource::Stance,
};
use crate::{
    api::{Id, names::*},
    cluster::Event,
    workload::{Mark, Workload, keda::ScaledObject},
};

#[derive(Clone, Debug, PartialEq)]
pub struct Dependency {
    pub id: Id,
    pub stance: Stance,
    /// Its state and reason.
    pub verdict: String,
    /// The Service through which this very workload serves it.
    pub served_through: Option<String>,
    /// Why it may not stop this workload now, though it fails.
    pub hold: Option<Hold>,
}

pub struct Facts<'a> {
    pub workload: &'a Workload,
    pub dependencies: &'a [Dependency],
    pub scaled_objects: &'a [&'a ScaledObject],
    /// `--manage-interfaces`.
    pub manage: bool,
    /// The workload is towline.
    pub is_self: bool,
    /// Why its place among the other workloads forbids any stop.
    pub exemption: Option<&'a Hold>,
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
    /// Remove the labels, and leave the count.
    Clear,
    Disown,
    /// These three are about the ScaledObject at this place in the facts.
    Pause(usize),
    Unpause(usize),
    DisownScaledObject(usize),
}

impl Action {
    pub fn lane(&self) -> Lane {
        match self {
            Action::Stop { .. } | Action::Pause(_) | Action::Relabel => Lane::Stops,
            _ => Lane::Others,
        }
    }

    /// The `operation` that the metrics count it under.
    pub fn operation(&self) -> Option<&'static str> {
        match self {
            Action::Stop { .. } => Some("stop"),
            Action::Restore { .. } => Some("restore"),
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
    /// The dependencies that do not hold it, and the rule that says so.
    pub held_back: Vec<(Id, Hold)>,
    /// What is worth telling once, for as long as it lasts.
    pub events: Vec<Event>,
}

impl Decision {
    /// The holds that are the reason why the workload runs.
    pub fn shown_holds(&self, workload: &Workload) -> &[(Id, Hold)] {
        if workload.replicas > 0 && self.holders.is_empty() { &self.held_back } else { &[] }
    }

    /// The value of `stopped-by`.
    pub fn stopped_by(&self, workload: &Workload) -> String {
        let names: Vec<_> = self.holders.iter().map(|id| id.relative_to(&workload.id.namespace)).collect();
        names.join(", ")
    }
}

pub fn decide(facts: &Facts<'_>) -> Decision {
    let Facts { workload, scaled_objects, .. } = *facts;
    let mut decision = Decision::default();
    let counted = counted(facts, &mut decision.held_back);
    let (mark, stopped) = (workload.mark(), workload.is_stopped());
    let named = |dependency: &Dependency| workload.is_stopped_by(&dependency.id);
    let holds = |dependency: &Dependency| match dependency.stance {
        // An outage that could not stop it does not keep it stopped either, unless that outage is what stopped it.
        Stance::Stop if dependency.hold.is_some() => stopped && named(dependency),
        Stance::Stop => stopped || workload.replicas > 0,
        Stance::Keep => stopped,
        Stance::Unsure => stopped && named(dependency),
        Stance::Release | Stance::Aside => false,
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
        let note = format!("Nothing holds it, but {AUTOSTART} is false. Run `towline start {name}`, or scale it");
        decision.events.push(Event::normal("AwaitingStart", note));
    }
    if stopped && mark == Mark::CountLost {
        let note = format!("The label {SAVED_REPLICAS} is missing or is no number above 0. Set it, or scale by hand");
        decision.events.push(Event::warning("CountLost", note));
    }

    let find = |test: fn(&ScaledObject) -> bool| scaled_objects.iter().position(|object| test(object));
    let unpaused = find(|object| !object.is_paused_at_zero());
    let action = if held && workload.replicas > 0 {
        // Between the stop and the pause, KEDA may raise it to a count that is not the owner's.
        let by_keda = workload.ownership.count_writer.as_ref().is_some_and(|writer| writer.contains("keda"));
        match (mark, unpaused) {
            (Mark::Saved(save), _) if workload.has_altered_stop() => Some(Action::Stop { save }),
            (Mark::Saved(_), Some(at)) => Some(Action::Pause(at)),
            (Mark::Saved(save), None) if by_keda => Some(Action::Stop { save }),
            _ => Some(Action::Stop { save: workload.replicas }),
        }
    } else if held {
        let hint = workload.annotations.get(STOPPED_BY);
        let stale = !workload.is_labelled_stopped() || hint != Some(&decision.stopped_by(workload));
        unpaused.map(Action::Pause).or(stale.then_some(Action::Relabel))
    } else if waits {
        workload.has_lost_labels.then_some(Action::Relabel)
    } else if let Some(at) = find(|object| object.saved.is_some()) {
        Some(Action::Unpause(at))
    } else {
        match mark {
            Mark::Saved(replicas) if stopped || workload.has_altered_stop() => Some(Action::Restore { replicas }),
            Mark::CountLost if stopped => None,
            Mark::None if !workload.annotations.contains_key(STOPPED_BY) => None,
            _ => Some(Action::Clear),
        }
    };
    decision.action = action
        .or(workload.ownership.is_held().then_some(Action::Disown))
        .or(find(|object| object.ownership.is_held()).map(Action::DisownScaledObject));
    decision
}

/// The dependencies that may stop this workload. Those that never may, and that matter now, go to `held_back`.
fn counted<'a>(facts: &Facts<'a>, held_back: &mut Vec<(Id, Hold)>) -> Vec<&'a Dependency> {
    if !facts.manage || facts.workload.switch(MANAGED) != Ok(true) {
        return Vec::new();
    }
    let mut counted = Vec::new();
    for dependency in facts.dependencies.iter().filter(|dependency| dependency.stance != Stance::Aside) {
        match exemption(facts, dependency) {
            None => counted.push(dependency),
            // A cycle is a mistake, and is worth knowing of before an outage.
            Some(hold) if dependency.stance == Stance::Stop || hold.rule == Rule::Cycle => {
                held_back.push((dependency.id.clone(), hold));
            }
            Some(_) => {}
        }
    }
    counted
}

/// Why a stop for this dependency could not be undone.
fn exemption(facts: &Facts<'_>, dependency: &Dependency) -> Option<Hold> {
    let workload = facts.workload;
    if facts.is_self {
        return Some(Hold::new(Rule::Exempt, "it is towline itself"));
    }
    if workload.deletes_volumes {
        let why = "its persistentVolumeClaimRetentionPolicy.whenScaled is Delete, so its volumes would be lost";
        return Some(Hold::new(Rule::Exempt, why));
    }
    if let Some(service) = &dependency.served_through {
        let why = format!("pings go to its own Service {service}, so it could never come back");
        return Some(Hold::new(Rule::Exempt, why));
    }
    if let Some(class) = workload.critical_class {
        return Some(Hold::new(Rule::Critical, format!("its priority class is {class}, so the cluster needs it")));
    }
    facts.exemption.cloned()
}

#[cfg(test)]
mod tests;
