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

    /// When the wall clock showed this time, or now if it has yet to.
    pub fn instant_ago(&self, time: Timestamp) -> Instant {
        self.instant.checked_sub(between(time, self.wall)).unwrap_or(self.instant)
    }

    /// How far the wall clock has been set since then. It is in whole seconds, so that it is the same each time.
    pub fn step_since(&self, earlier: Now) -> SignedDuration {
        let steady = after(earlier.wall, self.instant.saturating_duration_since(earlier.instant));
        SignedDuration::from_secs(self.wall.duration_since(steady).as_secs_f64().round() as i64)
    }

    /// The time of an earlier moment, by the wall clock as it is set now.
    pub fn wall_of(&self, earlier: Now) -> Timestamp {
        shifted(earlier.wall, self.step_since(earlier))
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

pub fn shifted(time: Timestamp, step: SignedDuration) -> Timestamp {
    time.checked_add(step).unwrap_or(time)
}

/// A time as a field of whole seconds will give it back.
pub fn whole_seconds(time: Timestamp) -> Timestamp {
    Timestamp::from_second(time.as_second()).unwrap_or(time)
}
