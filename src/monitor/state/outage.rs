//! Keeps `status.outage`, and changes it only when a stop could depend on the change. Pure.

use jiff::Timestamp;

use crate::{
    api::{FailedStep, LeaseTerm, Outage, Reason, Stops, micro_time},
    monitor::spec::plan::{Job, Request},
    ping::Outcome,
};

/// Why a failure stops nothing, or nothing yet. A wait counts only failures that have the same excuse, or none.
#[derive(Clone, Copy, PartialEq)]
pub enum Excuse {
    Ignored,
    LoginGrace,
    TrustGrace,
}

impl Excuse {
    pub fn of(reason: Reason, step: Option<FailedStep>, job: &Job) -> Option<Excuse> {
        match reason {
            _ if job.ignored_reasons.contains(&reason) => Some(Excuse::Ignored),
            _ if job.login_grace.is_zero() => None,
            Reason::LoginRejected => Some(Excuse::LoginGrace),
            _ if step == Some(FailedStep::Trust) => Some(Excuse::TrustGrace),
            _ => None,
        }
    }
}

/// The latest failed pings that have the same excuse.
#[derive(Clone, Copy)]
pub struct Failing {
    /// When the first of them began.
    pub since: Timestamp,
    pub excuse: Option<Excuse>,
}

/// A ping that failed while the resource is Down.
pub struct Failure<'a> {
    /// When the outage began, as far as its wait goes.
    pub since: Timestamp,
    pub ended: Timestamp,
    pub outcome: &'a Outcome,
    /// The manual ping that it answers.
    pub request: Option<&'a Request>,
    /// Whether status is being written anyway.
    pub is_news: bool,
}

/// The time from which a failed ping is needed, if the scaler is waiting for one.
pub fn wanted_from(outage: &Outage, stops: &Stops, term: &LeaseTerm) -> Option<Timestamp> {
    let at = stops.confirm_at.as_ref()?.0;
    (outage.last_failure.0 < at || outage.monitor != *term).then_some(at)
}

pub fn after_failure(before: Option<&Outage>, failure: &Failure<'_>, stops: &Stops, term: &LeaseTerm) -> Outage {
    let renewed = Outage {
        since: micro_time(failure.since),
        last_failure: micro_time(failure.ended),
        recovering: false,
        manual: failure.request.is_some() || before.is_some_and(|before| before.manual),
        forced: failure.request.is_some_and(|request| request.force) || before.is_some_and(|before| before.forced),
        failed_step: failure.outcome.cause.step(),
        hung_up: failure.outcome.hung_up,
        monitor: term.clone(),
    };
    let Some(before) = before else { return renewed };
    let is_wanted = wanted_from(before, stops, term).is_some_and(|at| at <= failure.ended);
    let must_write = failure.is_news || failure.request.is_some() || before.recovering || is_wanted;
    if must_write { renewed } else { before.clone() }
}
