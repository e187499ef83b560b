//! What would be stopped where scaling is switched off. Pure.
//!
//! The rules and the decision are those of a real stop, run once more with every switch on. Only the second opinion is
//! left out, since that adds a container to a Pod.

use super::blocked::{Blocked, Rule};
use crate::{
    api::{Id, names::MANAGED},
    cluster::Event,
    scaler::{
        cache::{index::Index, resource::Demand},
        decide::{DecideInput, Dependency, decide},
    },
    workload::{Workload, WorkloadKind},
};

#[derive(Default)]
pub struct DryRun {
    /// For each dependency that scales nothing: that it would stop the workload, or the rule that would keep it running.
    pub holds: Vec<(Id, Blocked)>,
    /// Present while it would be stopped.
    pub event: Option<Event>,
}

/// Why this dependency stops nothing, whatever its state. `manage` is `--manage-interfaces`.
pub fn switched_off(workload: &Workload, dependency: &Dependency, manage: bool) -> Option<String> {
    if !manage {
        Some("the operator runs with manageInterfaces=false".into())
    } else if workload.switch(MANAGED) != Ok(true) {
        Some(format!("it has opted out with {MANAGED}"))
    } else if dependency.demand == Demand::Unmanaged {
        Some(format!("{} has dependents.manage: false", dependency.id.relative_to(&workload.id.namespace)))
    } else {
        None
    }
}

/// The failing dependencies of a running workload that are switched off, as they would be if they were on.
pub fn dry_run_dependencies(
    workload: &Workload,
    dependencies: &[Dependency],
    manage: bool,
    index: &Index,
) -> Vec<Dependency> {
    let switch_on = |dependency: &Dependency| {
        let demand = index.resource(&dependency.id)?.policy.demand_if_managed;
        if workload.replicas == 0 || (demand != Demand::Stop && dependency.hold.is_none()) {
            return None;
        }
        switched_off(workload, dependency, manage).map(|_| Dependency { demand, ..dependency.clone() })
    };
    dependencies.iter().filter_map(switch_on).collect()
}

impl DryRun {
    /// `real` are the facts as they are. `dry_run_dependencies` are from [`dry_run_dependencies`], after the rules have been applied.
    pub fn new(real: &DecideInput<'_>, dry_run_dependencies: &[Dependency], exemption: Option<&Blocked>) -> DryRun {
        if dry_run_dependencies.is_empty() {
            return DryRun::default();
        }
        let workload = real.workload;
        let decision =
            decide(&DecideInput { dependencies: dry_run_dependencies, exemption, is_dry_run: true, ..*real });
        let mut holds = decision.held_back;
        let mut causes = Vec::new();
        for dependency in real.dependencies.iter().filter(|dependency| decision.holders.contains(&dependency.id)) {
            let switch = switched_off(workload, dependency, real.manage).unwrap_or_default();
            let name = dependency.id.relative_to(&workload.id.namespace);
            causes.push(format!("{name} is {}, but {switch}", dependency.result));
            holds.push((dependency.id.clone(), Blocked::new(Rule::WouldStop, format!("it would be, but {switch}"))));
        }
        let action = if workload.id.kind == WorkloadKind::CronJob { "suspended" } else { "scaled to 0" };
        let note = || format!("Dry run: it would be {action} because {}", causes.join("; and "));
        DryRun { holds, event: (!causes.is_empty()).then(|| Event::normal(Rule::WouldStop.as_str(), note())) }
    }
}
