//! Whether a resource is Disabled at some time: by `spec.enabled`, by an annotation, or by a maintenance window. Pure.

use std::{collections::BTreeMap, time::Duration};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{
    CommonSpec, FieldError, Reason, duration,
    names::{DISABLED_FORCED, DISABLED_REASON, DISABLED_UNTIL},
};
use crate::{clock, text::one_line};

/// An annotation can be far longer than anything that status should echo.
const LONGEST_REASON: usize = 256;

/// The annotations that `towline disable` sets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct DisableRequest {
    until: Option<String>,
    reason: Option<String>,
}

impl DisableRequest {
    pub fn of(annotations: &BTreeMap<String, String>) -> Option<Box<DisableRequest>> {
        let read = |name: &str| {
            let text = annotations.get(name)?.trim();
            (!text.is_empty()).then(|| one_line(text, LONGEST_REASON))
        };
        let request = DisableRequest { until: read(DISABLED_UNTIL), reason: read(DISABLED_REASON) };
        (request != DisableRequest::default()).then(|| Box::new(request))
    }

    /// Status keeps whole seconds.
    pub fn end(&self) -> Result<Option<Timestamp>, FieldError> {
        let Some(text) = &self.until else { return Ok(None) };
        let time = text.parse::<Timestamp>().and_then(|time| Timestamp::from_second(time.as_second()));
        time.map(Some).map_err(|_| {
            let problem = "must be an RFC 3339 time, such as 2027-01-31T06:00:00Z; `towline enable` removes it";
            FieldError::new(format!("the annotation {DISABLED_UNTIL}"), problem)
        })
    }

    fn with_reason(&self, message: String) -> String {
        match &self.reason {
            Some(reason) => format!("{message}: {reason}"),
            None => message,
        }
    }
}

/// What `towline enable` and `disable` ask for, and the REST API's actions of those names.
pub enum Switch {
    Enable,
    Disable { until: Option<Timestamp>, reason: Option<String> },
}

impl Switch {
    /// With no length, it lasts until the resource is enabled.
    pub fn disable(length: Option<Duration>, reason: Option<String>, now: Timestamp) -> Switch {
        let end = |length| Timestamp::from_second(clock::after(now, length).as_second() + 1).unwrap_or(Timestamp::MAX);
        Switch::Disable { until: length.map(end), reason }
    }

    pub fn read_length(text: &str) -> Result<Duration, &'static str> {
        let is_within = |length: &Duration| (1..=365 * 86_400).contains(&length.as_secs());
        Some(duration::parse(text)?).filter(is_within).ok_or("give from 1s to 8760h")
    }

    pub fn read_reason(text: &str) -> Result<String, String> {
        match text.chars().count() {
            ..=LONGEST_REASON => Ok(text.to_owned()),
            _ => Err(format!("give at most {LONGEST_REASON} characters")),
        }
    }

    pub fn is_enable(&self) -> bool {
        matches!(self, Switch::Enable)
    }

    pub fn until(&self) -> Option<Timestamp> {
        match self {
            Switch::Enable => None,
            Switch::Disable { until, .. } => *until,
        }
    }

    /// A merge patch. A pause with an end is an annotation alone, so that the operator can end it and never edit the spec.
    pub fn patch(&self) -> Value {
        let reason = match self {
            Switch::Enable => None,
            Switch::Disable { reason, .. } => reason.as_ref(),
        };
        let annotations = json!({DISABLED_UNTIL: self.until(), DISABLED_REASON: reason, DISABLED_FORCED: null});
        json!({"metadata": {"annotations": annotations}, "spec": {"enabled": self.is_enable() || self.until().is_some()}})
    }
}

/// A time in which a resource is Disabled.
#[derive(Clone, Debug, PartialEq)]
pub struct Pause {
    pub reason: Reason,
    pub message: String,
    pub until: Option<Timestamp>,
}

impl Pause {
    /// The user's own reason in the message of a pause whose reason is Disabled.
    pub fn reason_in(message: &str) -> &str {
        message.split_once(": ").map_or("", |(_, reason)| reason)
    }

