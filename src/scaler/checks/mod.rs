//! Down is an observation, and a stop is a decision. These are the rules between the two. Each is a pure function that
//! gives the reason to leave a workload running, if it has one. None of them delays a restore.

pub mod blocked;
mod chain;
pub mod dry_run;
mod freshness;
mod lasted;
pub mod opinion;

use blocked::{Blocked, Rule};
pub use chain::Starts;
pub use freshness::{Leases, Liveness};
use jiff::Timestamp;
use opinion::Opinions;

use super::{
    Settings,
    cache::{
        index::Index,
        resource::{Demand, Resource},
        topology::Topology,
        watches::Watches,
    },
    decide::Dependency,
};
use crate::{api::names::STOP_AFTER, clock::Now, workload::Workload};

/// All that the rules read.
pub struct CheckContext<'a> {
    pub now: Now,
    pub settings: &'a Settings,
    pub index: &'a Index,
    pub topology: &'a Topology,
    pub starts: &'a Starts,
    pub leases: &'a Leases,
    pub watches: &'a Watches,
    /// This workload's second opinions, if any are to be asked for.
    pub opinions: Option<&'a Opinions>,
    /// Since when a dependency has asked for this workload's stop.
    pub asked_since: Timestamp,
}

/// Sets the hold of a dependency that asks for a stop.
pub fn apply(dependency: &mut Dependency, workload: &Workload, context: &CheckContext<'_>) {
    let Some(resource) = context.index.resource(&dependency.id).filter(|_| dependency.demand == Demand::Stop) else {
        return;
    };
    // An older release's status does not say how long the outage has lasted.
    if resource.policy.outage.is_none() && !resource.policy.is_disabled {
        dependency.demand = Demand::KeepStopped;
        dependency.hold = Some(freshness::no_outage_record());
        return;
    }
    if resource.policy.disabled_until.is_some_and(|until| until <= context.now.wall) {
        dependency.demand = Demand::KeepStopped;
        dependency.hold = Some(freshness::pause_is_over());
        return;
    }
    dependency.hold = check(resource, workload, context).err();
}

fn check(resource: &Resource, workload: &Workload, context: &CheckContext<'_>) -> Result<(), Blocked> {
    let own_wait = workload
        .stop_after()
        .map_err(|problem| Blocked::new(Rule::InvalidSetting, format!("{STOP_AFTER} {problem}")))?;
    let Some(outage) = &resource.policy.outage else { return can_be_undone(workload, context) };
    let wait =
        lasted::Wait::of(resource, outage, own_wait.or(resource.policy.stop_after).or(context.settings.stop_after));
    if workload.is_stopped() {
        return wait.check(resource, outage);
    }
    can_be_undone(workload, context)?;
    wait.check(resource, outage)?;
    lasted::still_failing(outage)?;
    freshness::check(resource, outage, context.leases, context.asked_since)?;
    if !outage.manual {
        chain::check(resource, &wait, context)?;
    }
    context.opinions.map_or(Ok(()), |opinions| opinions.check(resource, workload))
}

fn can_be_undone(workload: &Workload, context: &CheckContext<'_>) -> Result<(), Blocked> {
    if workload.replicas > 0 && !context.watches.shows_surroundings(&workload.id) {
        let why = "towline cannot watch the Services or ScaledObjects of its namespace, so a stop might be for good";
        return Err(Blocked::new(Rule::StaleStatus, why));
    }
    rollout(workload)
}

/// From zero, Kubernetes raises only the newest revision.
fn rollout(workload: &Workload) -> Result<(), Blocked> {
    if workload.pods.has_older_revision {
        let why = "Pods of an older revision still serve, and a restore would not bring them back. It is stopped once \
                   the rollout ends";
        return Err(Blocked::new(Rule::Rollout, why));
    }
    Ok(())
}
