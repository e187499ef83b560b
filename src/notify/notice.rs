//! One thing that happened to one resource or workload.

use std::{fmt, time::Duration};

use crate::text::one_line;

/// A server's words are already shorter, but a workload's note can name many resources.
const LONGEST_DETAIL: usize = 400;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    Down,
    Recovered,
    Disabled,
    Enabled,
    Flapping,
    BrakeEngaged,
    BrakeReleased,
    Stopped,
    Restored,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Subject {
    pub kind: String,
    pub namespace: String,
    pub name: String,
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.namespace, self.kind.to_lowercase(), self.name)
    }
}

#[derive(Debug)]
pub struct Notice {
    pub change: Change,
    /// One line for people.
    pub detail: String,
    /// The reason of the outage or pause that began or ended.
    pub reason: Option<String>,
    /// The length of the one that ended.
    pub lasted: Option<Duration>,
}

impl Notice {
    pub fn new(change: Change, detail: impl AsRef<str>) -> Notice {
        Notice { change, detail: one_line(detail.as_ref(), LONGEST_DETAIL), reason: None, lasted: None }
    }
}

impl Change {
    /// The heading of so many changes of this kind.
    pub fn heading(self, count: usize) -> String {
        let (title, noun) = match self {
            Change::Down => ("Down", "resource"),
            Change::Recovered => ("Recovered", "resource"),
            Change::Disabled => ("Disabled", "resource"),
            Change::Enabled => ("Enabled again", "resource"),
            Change::Flapping => ("Flapping", "resource"),
            Change::BrakeEngaged => ("Most hosts fail together, so the brake keeps dependents running", "resource"),
            Change::BrakeReleased => ("The brake has let go", "resource"),
            Change::Stopped => ("Stopped", "workload"),
            Change::Restored => ("Restored", "workload"),
        };
        format!("{title}: {count} {noun}{}", if count == 1 { "" } else { "s" })
    }
}
