//! What would be stopped where scaling is switched off. Pure.
//!
//! The rules and the decision are those of a real stop, run once more with every switch on. Only the second opinion is
//! left out, since that adds a container to a Pod.

use super::hold::{Hold, Rule};
use crate::{
    api::{Id, names::MANAGED},
    cluster::Event,
    scaler::{
        cache::{index::Index, resource::Stance},
        decide::{Dependency, Facts, decide},
    },
    workload::{Workload, WorkloadKind},
};

#[derive(Default)]
pub struct DryRun {
    /// For each dependency that scales nothing: that it would stop the workload, or the rule that would keep it running.
    pub holds: Vec<(Id, Hold)>,
    /// Present while it would be stopped.
    pub event: Option<Event>,
}

/// Why this dependency stops nothing, whatever its state. `manage` is `--manage-interfaces`.
pub fn switched_off(workload: &Workload, dependency: &Dependency, manage: bool) -> Option<String> {
    if !manage {
        Some("the operator runs with manageInterfaces=false".into())
    } else if workload.switch(MANAGED) != Ok(true) {
        Some(format!("it has opted out with {MANAGED}"))
    } else if dependency.stance == Stance::Aside {
        Some(format!("{} has dependents.manage: false", dependency.id.relative_to(&workload.id.namespace)))
    } else {
        None
    }
}

/// The failing dependencies of a running workload that are switched off, as they would be if they were on.
pub fn as_if_on(workload: &Workload, dependencies: &[Dependency], manage: bool, index: &Index) -> Vec<Dependency> {
    let switch_on = |dependency: &Dependency| {
        let stance = index.resource(&dependency.id)?.terms.stance_if_managed;
        if workload.replicas == 0 || (stance != Stance::Stop && dependency.hold.is_none()) {
            return None;
        }
        switched_off(workload, dependency, manage).map(|_| Dependency { stance, ..dependency.clone() })
    };
    dependencies.iter().filter_map(switch_on).collect()
}

impl DryRun {
    /// `real` are the facts as they are. `rehearsed` are from [`as_if_on`], after the rules have been applied.
    pub fn new(real: &Facts<'_>, rehearsed: &[Dependency], exemption: Option<&Hold>) -> DryRun {
        if rehearsed.is_empty() {
            return DryRun::default();
        }
        let workload = real.workload;
        let decision = decide(&Facts { dependencies: rehearsed, exemption, is_dry_run: true, ..*real });
        let mut holds = decision.held_back;
        let mut causes = Vec::new();
        for dependency in real.dependencies.iter().filter(|dependency| decision.holders.contains(&dependency.id)) {
            let switch = switched_off(workload, dependency, real.manage).unwrap_or_default();
            let name = dependency.id.relative_to(&workload.id.namespace);
            causes.push(format!("{name} is {}, but {switch}", dependency.verdict));
            holds.push((dependency.id.clone(), Hold::new(Rule::WouldStop, format!("it would be, but {switch}"))));
        }
        let action = if workload.id.kind == WorkloadKind::CronJob { "suspended" } else { "scaled to 0" };
        let note = || format!("Dry run: it would be {action} because {}", causes.join("; and "));
        DryRun { holds, event: (!causes.is_empty()).then(|| Event::normal(Rule::WouldStop.as_str(), note())) }
    }
}
