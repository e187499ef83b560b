//! When a resource is pinged. Its slot comes from its name and the wall clock, so pings are spread over the interval,
//! and a restart or a move to another shard changes nothing.

use std::time::Duration;

use crate::api::Id;

/// Slots fall on a grid, because waking up costs as much as a part of a ping, and several can share that.
const GRID: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub struct Slot(u64);

impl Slot {
    pub fn of(id: &Id) -> Slot {
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, id.to_string().as_bytes());
        Slot(digest.as_ref().first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)))
    }

    /// The time to the next slot from `now`, which counts from 1970.
    pub fn wait(self, now: Duration, interval: Duration) -> Duration {
        let (period, grid) = (interval.as_nanos().max(1), GRID.as_nanos());
        let offset = u128::from(self.0) % period / grid * grid;
        Duration::from_nanos(((offset + period - now.as_nanos() % period) % period) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Kind;

    #[test]
    fn slots_are_spread_evenly_and_come_once_an_interval() {
        let (interval, now) = (Duration::from_secs(10), Duration::from_millis(1_800_000_003_456));
        let mut seconds = [0; 10];
        for i in 0..10_000 {
            let slot = Slot::of(&Id::new(Kind::Connection, "shop", &format!("api-{i}")));
            let wait = slot.wait(now, interval);
            seconds[wait.as_secs() as usize] += 1;
            let later = Duration::from_millis(1);
            assert_eq!(slot.wait(now + wait + later, interval), interval - later);
        }
        assert!(seconds.iter().all(|count| (900..1100).contains(count)), "{seconds:?}");
    }
}
