//! What would be stopped where scaling is switched off: the same decision once more, with every switch on. Pure.

use super::{
    cache::resource::{Demand, Resource},
    checks::{Blocked, Effect, Objection, Rule},
    decide::{DecideInput, decide},
};
use crate::{
    api::{Id, Reason},
    cluster::Event,
    workload::wording,
};

#[derive(Default)]
pub struct DryRun {
    /// For each dependency that scales nothing: that it would stop the workload, or the check that would object.
    pub held_back: Vec<(Id, Blocked)>,
    /// Present while it would be stopped.
    pub event: Option<Event>,
}

fn is_failing(resource: &Resource) -> bool {
    match resource.policy.demand_if_managed {
        Demand::Stop | Demand::KeepStopped => true,
        Demand::Unknown => resource.policy.reason == Some(Reason::LocalFault),
        Demand::Run | Demand::Unmanaged => false,
    }
}

impl DryRun {
    /// `real` is the input of the real decision.
    pub fn new(real: &DecideInput<'_>) -> DryRun {
        let workload = real.workload;
        let mut dry_run_dependencies = real.dependencies.to_vec();
        dry_run_dependencies
            .retain(|resource| is_failing(resource) && resource.switched_off(workload, real.manage).is_some());
        if dry_run_dependencies.is_empty() || !workload.is_running() {
            return DryRun::default();
        }
        let decision = decide(&DecideInput { dependencies: &dry_run_dependencies, is_dry_run: true, ..*real });
        let mut held_back = decision.held_back;
        let mut causes = Vec::new();
        for resource in dry_run_dependencies.iter().filter(|resource| decision.stopped_by.contains(&resource.id)) {
            let switch = resource.switched_off(workload, real.manage).unwrap_or_default();
            let name = resource.id.relative_to(&workload.id.namespace);
            causes.push(format!("{name} is {}, but {switch}", resource.policy.result));
            let objection = Objection::new(format!("it would be, but {switch}"));
            held_back
                .push((resource.id.clone(), Blocked { rule: Rule::WouldStop, effect: Effect::Exempts, objection }));
        }
        if causes.is_empty() {
            return DryRun { held_back, event: None };
        }
        let note = format!("Dry run: {} because {}", wording::would_be_stopped(workload), causes.join("; and "));
        DryRun { held_back, event: Some(Event::normal(Rule::WouldStop.as_str(), note)) }
    }
}
