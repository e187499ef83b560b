//! What a change of status is worth a message about. Pure.
//!
//! It reads only the two statuses, so a new leader finds nothing old to repeat.

use std::time::Duration;

use jiff::Timestamp;

use super::history;
use crate::{
    api::{FLAPPING, HistoryEntry, State, Status, duration},
    clock,
    notify::{Change, Notice},
};

pub fn of_change(old: &Status, new: &Status, now: Timestamp) -> Vec<Notice> {
    let mut notices = Vec::new();
    let before = history::of(old);
    let was_open = before.first().filter(|entry| entry.end.is_none());
    let is_open = new.history.first().filter(|entry| entry.end.is_none());
    if was_open != is_open {
        let ended = was_open.and(new.history.iter().find(|entry| entry.end.is_some()));
        notices.extend(ended.and_then(|entry| of_end(entry, new, now)));
        notices.extend(is_open.map(|entry| of_start(entry, new)));
    }
    notices.extend(of_recovery_in_a_pause(old, new, now));
    match (old.held_by_brake, new.held_by_brake) {
        (false, true) => notices.push(Notice::new(Change::BrakeEngaged, "")),
        (true, false) => notices.push(Notice::new(Change::BrakeReleased, "")),
        _ => {}
    }
    if let (None, Some(flapping)) = (old.condition(FLAPPING), new.condition(FLAPPING)) {
        notices.push(Notice::new(Change::Flapping, &flapping.message));
    }
    notices
}

fn of_start(entry: &HistoryEntry, status: &Status) -> Notice {
    let message = status.result().map(|result| result.message.as_str()).unwrap_or_default();
    let notice = match entry.state() {
        State::Disabled => Notice::new(Change::Disabled, message),
        _ => Notice::new(Change::Down, format!("{}: {message}", entry.reason)),
    };
    Notice { reason: Some(entry.reason.clone()), ..notice }
}

/// An entry that only gives way to a pause has not ended well.
fn of_end(entry: &HistoryEntry, status: &Status, now: Timestamp) -> Option<Notice> {
    let change = match (entry.state(), status.state) {
        (_, Some(State::Disabled)) => return None,
        (State::Disabled, _) => Change::Enabled,
        _ => Change::Recovered,
    };
    let mut notice = ended(change, entry, now);
    if change == Change::Recovered && status.error_rate.as_ref().is_some_and(|error_rate| error_rate.stops > 0) {
        notice.detail += ", on trial";
    }
    Some(notice)
}

fn ended(change: Change, entry: &HistoryEntry, now: Timestamp) -> Notice {
    let length = entry.length(now);
    let notice = Notice::new(change, format!("after {}", duration::format(length)));
    Notice { reason: Some(entry.reason.clone()), lasted: Some(length), ..notice }
}

/// The end of an outage that gave way to a pause. The first answer after that pause shows it.
fn of_recovery_in_a_pause(old: &Status, new: &Status, now: Timestamp) -> Option<Notice> {
    let is_alive = |status: &Status| status.state == Some(State::Up) || status.server_answered;
    if is_alive(old) || !is_alive(new) {
        return None;
    }
    let newest = new.history.first().filter(|entry| entry.state() == State::Disabled)?;
    let follows_the_pause = old.state == Some(State::Disabled) || old.since.as_ref()?.0 < after_end(newest)?;
    let mut pairs = new.history.windows(2).take_while(|pair| pair[1].end.as_ref() == Some(&pair[0].start));
    let outage = pairs.find_map(|pair| (pair[1].state() == State::Down).then_some(&pair[1]))?;
    let outage = HistoryEntry { end: None, ..outage.clone() };
    follows_the_pause.then(|| ended(Change::Recovered, &outage, now))
}

/// History keeps whole seconds, and the monitor takes a moment to see that a pause is over.
fn after_end(entry: &HistoryEntry) -> Option<Timestamp> {
    Some(clock::after(entry.end.as_ref()?.0, Duration::from_secs(2)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{api::Reason::*, monitor::status::history::tests::statuses};

    fn told(statuses: &[Status]) -> Vec<String> {
        let time = |status: &Status| status.since.as_ref().unwrap().0;
        let notices = statuses.windows(2).flat_map(|pair| of_change(&pair[0], &pair[1], time(&pair[1])));
        notices.map(|notice| format!("{:?} {}", notice.change, notice.detail).trim().to_owned()).collect()
    }

    #[test]
    fn an_outage_is_told_once_at_each_end() {
        for (reasons, expected) in [
            (&[Pending, Reachable, MissingVariable, Reachable][..], &[][..]),
            (&[Timeout, DnsFailed, LocalFault, Timeout, Reachable], &["Down Timeout:", "Recovered after 40s"]),
            (
                &[Timeout, Maintenance, Reachable],
                &["Down Timeout:", "Disabled", "Enabled after 10s", "Recovered after 20s"],
            ),
            (
                &[Timeout, Disabled, Maintenance, Pending, LocalFault, Reachable, LocalFault, Reachable],
                &["Down Timeout:", "Disabled", "Disabled", "Enabled after 10s", "Recovered after 50s"],
            ),
            (
                &[Timeout, Reachable, Disabled, Reachable],
                &["Down Timeout:", "Recovered after 10s", "Disabled", "Enabled after 10s"],
            ),
            (&[Disabled, Timeout], &["Disabled", "Enabled after 10s", "Down Timeout:"]),
        ] {
            assert_eq!(told(&statuses(reasons)), expected, "{reasons:?}");
        }
    }

    #[test]
    fn the_brake_is_told_when_it_engages_and_when_it_lets_go() {
        let mut statuses = statuses(&[Reachable, LocalFault, LocalFault, Reachable]);
        statuses[2..4].iter_mut().for_each(|status| status.held_by_brake = true);
        assert_eq!(told(&statuses), ["BrakeEngaged", "BrakeReleased"]);
    }
}
