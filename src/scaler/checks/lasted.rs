//! The outage has lasted, and the endpoint still fails.

use std::time::Duration;

use jiff::Timestamp;

use super::blocked::{Blocked, Rule};
use crate::{
    api::{FLAPPING_WINDOW, FailedStep, Outage, duration, micro_time},
    clock,
    scaler::cache::resource::Resource,
};

/// With no setting, an outage must last this long, or one interval if that is less.
const USUAL_WAIT: Duration = Duration::from_secs(10);

/// How long an outage must have lasted to stop one workload.
pub struct Wait {
    pub duration: Duration,
    /// When it will have.
    pub due: Timestamp,
    source: Source,
}

enum Source {
    StopAfter,
    Flapping,
    Grace,
}

impl Wait {
    /// `stop_after` is the workload's, the resource's or the operator's, if any has one.
    pub fn of(resource: &Resource, outage: &Outage, stop_after: Option<Duration>) -> Wait {
        let policy = &resource.policy;
        let plain = match stop_after {
            _ if outage.manual => Duration::ZERO,
            Some(given) => given,
            None => USUAL_WAIT.min(policy.interval),
        };
        let factor = 2u32.saturating_pow(resource.stops.doublings(outage.since.0));
        let damped = plain.saturating_mul(factor).min(FLAPPING_WINDOW).max(plain);
        let (duration, source) = match outage.failed_step {
            Some(FailedStep::Trust) if policy.login_grace > damped => (policy.login_grace, Source::Grace),
            _ if damped > plain => (damped, Source::Flapping),
            _ => (plain, Source::StopAfter),
        };
        Wait { duration, due: micro_time(clock::after(outage.since.0, duration)).0, source }
    }

    /// Only a ping that failed at the end of the wait shows that the outage has lasted.
    pub fn check(&self, resource: &Resource, outage: &Outage) -> Result<(), Blocked> {
        if self.duration.is_zero() || outage.last_failure.0 >= self.due {
            return Ok(());
        }
        let wait = duration::format(self.duration);
        let hold = match self.source {
            Source::StopAfter => {
                Blocked::new(Rule::StopDelayed, format!("the outage has not yet lasted {wait} (stopAfter)"))
            }
            Source::Flapping => {
                Blocked::new(Rule::StopDelayed, format!("the resource is Flapping, so the outage must last {wait}"))
            }
            Source::Grace => Blocked::new(
                Rule::GracePeriod,
                format!("a certificate or host key that is not trusted stops nothing for {wait} (loginGracePeriod)"),
            ),
        };
        Err(hold.until_failure(&resource.id, self.due))
    }
}

pub fn still_failing(outage: &Outage) -> Result<(), Blocked> {
    if outage.recovering {
        return Err(Blocked::new(Rule::StopDelayed, "its last ping succeeded, and the recovery is being confirmed"));
    }
    Ok(())
}
