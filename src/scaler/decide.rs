//! Whether a workload should be stopped or should run, and for which of its dependencies. Pure.

use super::{
    cache::resource::{Demand, Resource},
    checks::{self, Blocked, Case, CheckContext, Effect, Rule},
};
use crate::{
    api::{Id, Reason, names::*},
    cluster::Event,
    workload::{SavedReplicas, Workload, plan::Goal},
};

pub struct DecideInput<'a> {
    pub workload: &'a Workload,
    pub dependencies: &'a [&'a Resource],
    /// `--manage-interfaces`.
    pub manage: bool,
    /// Whether to decide as if scaling were on, and the workload had not opted out.
    pub is_dry_run: bool,
    /// A command has none.
    pub context: Option<&'a CheckContext<'a>>,
}

#[derive(Debug, Default)]
pub struct Decision {
    /// The resources that keep it stopped, or are about to.
    pub stopped_by: Vec<Id>,
    /// Nothing keeps it stopped, but it waits for `towline start`.
    pub awaits_start: bool,
    /// The dependencies that do not stop it, and the check that says so.
    pub held_back: Vec<(Id, Blocked)>,
    /// It runs, and the write of its stop must wait.
    pub is_postponed: bool,
    /// What is worth telling once, for as long as it lasts.
    pub events: Vec<Event>,
}

impl Decision {
    pub fn goal(&self, workload: &Workload) -> Goal {
        if !self.stopped_by.is_empty() {
            let names: Vec<_> = self.stopped_by.iter().map(|id| id.relative_to(&workload.id.namespace)).collect();
            Goal::Stop { stopped_by: names.join(", ") }
        } else if self.awaits_start {
            Goal::AwaitStart
        } else {
            Goal::Restore
        }
    }

    /// The checks that are the reason why the workload runs.
    pub fn shown(&self, workload: &Workload) -> &[(Id, Blocked)] {
        let keeps_running = workload.is_running() && (self.stopped_by.is_empty() || self.is_postponed);
        if keeps_running { &self.held_back } else { &[] }
    }
}

pub fn decide(input: &DecideInput<'_>) -> Decision {
    let DecideInput { workload, is_dry_run, context, .. } = *input;
    let is_on = |resource: &&&Resource| is_dry_run || (input.manage && !resource.has_opt_out_of(workload));
    let mut decision = Decision::default();
    // Whether what stopped it is still a dependency, as far as `stopped-by` can tell.
    let mut has_its_cause = false;
    for &resource in input.dependencies.iter().filter(is_on) {
        let case = Case { workload, resource, is_dry_run, context };
        if case.demand() == Demand::Unmanaged {
            continue;
        }
        let blocked = checks::run(&case);
        let effect = blocked.as_ref().map(|blocked| blocked.effect);
        if effect != Some(Effect::Exempts) && workload.is_stopped() {
            has_its_cause |= workload.is_stopped_by(&resource.id) || workload.stopped_by().next().is_none();
        }
        let keeps_stopped = keeps_stopped(&case, effect);
        if keeps_stopped {
            decision.stopped_by.push(resource.id.clone());
        }
        if let Some(blocked) = blocked
            && is_worth_telling(&case, &blocked, keeps_stopped)
        {
            decision.is_postponed |= blocked.effect == Effect::Postpones;
            decision.held_back.push((resource.id.clone(), blocked));
        }
    }

    decision.awaits_start = has_its_cause && decision.stopped_by.is_empty() && workload.switch(AUTOSTART) == Ok(false);
    if decision.awaits_start {
        let name = workload.id.relative_to(&workload.id.namespace);
        let note = format!(
            "Its dependencies have recovered, but {AUTOSTART} is false. Run `towline start {name}`, or scale it"
        );
        decision.events.push(Event::normal("AwaitingStart", note));
    }
    if workload.is_stopped() && workload.saved_replicas() == SavedReplicas::CountLost {
        let note = format!("The label {SAVED_REPLICAS} is missing or is no number above 0. Set it, or scale by hand");
        decision.events.push(Event::warning("CountLost", note));
    }
    decision
}

/// Whether this dependency wants the workload stopped. `effect` is that of the check that objects, if one does.
fn keeps_stopped(case: &Case<'_>, effect: Option<Effect>) -> bool {
    let workload = case.workload;
    match (case.demand(), effect) {
        (Demand::Run | Demand::Unmanaged, _) | (_, Some(Effect::Exempts)) => false,
        // An outage that could not stop it does not keep it stopped either, unless that outage is what stopped it.
        (Demand::Unknown, _) | (_, Some(Effect::Discounts | Effect::ExplainsUnknown)) => {
            workload.is_stopped() && workload.is_stopped_by(&case.resource.id)
        }
        (_, Some(Effect::StopsNothingNew)) => workload.is_stopped(),
        (_, Some(Effect::Postpones) | None) => workload.is_stopped() || workload.is_running(),
    }
}

fn is_worth_telling(case: &Case<'_>, blocked: &Blocked, keeps_stopped: bool) -> bool {
    let workload = case.workload;
    match blocked.effect {
        // A cycle is a mistake, and is worth knowing of before an outage.
        Effect::Exempts => {
            let is_failing = matches!(case.demand(), Demand::Stop | Demand::KeepStopped);
            blocked.rule == Rule::Cycle || is_failing || case.resource.policy.reason == Some(Reason::LocalFault)
        }
        Effect::Postpones => workload.is_running(),
        _ => !keeps_stopped && (workload.is_running() || workload.is_stopped()),
    }
}

#[cfg(test)]
mod tests;
