//! After a write, the cache is behind until the watch shows that write. Acting on it would only make a conflict.

use std::time::Duration;

use tokio::time::Instant;

use crate::{
    cluster::Version,
    workload::step::{PlanInput, Target},
};

/// How long the watch is waited for.
const WATCH_TIMEOUT: Duration = Duration::from_secs(5);

pub struct Expectation {
    target: Target,
    /// The version that the write was decided on.
    before: Version,
    /// The version that it made, unless it was refused as outdated.
    after: Option<Version>,
    until: Instant,
}

impl Expectation {
    pub fn new(target: Target, before: Version, after: Option<Version>, now: Instant) -> Expectation {
        Expectation { target, before, after, until: now + WATCH_TIMEOUT }
    }

    /// Until when to wait, if the cache is still behind.
    pub fn unmet_until(&self, input: &PlanInput<'_>, now: Instant) -> Option<Instant> {
        let cached = self.target.version(input)?;
        let is_behind = *cached == self.before || self.after.as_ref().is_some_and(|after| cached.is_before(after));
        (is_behind && now < self.until).then_some(self.until)
    }
}
