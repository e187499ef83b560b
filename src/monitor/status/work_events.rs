//! The Events about `errorRate`'s trials, and about values in Secrets that have changed. Pure.

use crate::{
    api::{ErrorRateStatus, SecretValue, State},
    clock,
    cluster::Event,
};

/// `state` is the resource's new one.
pub fn of_trial(old: Option<&ErrorRateStatus>, new: Option<&ErrorRateStatus>, state: State) -> Option<Event> {
    let new = new?;
    let (stops, was_waiting) = old.map_or((0, false), |old| (old.stops, old.next_trial.is_some()));
    match &new.next_trial {
        Some(at) if new.stops > stops => {
            let at = clock::whole_seconds(at.0);
            Some(match new.stops {
                1 => Event::normal("TrialScheduled", format!("Its dependents come back on trial at {at}")),
                _ => Event::warning(
                    "TrialFailed",
                    format!("The errors returned, so the wait doubles. The next trial is at {at}"),
                ),
            })
        }
        None if was_waiting && state == State::Up => Some(Event::normal(
            "TrialStarted",
            "Its dependents come back on trial, and stop again if the errors return",
        )),
        None if stops > 0 && new.stops == 0 => Some(Event::normal("TrialPassed", "The errors have not returned")),
        _ => None,
    }
}

pub fn of_secret_values(old: &[SecretValue], new: &[SecretValue]) -> Option<Event> {
    let is_known = |value: &SecretValue| {
        old.iter().any(|old| (&old.secret, &old.key, &old.changed_at) == (&value.secret, &value.key, &value.changed_at))
    };
    let changed = new.iter().filter(|value| value.changed_at.is_some() && !is_known(value));
    let names: Vec<_> = changed.map(SecretValue::name).collect();
    if names.is_empty() {
        return None;
    }
    Some(Event::normal("SecretChanged", format!("A ping has succeeded with the new value of {}", names.join(", "))))
}
