//! Another writer that keeps raising a stopped workload is not fought at full speed.

use std::time::Duration;

use tokio::time::Instant;

/// How often a workload is stopped again at once. A `helm upgrade` and a `kubectl scale` must not count as a fight.
const FREE_ROUNDS: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_secs(15);
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
/// A workload that has stayed at zero for this long has been left alone.
const PEACE: Duration = Duration::from_secs(300);
/// How long towline keeps its ownership of the count, to learn who raises it.
const LISTEN_FOR: Duration = Duration::from_secs(30);

#[derive(Default)]
pub struct ConflictBackoff {
    /// Whether towline has stopped it in this outage. Its labels cannot tell: another controller may remove them.
    was_stopped: bool,
    rounds: u32,
    /// When towline last stopped it again.
    last: Option<Instant>,
    /// Once it has been raised since: when it may be stopped.
    next: Option<Instant>,
    /// Who last raised it, as far as that is known.
    writer: Option<Box<str>>,
}

impl ConflictBackoff {
    pub fn writer(&self) -> Option<&str> {
        self.writer.as_deref()
    }

    /// The workload has been raised, by this writer if that is known. Says until when to leave it running.
    pub fn raised(&mut self, writer: Option<&str>, now: Instant) -> Option<Instant> {
        if let Some(writer) = writer {
            self.writer = Some(writer.into());
        }
        if self.next.is_none() && self.last.is_some_and(|last| now - last > PEACE) {
            self.rounds = 0;
        }
        let doublings = self.rounds.checked_sub(FREE_ROUNDS)?;
        let pause = (FIRST_PAUSE * 2u32.pow(doublings.min(10))).min(LONGEST_PAUSE);
        Some(*self.next.get_or_insert(now + pause)).filter(|next| *next > now)
    }

    pub fn stopped(&mut self) {
        self.was_stopped = true;
    }

    pub fn was_stopped(&self) -> bool {
        self.was_stopped
    }

    pub fn stopped_again(&mut self, now: Instant) {
        self.rounds += 1;
        self.last = Some(now);
        self.next = None;
    }

    /// The API server records a writer of the `scale` subresource only if the count has an owner. So in a fight with a
    /// writer that has no name, towline stays the owner for a while. This says until when.
    pub fn listens_until(&self, now: Instant) -> Option<Instant> {
        let last = self.last.filter(|_| self.rounds >= FREE_ROUNDS && self.writer.is_none())?;
        Some(last + LISTEN_FOR).filter(|until| *until > now)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The pauses that a writer meets if it raises the workload so long after each stop.
    fn pauses(raised_after: Duration) -> Vec<u64> {
        let (mut contest, mut now) = (ConflictBackoff::default(), Instant::now());
        let round = |_| {
            now += raised_after;
            let pause = contest.raised(None, now).map_or(Duration::ZERO, |until| until - now);
            now += pause;
            assert_eq!(contest.raised(None, now), None);
            contest.stopped_again(now);
            pause.as_secs()
        };
        (0..11).map(round).collect()
    }

    #[test]
    fn a_writer_that_insists_is_answered_ever_more_slowly() {
        assert_eq!(pauses(Duration::from_secs(1)), [0, 0, 0, 15, 30, 60, 120, 240, 480, 600, 600]);
        assert_eq!(pauses(Duration::from_secs(301)), [0; 11]);
    }
}
