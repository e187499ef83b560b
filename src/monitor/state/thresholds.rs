//! From pings to a result. Pure: time is a parameter.

use std::time::Duration;

use jiff::Timestamp;

use crate::{
    api::{Degradation, LoginRejection, MonitorOptions, Reason, State, Warning},
    clock::between,
};

/// The longest pause between rejected logins.
const LONGEST_LOGIN_PAUSE: Duration = Duration::from_secs(300);

/// The result, and the pings in a row that speak against it.
#[derive(Clone, Debug, PartialEq)]
pub struct Thresholds {
    reason: Reason,
    /// The state that the last pings point to, and how many they are.
    against: Option<(State, u32)>,
}

impl Thresholds {
    pub fn new(reason: Reason) -> Thresholds {
        Thresholds { reason, against: None }
    }

    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// Whether more pings are needed to confirm a change.
    pub fn in_doubt(&self) -> bool {
        self.against.is_some()
    }

    /// Has the failure that is about to be judged count as the `nth` in a row, if its own count is lower.
    pub fn count_as_failure(&mut self, nth: u32) {
        let own = self.against.filter(|(state, _)| *state == State::Down).map_or(0, |(_, count)| count);
        if self.reason.state() != State::Down && nth > own + 1 {
            self.against = Some((State::Down, nth - 1));
        }
    }

    /// The health after one more ping. A `decisive` one needs no confirmation.
    pub fn after(&self, found: Reason, decisive: bool, options: &MonitorOptions) -> Thresholds {
        let needed = match (self.reason.state(), found.state()) {
            _ if decisive || found == self.reason => 1,
            (State::Down, State::Up) => options.success_threshold,
            (_, State::Up) => 1,
            // Trying a wrong password again proves nothing, and locks accounts.
            _ if found == Reason::LoginRejected => 1,
            (_, State::Down) => options.failure_threshold,
            _ if found == Reason::LocalFault => options.failure_threshold,
            _ => 1,
        };
        let count = self.against.filter(|(state, _)| *state == found.state()).map_or(0, |(_, count)| count) + 1;
        if count >= needed {
            Thresholds::new(found)
        } else {
            Thresholds { against: Some((found.state(), count)), ..*self }
        }
    }
}

/// The warnings in force. One appears at once, and goes after `successThreshold` pings without it.
#[derive(Clone, Debug, Default)]
pub struct Warnings(Vec<(Warning, u32)>);

impl Warnings {
    pub fn new(warnings: &[Warning]) -> Warnings {
        Warnings(warnings.iter().map(|warning| (warning.clone(), 0)).collect())
    }

    pub fn observe(&mut self, raised: &[Warning], threshold: u32) {
        self.0.retain_mut(|(old, absent)| {
            *absent += 1;
            *absent < threshold && raised.iter().all(|new| new.reason != old.reason)
        });
        self.0.extend(raised.iter().map(|warning| (warning.clone(), 0)));
        self.0.sort_by_key(|(warning, _)| warning.reason);
        self.0.dedup_by_key(|(warning, _)| warning.reason);
    }

    pub fn list(&self) -> Vec<Warning> {
        self.0.iter().map(|(warning, _)| warning.clone()).collect()
    }

    pub fn reasons(&self) -> impl Iterator<Item = Degradation> + '_ {
        self.0.iter().map(|(warning, _)| warning.reason)
    }
}

/// The record of rejected logins, after one more that began `at`.
pub fn rejection(before: Option<&LoginRejection>, at: Timestamp, grace: Duration) -> LoginRejection {
    // Status keeps whole seconds. Rounding up makes the grace period no shorter than was asked.
    let whole = Timestamp::from_second(at.as_second() + 1).unwrap_or(at);
    let since = before.map_or(whole, |before| before.since.0);
    LoginRejection { since: since.into(), grace_over: grace.is_zero() || between(since, at) >= grace }
}

