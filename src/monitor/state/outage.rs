//! Keeps `status.outage`, and changes it only when a stop could depend on the change. Pure.

use jiff::Timestamp;

use crate::{
    api::{FailedStep, LeaseTerm, Outage, Stops, micro_time},
    monitor::spec::plan::Request,
};

/// A ping that failed while the resource is Down.
pub struct Failure<'a> {
    /// When the first of the failed pings in this row began, and when this one ended.
    pub first_began: Timestamp,
    pub ended: Timestamp,
    pub step: Option<FailedStep>,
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
        since: before.map_or(micro_time(failure.first_began), |before| before.since.clone()),
        last_failure: micro_time(failure.ended),
        recovering: false,
        manual: failure.request.is_some() || before.is_some_and(|before| before.manual),
        forced: failure.request.is_some_and(|request| request.force) || before.is_some_and(|before| before.forced),
        failed_step: failure.step,
        monitor: term.clone(),
    };
    let Some(before) = before else { return renewed };
    let is_wanted = wanted_from(before, stops, term).is_some_and(|at| at <= failure.ended);
    let must_write = failure.is_news || failure.request.is_some() || before.recovering || is_wanted;
    if must_write { renewed } else { before.clone() }
}
