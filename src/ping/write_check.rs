//! What the protocols share of `spec.writeCheck`: what a check can find, and how long it waits.

use std::time::Duration;

use tokio::time::{Instant, timeout_at};

use super::PingResult;
use crate::{
    api::{Degradation, Reason},
    net::{Fault, Note, Probe},
};

/// A wait that ends this late means that towline itself was not running.
const STALL: Duration = Duration::from_secs(2);

pub enum Finding {
    Writable,
    Failed(Fault),
    /// The check could not be made, or ended in a way that proves nothing. The note has the cure.
    Unknown(Note),
}

impl Finding {
    /// Only for what proves that writes are refused.
    pub fn refused(own: impl Into<String>, said: impl ToString) -> Finding {
        Finding::Failed(Fault::new(Reason::WriteFailed, own).quoting(said))
    }

    pub fn unknown(own: &str, said: impl ToString) -> Finding {
        Finding::Unknown(Note::new(format!("writes are not fully checked: {own}")).quoting(said))
    }

    /// For an answer that towline does not know.
    pub fn unclear(said: impl ToString) -> Finding {
        Finding::unknown("the server's answer proves nothing. If this lasts, remove spec.writeCheck", said)
    }

    /// For a time that ran out in a step that is no write.
    pub fn too_slow() -> Finding {
        Finding::unknown("the server was too slow for the check; raise spec.timeout", "")
    }

    /// For a connection that broke in the check. A proxy may hang up on what it does not know.
    pub fn cut_short(fault: Fault) -> Finding {
        let own = "writes are not fully checked: the check was cut short. If this lasts, remove spec.writeCheck";
        Finding::Unknown(fault.elsewhere(own).note)
    }

    /// The result of a ping that has otherwise succeeded, and would say `note`.
    pub fn judge(self, probe: &Probe<'_>, note: Note) -> PingResult {
        match self {
            Finding::Writable => Ok(note.and("a write would succeed")),
            Finding::Failed(fault) => Err(fault),
            Finding::Unknown(why) => {
                probe.warn(Degradation::WriteCheckUnavailable, why);
                Ok(note)
            }
        }
    }
}

/// For a list in which the next host may pass. The warning is shown only if one does.
pub fn warn_of_refusal(probe: &Probe<'_>, fault: &Fault, own: &str) {
    if fault.reason == Reason::WriteFailed {
        probe.warn(Degradation::RemoteUnhealthy, fault.clone().elsewhere(own).note);
    }
}

/// Whether a server's message quotes one of the system's errors for a disk that takes no more.
pub fn blames_the_disk(message: &str) -> bool {
    ["No space left on device", "Disk quota exceeded", "Read-only file system"]
        .iter()
        .any(|words| message.contains(words))
}

/// The time that a check has: three quarters of what is left of `timeout`. The rest is for withdrawing a write that hangs.
#[derive(Clone, Copy)]
pub struct Patience {
    pub length: Duration,
    end: Instant,
    /// A short wait proves nothing.
    is_enough: bool,
}

impl Patience {
    pub fn begin(probe: &Probe<'_>) -> Patience {
        probe.step(|| Note::new("checking writes"));
        let (now, timeout) = (Instant::now(), probe.route.timeout);
        let left = probe.deadline(probe.route.connect_timeout, timeout).map_or(timeout, |deadline| deadline - now);
        let length = left * 3 / 4;
        Patience { length, end: now + length, is_enough: length >= timeout / 4 }
    }

    /// Gives nothing if the time runs out.
    pub async fn wait<T>(self, step: impl Future<Output = T>) -> Option<T> {
        timeout_at(self.end, step).await.ok()
    }

    /// The same for the clearing up, which gets half of the rest.
    pub async fn wait_longer<T>(self, step: impl Future<Output = T>) -> Option<T> {
        timeout_at(self.end + self.length / 6, step).await.ok()
    }

    /// What it means that the time has just run out. `cause` is what the write is likely to wait for.
    pub fn ran_out(self, cause: &str) -> Finding {
        if self.end.elapsed() > STALL {
            Finding::Failed(Fault::new(Reason::LocalFault, "towline was paused or starved of CPU during the ping"))
        } else if self.is_enough {
            Finding::refused(format!("a write did not finish in time: {cause}"), "")
        } else {
            Finding::unknown("the login and the query left too little time; raise spec.timeout", "")
        }
    }
}
