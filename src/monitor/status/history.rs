//! Opens and closes the entries of `status.history` as the state changes. Pure.

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;

use crate::{
    api::{HistoryEntry, LONGEST_HISTORY, Pause, Reason, State, Status},
    clock,
};

/// The history of `new`, which follows `old`.
pub fn after_change(old: &Status, new: &Status, now: Timestamp) -> Vec<HistoryEntry> {
    let mut history = of(old);
    if let Some(open) = history.first_mut().filter(|entry| entry.end.is_none()) {
        if goes_on(open, new) {
            if let Some(note) = note_of(new) {
                open.note = note;
            }
            return history;
        }
        // A pause may have ended while no operator ran.
        let end = old.disabled_until.as_ref().map_or(now, |until| until.0.min(now));
        open.end = Some(whole_seconds(end.max(open.start.0)));
    }
    open_entry(&mut history, new);
    history
}

/// A status from an older release says that it is Down, and has no entry for that.
pub fn of(status: &Status) -> Vec<HistoryEntry> {
    let mut history = status.history.clone();
    if history.first().is_none_or(|entry| entry.end.is_some()) {
        open_entry(&mut history, status);
    }
    history
}

/// Only an answer from the server ends an outage. While towline cannot tell, the dependents stay stopped.
fn goes_on(entry: &HistoryEntry, status: &Status) -> bool {
    match (entry.state(), status.state) {
        (State::Disabled, _) => status.result().is_some_and(|result| result.reason == entry.reason),
        (_, Some(State::Up | State::Disabled)) => false,
        _ => !status.server_answered,
    }
}

/// Adds an entry if the status is Down or Disabled.
fn open_entry(history: &mut Vec<HistoryEntry>, status: &Status) {
    let (Some(State::Down | State::Disabled), Some(result), Some(since)) =
        (status.state, status.result(), &status.since)
    else {
        return;
    };
    let start = status.outage.as_ref().map_or(since.0, |outage| outage.since.0);
    let last_end = history.first().and_then(|entry| entry.end.as_ref());
    let start = whole_seconds(last_end.map_or(start, |end| end.0.max(start)));
    history.insert(
        0,
        HistoryEntry {
            start,
            end: None,
            reason: result.reason.clone(),
            note: note_of(status).unwrap_or_default(),
            stopped: 0,
        },
    );
    history.truncate(LONGEST_HISTORY);
}

/// What `towline disable --reason` gave, if anything.
fn note_of(status: &Status) -> Option<String> {
    let result = status.result().filter(|_| status.reason() == Some(Reason::Disabled))?;
    Some(Pause::reason_in(&result.message).to_owned()).filter(|note| !note.is_empty())
}

/// A time as status will give it back.
fn whole_seconds(time: Timestamp) -> Time {
    Time(clock::whole_seconds(time))
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;
    use crate::{
        api::Reason::{self, *},
        monitor::Report,
    };

    /// The status after each of these reasons, which come 10 s apart.
    pub fn statuses(reasons: &[Reason]) -> Vec<Status> {
        let mut statuses = vec![Status::default()];
        for (i, reason) in reasons.iter().enumerate() {
            let server_answered = *reason == DriverUnavailable;
            let report = Report { generation: 1, reason: *reason, server_answered, ..Report::default() };
            statuses.push(report.status(&statuses[i], Timestamp::from_second(10 * i as i64).unwrap()));
        }
        statuses
    }

    fn entries(status: &Status) -> Vec<String> {
        let end = |entry: &HistoryEntry| entry.end.as_ref().map(|end| end.0.as_second().to_string());
        let line = |entry: &HistoryEntry| {
            format!("{} {}-{}", entry.reason, entry.start.0.as_second(), end(entry).unwrap_or_default())
        };
        status.history.iter().map(line).collect()
    }

    #[test]
    fn each_outage_and_each_pause_is_one_entry() {
        for (reasons, expected) in [
            (&[Pending, Reachable, LocalFault, Reachable][..], &[][..]),
            (&[Reachable, Timeout, ConnectionRefused, LocalFault, Timeout], &["Timeout 10-"]),
            (&[Timeout, Reachable, DnsFailed, DriverUnavailable], &["DnsFailed 20-30", "Timeout 0-10"]),
            (&[Timeout, Disabled, Pending, Timeout], &["Timeout 30-", "Disabled 10-20", "Timeout 0-10"]),
            (&[Maintenance, Maintenance, Disabled, Reachable], &["Disabled 20-30", "Maintenance 0-20"]),
        ] {
            assert_eq!(entries(statuses(reasons).last().unwrap()), expected, "{reasons:?}");
        }
    }

    #[test]
    fn only_the_last_ten_are_kept() {
        let kept = entries(statuses(&[Timeout, Reachable].repeat(12)).last().unwrap());
        assert_eq!((kept.len(), &*kept[0], &*kept[9]), (10, "Timeout 220-230", "Timeout 40-50"));
    }

    #[test]
    fn an_outage_that_an_older_release_saw_begin_is_entered_when_it_ends() {
        let old = Status { history: Vec::new(), ..statuses(&[Reachable, Timeout]).remove(2) };
        let up = Report { generation: 1, reason: Reachable, ..Report::default() };
        assert_eq!(entries(&up.status(&old, Timestamp::from_second(99).unwrap())), ["Timeout 10-99"]);
    }

    #[test]
    fn a_window_that_ended_while_no_operator_ran_keeps_its_own_end() {
        let disabled_until = Some(Time(Timestamp::from_second(60).unwrap()));
        let old = Status { disabled_until, ..statuses(&[Maintenance]).remove(1) };
        let up = Report { generation: 1, reason: Reachable, ..Report::default() };
        assert_eq!(entries(&up.status(&old, Timestamp::from_second(99).unwrap())), ["Maintenance 0-60"]);
    }
}
