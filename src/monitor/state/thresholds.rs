//! From pings to a result. Pure: time is a parameter.

use std::time::Duration;

use jiff::Timestamp;

use super::recent::RecentFailures;
use crate::{
    api::{Degradation, LoginRejection, MonitorOptions, Reason, State, Warning},
    clock::between,
};

/// The longest pause between rejected logins.
const LONGEST_LOGIN_PAUSE: Duration = Duration::from_secs(300);

/// The result, and the pings that speak against it.
#[derive(Clone, Debug, PartialEq)]
pub struct Thresholds {
    reason: Reason,
    /// Whether the last pings that disagree with the result succeeded, and how many they are.
    against: Option<(bool, u32)>,
    /// The pings that have found the endpoint at fault, since one succeeded.
    failures: u32,
    /// Nothing while all that is known of the last pings is that they made it Down.
    recent: Option<RecentFailures>,
}

impl Thresholds {
    pub fn new(reason: Reason) -> Thresholds {
        match reason.state() {
            State::Down => Thresholds { reason, against: None, failures: u32::MAX, recent: None },
            _ => Thresholds::moved(reason),
        }
    }

    /// The result is still that of another endpoint, whose failures do not count.
    pub fn moved(reason: Reason) -> Thresholds {
        Thresholds { reason, against: None, failures: 0, recent: Some(RecentFailures::default()) }
    }

    pub fn reason(&self) -> Reason {
        self.reason
    }

    /// Another result, with the same count of failures.
    pub fn with_reason(&self, reason: Reason) -> Thresholds {
        Thresholds { reason, against: None, ..self.clone() }
    }

    /// Whether more pings are needed to confirm a change.
    pub fn in_doubt(&self) -> bool {
        self.against.is_some()
    }

    /// Has the failure that is about to be judged count as the `nth`, if its own count is lower.
    pub fn count_as_failure(&mut self, nth: u32) {
        self.failures = self.failures.max(nth.saturating_sub(1));
    }

    /// Has a failure that is not judged count in the window all the same.
    pub fn remember(&mut self, found: Reason, options: &MonitorOptions) {
        self.recent = Some(self.recent_with(found, options));
    }

    /// Whether `failureWindow` holds enough failures already.
    pub fn has_failed_often(&self, options: &MonitorOptions) -> bool {
        self.recent.as_ref().is_some_and(|recent| recent.are_too_many(options))
    }

    /// The pings that failed only by `errorRate` count as the successes that they were.
    pub fn begin_trial(&mut self, successes: u32) {
        self.recent.get_or_insert_default().forgive_error_rate();
        self.against = Some((true, successes));
    }

    pub fn intermittent(&self, options: &MonitorOptions, is_shown: bool) -> Option<Warning> {
        self.recent.as_ref()?.warning(options, is_shown)
    }

    fn recent_with(&self, found: Reason, options: &MonitorOptions) -> RecentFailures {
        let mut recent = self.recent.clone().unwrap_or_default();
        if self.recent.is_none() {
            (0..options.failure_threshold).for_each(|_| recent.push(self.reason, options));
        }
        recent.push(found, options);
        recent
    }

    /// The result after one more ping. A `decisive` one needs no confirmation.
    pub fn after(&self, found: Reason, decisive: bool, options: &MonitorOptions) -> Thresholds {
        let succeeded = found.state() == State::Up;
        let in_a_row =
            self.against.filter(|(known, _)| *known == succeeded).map_or(0, |(_, count)| count).saturating_add(1);
        let recent = self.recent_with(found, options);
        let failures = match found.state() {
            State::Up => 0,
            State::Down => self.failures.saturating_add(1),
            State::Unknown | State::Disabled => self.failures,
        };
        let is_confirmed = match (self.reason.state(), found.state()) {
            _ if decisive || found == self.reason => true,
            (State::Down, State::Up) => in_a_row >= options.success_threshold && !recent.bar_recovery(options),
            (_, State::Up) => true,
            // Trying a wrong password again proves nothing, and locks accounts.
            _ if found == Reason::LoginRejected => true,
            (State::Down, State::Down) => in_a_row >= options.failure_threshold,
            // towline's own faults are no evidence against the endpoint.
            (_, State::Down) => failures >= options.failure_threshold || recent.are_too_many(options),
            _ if found == Reason::LocalFault => in_a_row >= options.failure_threshold,
            _ => true,
        };
        if is_confirmed {
            Thresholds { reason: found, against: None, failures, recent: Some(recent) }
        } else {
            Thresholds { reason: self.reason, against: Some((succeeded, in_a_row)), failures, recent: Some(recent) }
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
    fn only_a_success_resets_the_count_and_towlines_own_faults_do_not_add_to_it() {
        let pings = [BadResponse, BadResponse, LocalFault, BadResponse, BadResponse, LocalFault];
        assert_eq!(
            results(Reachable, &pings),
            [Reachable, Reachable, LocalFault, BadResponse, BadResponse, BadResponse]
        );
        assert_eq!(results(Reachable, &[LocalFault, LocalFault, Timeout, Timeout]), [Reachable; 4]);
    }

    /// `x` is a ping that failed. The result is `D` while it is Down.
    fn with_window_of_ten(start: Reason, pings: &str) -> String {
        let options = MonitorOptions { failure_window: Some(10), ..MonitorOptions::default() };
        let step = |thresholds: &mut Thresholds, ping| {
            *thresholds = thresholds.after(if ping == 'x' { Timeout } else { Reachable }, false, &options);
            Some(if thresholds.reason() == Reachable { '.' } else { 'D' })
        };
        pings.chars().scan(Thresholds::new(start), step).collect()
    }

    #[test]
    fn with_a_window_three_failures_in_it_make_it_down_until_one_is_left() {
        assert_eq!(with_window_of_ten(Reachable, "x...x....x......"), ".........DDDDD..");
        assert_eq!(with_window_of_ten(Reachable, "x....x....x....x"), "................");
        assert_eq!(with_window_of_ten(Reachable, "x.x.x.x..x..x..x"), "....DDDDDDDDDDDD");
    }

    #[test]
    fn a_new_leader_takes_the_window_of_an_outage_to_hold_the_failures_that_began_it() {
        assert_eq!(with_window_of_ten(Timeout, ".........."), "DDDDDDDD..");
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
                let since_success = pings[..=i].iter().rev().take_while(|other| **other != Reachable);
                let failed = since_success.filter(|other| other.state() == State::Down).count() as u32;
                prop_assert!([thresholds.reason(), ping].contains(&after.reason()));
                match (before, ping.state()) {
                    (State::Down, State::Up) => prop_assert_eq!(after.reason() == Reachable, run >= successes),
                    (State::Up | State::Unknown, State::Down) => prop_assert_eq!(
                        after.reason().state() == State::Down,
                        failed >= failures || ping == LoginRejected
                    ),
                    _ => {}
                }
                prop_assert_eq!(after.in_doubt(), after.reason() != ping);
                prop_assert_eq!(thresholds.after(ping, true, &options).reason(), ping);
                thresholds = after;
            }
        }
    }
}
