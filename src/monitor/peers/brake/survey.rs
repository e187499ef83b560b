//! Whether most other hosts began to fail together with the one that asks.

use std::time::Duration;

use tokio::time::Instant;

use super::hosts::{Host, HostKey, Hosts, Scope};

/// These few hosts are looked at first, and are enough if they clearly work.
const QUICK_SAMPLE: usize = 32;
const QUICK_TIMEOUT: Duration = Duration::from_secs(1);
const FULL_SAMPLE: usize = 256;
/// A host that has not answered by then has failed.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(6);
/// towline's own network may come and go, so a ping older than this says nothing of it.
const FRESH: Duration = Duration::from_secs(3);
/// The same for a resource that is Down already. Its stop waits for the answer, so it does not ask for the very latest.
const FRESH_ENOUGH: Duration = Duration::from_secs(1);
/// Failures that begin this close in time begin together.
pub const TOGETHER: Duration = Duration::from_secs(30);
/// After a start, the brake learns of the hosts one by one, as their resources are read.
const TO_LEARN_OF_HOSTS: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct BrakeSettings {
    /// With fewer other hosts than this, the brake cannot tell, and lets the failure pass.
    pub least_witnesses: usize,
    /// It engages if more than this share of them fail.
    pub percent: usize,
}

/// A failure, as the resource that asks has seen it.
pub struct Question {
    /// The first and the last of its latest successes in a row.
    pub worked: Option<(Instant, Instant)>,
    pub first_failure: Instant,
    /// When the latest of its failed pings began.
    pub last_began: Instant,
    pub asked_at: Instant,
    pub is_down: bool,
    /// The brake has held this failure before, perhaps in another process. Only other hosts' successes let it through.
    pub was_held: bool,
    /// When its pings began again, if it was held before that.
    pub resumed_at: Option<Instant>,
}

impl Question {
    /// Whether a ping of another host at this time says anything about the failure. Once the pings have failed for a
    /// while, a stop may follow at once, so only a ping beside the latest one does.
    fn is_fresh(&self, at: Instant) -> bool {
        if self.asked_at < self.first_failure + FRESH {
            return at >= self.first_failure;
        }
        if self.is_down {
            return at + FRESH_ENOUGH >= self.asked_at;
        }
        at >= self.last_began && at + FRESH >= self.asked_at
    }

    /// Whether its pings succeeded for a good while after another host's trouble began. That is then no trouble of its own.
    fn has_outlived(&self, trouble_since: Instant) -> bool {
        self.worked.is_some_and(|(first, last)| first.max(trouble_since) + TOGETHER < last)
    }
}

/// How many other hosts failed, of those that were asked.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tally {
    pub failed: usize,
    pub asked: usize,
}

impl Tally {
    /// With too few hosts, only a failure that was held before is held, and the brake is asked again at each ping.
    pub fn is_firm(self, settings: BrakeSettings) -> bool {
        self.asked >= settings.least_witnesses.max(1)
    }
}

pub enum Finding {
    TooFewHosts,
    FewFail,
    /// These hosts have not been pinged lately.
    Undecided(Vec<HostKey>),
    /// With all the hosts that fail, in the sample or not.
    MostFail(Tally, Vec<HostKey>),
}

#[derive(Clone, Copy, PartialEq)]
enum Vote {
    Reached,
    Failed,
    Undecided,
}

/// Only a success counts as reached. A host whose trouble is older than the question's has no vote.
fn vote(host: &Host, question: &Question) -> Option<Vote> {
    if host.has_sound_witness() {
        return match host.failures {
            _ if host.reached_at.is_some_and(|at| question.is_fresh(at)) => Some(Vote::Reached),
            Some((_, last)) if question.is_fresh(last) => Some(Vote::Failed),
            _ if host.awaited_since.is_some_and(|since| question.has_outlived(since)) => None,
            _ => Some(Vote::Undecided),
        };
    }
    let Some((first, _)) = host.failures else { return host.has_witness().then_some(Vote::Failed) };
    let began_together =
        if host.has_witness() { !question.has_outlived(first) } else { first + TOGETHER >= question.first_failure };
    began_together.then_some(Vote::Failed)
}

struct Count<'a> {
    asked: usize,
    failed: usize,
    undecided: Vec<&'a HostKey>,
}

impl<'a> Count<'a> {
    fn of(votes: impl Iterator<Item = (&'a HostKey, Vote)>) -> Count<'a> {
        let mut count = Count { asked: 0, failed: 0, undecided: Vec::new() };
        for (host, vote) in votes {
            count.asked += 1;
            match vote {
                Vote::Reached => {}
                Vote::Failed => count.failed += 1,
                Vote::Undecided => count.undecided.push(host),
            }
        }
        count
    }

    fn unreached(&self) -> usize {
        self.failed + self.undecided.len()
    }

    fn exceeds(&self, hosts: usize, percent: usize) -> bool {
        hosts * 100 > self.asked * percent
    }

    fn into_undecided(self) -> Finding {
        Finding::Undecided(self.undecided.into_iter().cloned().collect())
    }
}

pub fn take(
    hosts: &Hosts,
    scope: &Scope,
    own: &HostKey,
    question: &Question,
    settings: BrakeSettings,
    now: Instant,
) -> Finding {
    let BrakeSettings { least_witnesses, percent } = settings;
    let votes = || {
        let others = hosts.within(scope).filter(|(key, _)| *key != own);
        others.filter_map(|(key, host)| Some((key, vote(host, question)?)))
    };
    let waited = now - question.asked_at;

    // A small sample can be unlucky, so it counts only if it is far below the threshold.
    let quick = Count::of(votes().take(QUICK_SAMPLE));
    if quick.asked == QUICK_SAMPLE {
        if !quick.exceeds(quick.unreached(), percent / 2) {
            return Finding::FewFail;
        }
        if !quick.exceeds(quick.failed, percent / 2) && waited < QUICK_TIMEOUT {
            return quick.into_undecided();
        }
    }

    let full = Count::of(votes().take(FULL_SAMPLE.max(least_witnesses)));
    if full.asked < least_witnesses && !question.was_held {
        return Finding::TooFewHosts;
    }
    let is_too_soon = question.resumed_at.is_some_and(|at| now < at + TO_LEARN_OF_HOSTS);
    if full.asked == 0 || (is_too_soon && *scope == Scope::Everywhere) {
        return Finding::MostFail(Tally { failed: 0, asked: 0 }, Vec::new());
    }
    if !full.exceeds(full.unreached(), percent) {
        return Finding::FewFail;
    }
    let failed = if waited < ANSWER_TIMEOUT { full.failed } else { full.unreached() };
    if !full.exceeds(failed, percent) {
        return full.into_undecided();
    }
    let mut failing: Vec<_> = votes().filter(|(_, vote)| *vote == Vote::Failed).map(|(key, _)| key.clone()).collect();
    if waited >= ANSWER_TIMEOUT {
        failing.extend(full.undecided.into_iter().cloned());
    }
    Finding::MostFail(Tally { failed, asked: full.asked }, failing)
}
