//! The time, as a value. The control loops take it as a parameter, so that tests can run them on a virtual clock.

use std::{ops::Add, time::Duration};

use jiff::{SignedDuration, Timestamp};
use tokio::time::Instant;

/// One moment on both clocks: the steady one for timers, and the wall clock for what status records.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    pub instant: Instant,
    pub wall: Timestamp,
}

impl Now {
    pub fn read() -> Now {
        Now { instant: Instant::now(), wall: Timestamp::now() }
    }

    /// When the wall clock will show this time, or now if it has. A timer need not reach further than a year.
    pub fn instant_of(&self, time: Timestamp) -> Instant {
        self.instant + between(self.wall, time).min(Duration::from_secs(365 * 86_400))
    }
}

impl Add<Duration> for Now {
    type Output = Now;

    fn add(self, duration: Duration) -> Now {
        Now { instant: self.instant + duration, wall: after(self.wall, duration) }
    }
}

/// The time from `earlier` to `later`, or zero if they are the other way round.
pub fn between(earlier: Timestamp, later: Timestamp) -> Duration {
    later.duration_since(earlier).max(SignedDuration::ZERO).unsigned_abs()
}

/// A time in status can be anything, so this stops at the end of the calendar.
pub fn after(time: Timestamp, duration: Duration) -> Timestamp {
    time.checked_add(duration).unwrap_or(Timestamp::MAX)
}