    /// That of `enabled: false`.
    pub fn endless() -> Pause {
        Pause { reason: Reason::Disabled, message: "spec.enabled is false".into(), until: None }
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Timetable {
    pub pause: Option<Pause>,
    /// When a pause next begins or ends.
    pub next_change: Option<Timestamp>,
}

impl Timetable {
    /// Of several pauses at once, it gives the one that lasts longest.
    pub fn at(now: Timestamp, spec: &CommonSpec, request: Option<&DisableRequest>) -> Result<Timetable, FieldError> {
        let no_request = DisableRequest::default();
        let request = request.unwrap_or(&no_request);
        if !spec.enabled {
            let mut pause = Pause::endless();
            // Beside a time, the reason is that of an earlier, timed pause.
            if request.until.is_none() {
                pause.message = request.with_reason(pause.message);
            }
            return Ok(Timetable { pause: Some(pause), next_change: None });
        }

        let mut pauses = Vec::new();
        let mut starts = Vec::new();
        if let Some(until) = request.end()?.filter(|until| *until > now) {
            let message = request.with_reason(format!("until {until}"));
            pauses.push(Pause { reason: Reason::Disabled, message, until: Some(until) });
        }
        for (index, window) in spec.maintenance.iter().enumerate() {
            let recurrence = window.read(index)?;
            starts.extend(recurrence.next_start(now));
            if let Some(until) = recurrence.open_until(now) {
                let until = Timestamp::from_second(until.as_second()).unwrap_or(until);
                let schedule = window.schedule.split_whitespace().collect::<Vec<_>>().join(" ");
                let message = format!("in the maintenance window \"{schedule}\" until {until}");
                pauses.push(Pause { reason: Reason::Maintenance, message, until: Some(until) });
            }
        }
        let pause = pauses.into_iter().filter(|pause| pause.until > Some(now)).max_by_key(|pause| pause.until);
        let next_change = starts.into_iter().chain(pause.as_ref().and_then(|pause| pause.until)).min();
        Ok(Timetable { pause, next_change })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::{Kind, Spec};

    /// The message and the next change at 02:30 on a Sunday.
    fn find(mut spec: Value, until: &str, reason: &str) -> Result<(String, String), FieldError> {
        spec["url"] = "https://example.com".into();
        let spec = Spec::read(Kind::Connection, spec).unwrap();
        let annotations = [(DISABLED_UNTIL.into(), until.into()), (DISABLED_REASON.into(), reason.into())].into();
        let now = "2027-01-03T02:30:00Z".parse().unwrap();
        let timetable = Timetable::at(now, spec.common(), DisableRequest::of(&annotations).as_deref())?;
        let next_change = timetable.next_change.map(|time| time.strftime("%d %R").to_string());
        Ok((timetable.pause.map(|pause| pause.message).unwrap_or_default(), next_change.unwrap_or_default()))
    }

    #[test]
    fn the_pause_that_lasts_longest_is_the_one_that_is_shown() {
        let window = |schedule| json!({"maintenance": [{"schedule": schedule, "duration": "1h"}]});
        let in_window = "in the maintenance window \"0 2 * * 0\" until 2027-01-03T03:00:00Z";
        for (spec, until, reason, message, next_change) in [
            (json!({}), "", "", "", ""),
            (json!({}), "2027-01-03T02:30:00Z", "over", "", ""),
            (json!({}), "2027-01-03T05:00:00.5+01:00", "a\nb", "until 2027-01-03T04:00:00Z: a b", "03 04:00"),
            (json!({"enabled": false}), "", "moving", "spec.enabled is false: moving", ""),
            (json!({"enabled": false}), "soon", "old", "spec.enabled is false", ""),
            (window("0 2 * * 0"), "2027-01-03T02:45:00Z", "", in_window, "03 03:00"),
            (window("0 2 * * 0"), "2027-01-03T04:00:00Z", "", "until 2027-01-03T04:00:00Z", "03 04:00"),
            (window("0 2 * * 1"), "", "", "", "04 02:00"),
        ] {
            assert_eq!(find(spec, until, reason), Ok((message.into(), next_change.into())));
        }
    }

    #[test]
    fn a_time_with_no_zone_is_refused() {
        for until in ["2h", "2027-01-04", "2027-01-04T00:00:00", "99999-01-01T00:00:00Z"] {
            assert!(find(json!({}), until, "").unwrap_err().problem.contains("RFC 3339"), "{until}");
        }
    }
}