/// The pause before a rejected login is tried again: as long as it has been `trying`, so it doubles. One ping falls
/// at the end of the grace period, so that nothing is stopped on an old answer.
pub fn login_pause(
    rejection: &LoginRejection,
    trying: Duration,
    now: Timestamp,
    interval: Duration,
    grace: Duration,
) -> Duration {
    let pause = trying.min(LONGEST_LOGIN_PAUSE).max(interval);
    if rejection.grace_over {
        return pause;
    }
    let since = rejection.since.0;
    let left = (grace + between(now, since)).saturating_sub(between(since, now));
    pause.min(left + Duration::from_millis(10))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::api::Reason::*;

    fn results(start: Reason, pings: &[Reason]) -> Vec<Reason> {
        let step = |thresholds: &mut Thresholds, found: &Reason| {
            *thresholds = thresholds.after(*found, false, &MonitorOptions::default());
            Some(thresholds.reason())
        };
        pings.iter().scan(Thresholds::new(start), step).collect()
    }

    #[test]
    fn three_failures_make_it_down_and_two_successes_up() {
        let pings = [Timeout, Timeout, ConnectionRefused, Reachable, Reachable];
        let expected = [Reachable, Reachable, ConnectionRefused, ConnectionRefused, Reachable];
        assert_eq!(results(Reachable, &pings), expected);
    }

    #[test]
    fn a_new_resource_is_up_at_its_first_success_and_a_rejected_login_is_down_at_once() {
        assert_eq!(results(Pending, &[Reachable, LoginRejected]), [Reachable, LoginRejected]);
    }

    #[test]
    fn an_outage_with_alternating_reasons_keeps_one() {
        assert_eq!(results(Timeout, &[Unreachable, Unreachable, Timeout, Unreachable, Unreachable]), [Timeout; 5]);
    }

    #[test]
    fn a_warning_that_comes_and_goes_stays() {
        let slow = [Warning { reason: Degradation::Slow, message: String::new() }];
        let mut warnings = Warnings::default();
        let counts = [&slow[..], &[], &slow, &[], &[]].map(|raised| {
            warnings.observe(raised, 2);
            warnings.list().len()
        });
        assert_eq!(counts, [1, 1, 1, 1, 0]);
    }

    #[test]
    fn rejected_logins_slow_down_and_one_falls_at_the_end_of_the_grace_period() {
        let (interval, grace) = (Duration::from_secs(10), Duration::from_secs(300));
        let (mut elapsed, mut record, mut tried) = (Duration::ZERO, None, Vec::new());
        for _ in 0..9 {
            let now = Timestamp::UNIX_EPOCH + elapsed;
            let rejected = record.insert(rejection(record.clone().as_ref(), now, grace));
            tried.push((elapsed.as_secs(), rejected.grace_over));
            elapsed += login_pause(rejected, elapsed, now, interval, grace);
        }
        let (times, over): (Vec<_>, Vec<_>) = tried.into_iter().unzip();
        assert_eq!(times, [0, 10, 20, 40, 80, 160, 301, 601, 901]);
        assert_eq!(over.iter().position(|over| *over), Some(6));
    }

    fn found() -> impl Strategy<Value = Reason> {
        prop::sample::select(
            &[Reachable, Reachable, Timeout, ConnectionRefused, LoginRejected, LocalFault, NotAllowed][..],
        )
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn the_state_changes_only_on_enough_pings_in_a_row(
            pings in prop::collection::vec(found(), 1..60), failures in 1..5u32, successes in 1..5u32,
        ) {
            let options =
                MonitorOptions { failure_threshold: failures, success_threshold: successes, ..Default::default() };
            let mut thresholds = Thresholds::new(Pending);
            for (i, &ping) in pings.iter().enumerate() {
                let (before, after) = (thresholds.reason().state(), thresholds.after(ping, false, &options));
                let run = pings[..=i].iter().rev().take_while(|other| other.state() == ping.state()).count() as u32;
                prop_assert!([thresholds.reason(), ping].contains(&after.reason()));
                match (before, ping.state()) {
                    (State::Down, State::Up) => prop_assert_eq!(after.reason() == Reachable, run >= successes),
                    (State::Up | State::Unknown, State::Down) => prop_assert_eq!(
                        after.reason().state() == State::Down,
                        run >= failures || ping == LoginRejected
                    ),
                    _ => {}
                }
                prop_assert_eq!(after.in_doubt(), after.reason() != ping);
                prop_assert_eq!(thresholds.after(ping, true, &options), Thresholds::new(ping));
                thresholds = after;
            }
        }
    }
}
