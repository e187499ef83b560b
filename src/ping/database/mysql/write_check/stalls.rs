//! Sessions that are stuck in a write. Without PROCESS, a login sees only its own user's.

use crate::ping::database::mysql::wire::{Stop, Wire, columns};

/// The write checks of this or any towline.
pub const CHECKS: &str = "info LIKE '%CREATE %TABLE towline_write_check %' AND info NOT LIKE 'SELECT%' \
     AND state NOT LIKE '%lock'";

/// Commits go through the binary log one group after another, so one that is stuck holds up all.
pub const COMMITS: &str = "command IN ('Query', 'Execute') \
     AND (state IN ('waiting for handler commit', 'Commit') OR state LIKE 'Waiting for semi-sync ACK%')";

const PAUSE: &str = "DO SLEEP(0.25)";

pub struct Stuck<'a> {
    kind: &'a str,
    id: u64,
    /// How long its statement has run. One that has run for less is another.
    seconds: u64,
}

/// The session of this kind whose statement is the oldest, if that is not new.
pub async fn find<'a>(wire: &mut Wire, kind: &'a str) -> Result<Option<Stuck<'a>>, Stop> {
    oldest(wire, kind, "time >= 2").await
}

async fn oldest<'a>(wire: &mut Wire, kind: &'a str, condition: &str) -> Result<Option<Stuck<'a>>, Stop> {
    let query = format!(
        "SELECT id, time FROM information_schema.processlist WHERE {condition} AND {kind} ORDER BY time DESC LIMIT 1"
    );
    let row = match wire.query(&query).await {
        Err(Stop::Said(_)) => return Ok(None),
        row => row?,
    };
    let mut numbers = columns(&row).map_while(|column| column.parse().ok());
    Ok(numbers.next().zip(numbers.next()).map(|(id, seconds)| Stuck { kind, id, seconds }))
}

impl Stuck<'_> {
    /// Returns once it has moved on. A long statement may only just have reached its commit, so its age alone proves nothing.
    pub async fn end(mut self, wire: &mut Wire) -> Result<(), Stop> {
        while let Some(still) =
            oldest(wire, self.kind, &format!("id = {} AND time >= {}", self.id, self.seconds)).await?
        {
            self = still;
            wire.query(PAUSE).await?;
        }
        Ok(())
    }
}
