//! The status is fresh: it is about the present spec, and the monitor that wrote it is alive.

use super::{
    case::{Case, FollowUp, Objection},
    leases::Liveness,
};
use crate::scaler::cache::resource::Demand;

pub fn spec_has_changed(case: &Case<'_>) -> Option<Objection> {
    if case.demand() != Demand::KeepStopped {
        return None;
    }
    Some(Objection::new("the resource has been changed, and has not been pinged since"))
}

/// An older release's status does not say how long the outage has lasted.
pub fn outage_is_missing(case: &Case<'_>) -> Option<Objection> {
    if case.outage().is_some() || case.resource.policy.is_disabled {
        return None;
    }
    Some(Objection::new(
        "its status has no `outage`: either no monitor has pinged it since an upgrade, or the \
         CustomResourceDefinitions are older than the operator",
    ))
}

pub fn pause_is_over(case: &Case<'_>) -> Option<Objection> {
    if case.context?.now.wall < case.resource.policy.disabled_until? {
        return None;
    }
    Some(Objection::new("the time until which it was Disabled has passed, and no monitor has pinged it since"))
}

pub fn monitor_is_gone(case: &Case<'_>) -> Option<Objection> {
    let context = case.context?;
    let outage = case.outage()?;
    // The gate reads a Lease before the stop, if that has not been done yet.
    let liveness = context.leases.liveness(&outage.monitor)?;
    // Any time that has passed asks a living monitor for a ping now.
    let needed = match liveness {
        Liveness::Leads(term) if term == outage.monitor => return None,
        // With no Lease to go by, only a newer ping shows that the monitor lives.
        Liveness::Hidden if outage.last_failure.0 >= context.asked_since => return None,
        Liveness::Hidden => context.asked_since,
        Liveness::Leads(_) | Liveness::Nobody => outage.since.0,
    };
    let why = "the operator that found it Down is no longer the leader, and no other has pinged it since";
    let read_lease = FollowUp::ReadLease(outage.monitor.clone());
    Some(Objection::new(why).until_failure(&case.resource.id, needed).followed_by(read_lease))
}
