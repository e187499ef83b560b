//! When a watch counts as working, and when and how one that has failed is tried again. It reads no clock.

use std::time::Duration;

use tokio::time::Instant;

use crate::cluster::{Error, backoff, jitter};

const LONGEST_RETRY: Duration = Duration::from_secs(4);
/// The time from one whole list to the next, and the same once two in a row have led to no watch that worked.
const LIST_INTERVAL: Duration = Duration::from_secs(4);
const SLOW_LIST_INTERVAL: Duration = Duration::from_secs(16);
/// A watch that has been broken for longer is not resumed. Behind a proxy, a restore of etcd looks like any other 502.
const LONGEST_GAP: Duration = Duration::from_secs(30);

/// A watch has worked once it has stayed open for this long.
const LEAST_OPEN: Duration = Duration::from_secs(1);
/// Nothing marks the end of the events that a resumed watch replays, so a pause between events stands for it.
const REPLAY_PAUSE: Duration = Duration::from_millis(200);
/// In a busy cluster there is no such pause.
const LONGEST_REPLAY: Duration = Duration::from_secs(5);

/// When a watch that is behind has caught up, if it stays open and no other event comes.
pub fn caught_up_at(opened: Instant, last_event: Instant) -> Instant {
    (last_event + REPLAY_PAUSE).clamp(opened + LEAST_OPEN, opened + LONGEST_REPLAY)
}

#[derive(Debug, PartialEq)]
pub enum Retry {
    Resume(Instant),
    List(Instant),
}

#[derive(Default)]
pub struct Pace {
    /// Both are counted since a watch last worked. A list that succeeds says nothing of watches.
    failures: u32,
    lists: u32,
    earliest_list: Option<Instant>,
    /// The first failure since all was known.
    broken_since: Option<Instant>,
}

impl Pace {
    pub fn listed(&mut self, now: Instant) {
        self.lists = self.lists.saturating_add(1);
        let interval = if self.lists > 1 { SLOW_LIST_INTERVAL } else { LIST_INTERVAL };
        self.earliest_list = Some(now + jitter(interval));
        self.broken_since = None;
    }

    pub fn worked(&mut self) {
        *self = Pace { earliest_list: self.earliest_list, ..Pace::default() };
    }

    /// After a failure that leaves no version to resume from.
    pub fn list_again(&mut self, error: &Error, now: Instant) -> Retry {
        let at = self.back_off(error, now);
        Retry::List(self.list_time(at))
    }

    /// After any other failure.
    pub fn watch_again(&mut self, error: &Error, now: Instant) -> Retry {
        let at = self.back_off(error, now);
        let broken_since = *self.broken_since.get_or_insert(now);
        // Only a list tells whether the kind is gone, or may no longer be read at all.
        let may_be_absent = matches!(error.code, Some(403 | 404));
        let wants_list = may_be_absent || at > broken_since + LONGEST_GAP;
        if wants_list && self.list_time(at) == at { Retry::List(at) } else { Retry::Resume(at) }
    }

    fn back_off(&mut self, error: &Error, now: Instant) -> Instant {
        let pause = error.pause(backoff(self.failures, LONGEST_RETRY));
        self.failures = self.failures.saturating_add(1);
        now + pause
    }

    fn list_time(&self, wanted: Instant) -> Instant {
        self.earliest_list.map_or(wanted, |earliest| earliest.max(wanted))
    }
}

#[cfg(test)]
mod tests {
    use kube::core::Status;

    use super::*;

    fn answer(code: u16) -> Error {
        Status::failure("no", "").with_code(code).into()
    }

    /// The times of the lists and of the watches in five minutes in which each list works and each watch fails.
    fn requests(code: u16) -> (Vec<f64>, Vec<f64>) {
        let start = Instant::now();
        let mut now = start;
        let mut pace = Pace::default();
        let mut lists = Vec::new();
        let mut watches = Vec::new();
        while now < start + Duration::from_secs(300) {
            let error = answer(code);
            match if code == 410 { pace.list_again(&error, now) } else { pace.watch_again(&error, now) } {
                Retry::Resume(at) => now = at,
                Retry::List(at) => {
                    now = at;
                    pace.listed(now);
                    lists.push((now - start).as_secs_f64());
                }
            }
            watches.push((now - start).as_secs_f64());
        }
        (lists, watches)
    }

    fn gaps(times: &[f64]) -> Vec<f64> {
        times.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }

    #[test]
    fn a_watch_that_keeps_failing_is_tried_every_few_seconds_and_listed_twice_a_minute() {
        for code in [429, 500, 502] {
            let (lists, watches) = requests(code);
            assert!(lists[0] > 30.0 && gaps(&lists).iter().all(|gap| (30.0..=34.0).contains(gap)), "{lists:?}");
            assert!(gaps(&watches)[5..].iter().all(|gap| (2.0..=4.0).contains(gap)), "{watches:?}");
        }
    }

    #[test]
    fn an_answer_that_calls_for_a_list_gets_one_at_once_and_two_at_most_in_ten_seconds() {
        for code in [403, 404, 410] {
            let (lists, _) = requests(code);
            assert!(lists[0] <= 0.1 && lists[2] >= 10.0, "{lists:?}");
            assert!(gaps(&lists)[1..].iter().all(|gap| (8.0..=20.0).contains(gap)), "{lists:?}");
        }
    }

    #[test]
    fn only_a_watch_that_has_worked_resets_the_back_off() {
        let now = Instant::now();
        let mut pace = Pace::default();
        let pause = |pace: &mut Pace| {
            let (Retry::Resume(at) | Retry::List(at)) = pace.watch_again(&answer(502), now);
            at - now
        };
        for _ in 0..10 {
            pause(&mut pace);
        }
        pace.listed(now);
        assert!(pause(&mut pace) >= Duration::from_secs(2));
        pace.worked();
        assert!(pause(&mut pace) <= Duration::from_millis(100));
    }

    #[test]
    fn a_replay_is_waited_for_but_not_for_ever() {
        let opened = Instant::now();
        for (last_event, expected) in [(0, 1000), (2000, 2200), (9000, 5000)] {
            let at = caught_up_at(opened, opened + Duration::from_millis(last_event));
            assert_eq!((at - opened).as_millis(), expected);
        }
    }
}
