//! What `status` and the page say of `errorRate`, and of Pods that are older than a value in a Secret.

use super::output::local_time;
use crate::{
    api::{ErrorRateStatus, StalePods, State},
    text::one_line,
};

pub fn error_rate(status: &ErrorRateStatus, state: State) -> Option<String> {
    let mut text = format!("{} at {}", one_line(&status.value, 32), local_time(status.measured_at.as_ref()?.0));
    match (&status.next_trial, status.stops) {
        (Some(at), 0 | 1) => text += &format!("; the next trial is at {}", local_time(at.0)),
        (Some(at), stops) => {
            text += &format!("; stopped {stops} times in a row, and the next trial is at {}", local_time(at.0))
        }
        (None, 1..) if state == State::Up => text += "; its dependents are on trial",
        (None, _) => {}
    }
    Some(text)
}

pub fn stale_pods(group: &StalePods) -> String {
    let mut names = group.names.join(", ");
    let unnamed = group.count.saturating_sub(group.names.len() as i64);
    if unnamed > 0 {
        names += &format!(" and {unnamed} more");
    }
    format!("{names} ({}): {}", group.reason, group.message)
}
