//! The outage has lasted, and the endpoint still fails.

use std::time::Duration;

use jiff::Timestamp;

use super::case::{Case, Objection};
use crate::{
    api::{FLAPPING_WINDOW, FailedStep, Outage, Reason, duration, micro_time, names::STOP_AFTER},
    clock,
    scaler::cache::resource::{Demand, DependencyPolicy},
};

/// With no setting, an outage must last this long, or one interval if that is less.
const USUAL_WAIT: Duration = Duration::from_secs(10);

/// Whether a resource asks for a stop, and nothing in its own status excuses it.
pub fn asks_for_stop(demand: Demand, policy: &DependencyPolicy) -> bool {
    demand == Demand::Stop && !awaits_first_success(policy) && !has_login_grace(policy)
}

fn awaits_first_success(policy: &DependencyPolicy) -> bool {
    let is_forced = policy.outage.as_ref().is_some_and(|outage| outage.forced);
    policy.waits_for_first_success && !policy.has_succeeded && !is_forced
}

fn has_login_grace(policy: &DependencyPolicy) -> bool {
    policy.reason == Some(Reason::LoginRejected) && !policy.is_login_grace_over
}

pub fn is_maintenance_only(case: &Case<'_>) -> Option<Objection> {
    let Case { workload, resource, .. } = *case;
    if !resource.policy.is_down {
        return None;
    }
    let setting = match resource.place_in(&resource.policy.maintenance_only, &workload.id) {
        Some(_) => "dependents.maintenanceOnly".into(),
        None if workload.is_maintenance_only() => format!("{STOP_AFTER}: never"),
        None => return None,
    };
    Some(Objection::new(format!("it is stopped only while the resource is Disabled ({setting})")))
}

pub fn never_succeeded(case: &Case<'_>) -> Option<Objection> {
    if !awaits_first_success(&case.resource.policy) {
        return None;
    }
    Some(Objection::new("no ping has succeeded with its present configuration (waitForFirstSuccess)"))
}

pub fn login_is_in_grace(case: &Case<'_>) -> Option<Objection> {
    if !has_login_grace(&case.resource.policy) {
        return None;
    }
    Some(Objection::new("a rejected login stops nothing until loginGracePeriod is over"))
}

pub fn stop_after_is_invalid(case: &Case<'_>) -> Option<Objection> {
    let problem = case.workload.stop_after().err()?;
    Some(Objection::new(format!("{STOP_AFTER} {problem}")))
}

pub fn trust_is_in_grace(case: &Case<'_>) -> Option<Objection> {
    let wait = Wait::of(case)?;
    if wait.is_over || wait.source != Source::Grace {
        return None;
    }
    let grace = duration::format(wait.duration);
    let why = format!("a certificate or host key that is not trusted stops nothing for {grace} (loginGracePeriod)");
    Some(Objection::new(why).until_failure(&case.resource.id, wait.due))
}

pub fn is_too_short(case: &Case<'_>) -> Option<Objection> {
    let wait = Wait::of(case)?;
    let least = duration::format(wait.duration);
    let why = match wait.source {
        _ if wait.is_over => return None,
        Source::Grace => return None,
        Source::StopAfter => format!("the outage has not yet lasted {least} (stopAfter)"),
        Source::Flapping => format!("the resource is Flapping, so the outage must last {least}"),
    };
    Some(Objection::new(why).until_failure(&case.resource.id, wait.due))
}

pub fn is_recovering(case: &Case<'_>) -> Option<Objection> {
    if !case.outage()?.recovering {
        return None;
    }
    Some(Objection::new(match case.resource.policy.reason {
        Some(Reason::ErrorRate) => "the error rate is not seen to be above its limit just now",
        _ => "its last ping succeeded, and the recovery is being confirmed",
    }))
}

/// How long an outage must have lasted to stop one workload.
pub struct Wait {
    pub duration: Duration,
    /// When it will have.
    pub due: Timestamp,
    /// Only a ping that failed at its end shows that.
    is_over: bool,
    source: Source,
}

#[derive(PartialEq)]
enum Source {
    StopAfter,
    Flapping,
    Grace,
}

impl Wait {
    pub fn of(case: &Case<'_>) -> Option<Wait> {
        let Outage { since, last_failure, manual, failed_step, .. } = case.outage()?;
        let policy = &case.resource.policy;
        let plain = match case.stop_after(case.context?.settings) {
            _ if *manual => Duration::ZERO,
            Some(given) => given,
            None => USUAL_WAIT.min(policy.interval),
        };
        let factor = 2u32.saturating_pow(case.resource.stops().doublings(since.0));
        let damped = plain.saturating_mul(factor).min(FLAPPING_WINDOW).max(plain);
        let (duration, source) = match failed_step {
            Some(FailedStep::Trust) if policy.login_grace > damped => (policy.login_grace, Source::Grace),
            _ if damped > plain => (damped, Source::Flapping),
            _ => (plain, Source::StopAfter),
        };
        let due = micro_time(clock::after(since.0, duration)).0;
        Some(Wait { duration, due, is_over: duration.is_zero() || last_failure.0 >= due, source })
    }
}
