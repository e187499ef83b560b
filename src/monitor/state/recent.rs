//! The failures among a resource's last pings: for `failureWindow`, and without it for the warning Intermittent. Pure.

use crate::api::{Degradation, MonitorOptions, Reason, State, Warning};

/// With no `failureWindow`, it is Intermittent once its pings have begun to fail so often among so many.
const INTERMITTENT_FROM: usize = 3;
const USUAL_WINDOW: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Failure {
    /// How many pings have come since.
    age: u32,
    is_error_rate: bool,
}

/// The oldest comes first. Most resources have none.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct RecentFailures(Vec<Failure>);

impl RecentFailures {
    /// Takes one more ping. towline's own faults are no part of the window.
    pub fn push(&mut self, found: Reason, options: &MonitorOptions) {
        if !matches!(found.state(), State::Up | State::Down) {
            return;
        }
        let window = options.failure_window.unwrap_or(USUAL_WINDOW);
        self.0.retain_mut(|failure| {
            failure.age += 1;
            failure.age < window
        });
        if found.state() == State::Down {
            self.0.push(Failure { age: 0, is_error_rate: found == Reason::ErrorRate });
        }
    }

    /// Whether the failures make it Down. Without `failureWindow` they never do.
    pub fn are_too_many(&self, options: &MonitorOptions) -> bool {
        options.failure_window.is_some() && self.0.len() >= options.failure_threshold as usize
    }

    /// Whether they keep it Down.
    pub fn bar_recovery(&self, options: &MonitorOptions) -> bool {
        options.failure_window.is_some() && self.0.len() * 2 >= options.failure_threshold as usize
    }

    /// Forgets the pings that failed only by `errorRate`.
    pub fn forgive_error_rate(&mut self) {
        self.0.retain(|failure| !failure.is_error_rate);
    }

    /// Failures in a row count once. `is_shown` says whether it has the warning already, which then takes less to stay.
    pub fn warning(&self, options: &MonitorOptions, is_shown: bool) -> Option<Warning> {
        let ages: Vec<_> = self.0.iter().filter(|failure| !failure.is_error_rate).map(|failure| failure.age).collect();
        let runs = ages.chunk_by(|older, newer| *older == newer + 1).count();
        if options.failure_window.is_some() || runs + usize::from(is_shown) < INTERMITTENT_FROM {
            return None;
        }
        let message = format!(
            "{} of the last {USUAL_WINDOW} pings failed, with successes in between. To have that make it Down, set \
             monitor.failureWindow",
            ages.len()
        );
        Some(Warning { reason: Degradation::Intermittent, message })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `x` is a ping that failed.
    fn is_intermittent(pings: &str, is_shown: bool) -> bool {
        let (mut recent, options) = (RecentFailures::default(), MonitorOptions::default());
        for ping in pings.chars() {
            recent.push(if ping == 'x' { Reason::Timeout } else { Reason::Reachable }, &options);
        }
        recent.warning(&options, is_shown).is_some()
    }

    #[test]
    fn three_runs_of_failures_in_twenty_pings_are_intermittent_until_one_is_left() {
        assert!(is_intermittent("x.xx..............x.", false));
        assert!(!is_intermittent("x.xx..............x..", false));
        assert!(is_intermittent("x.xx..............x..", true));
        assert!(!is_intermittent("xxxxxxxx..", true));
    }
}
