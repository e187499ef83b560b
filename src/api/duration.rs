//! Durations as Go, and so Kubernetes, writes them.

use std::{borrow::Cow, time::Duration};

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema, transform::Transform};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::FieldError;

pub const HINT: &str = "must be a duration with a unit, such as 500ms, 10s, 1m30s or 720h; there is no unit for days";
const PATTERN: &str = r"^(0|(([0-9]+(\.[0-9]*)?|\.[0-9]+)(ns|us|µs|ms|s|m|h))+)$";

/// Ten years: far from where adding to a clock could overflow.
const LONGEST: Duration = Duration::from_secs(87_600 * 3600);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct GoDuration(pub Duration);

impl GoDuration {
    pub const fn secs(seconds: u64) -> GoDuration {
        GoDuration(Duration::from_secs(seconds))
    }
}

/// The least and the most that a field may be. In a schema it becomes a CEL rule.
#[derive(Clone, Copy)]
pub(super) struct Bounds(Duration, Duration);

impl Bounds {
    pub const fn millis(least: u64, most: u64) -> Bounds {
        Bounds(Duration::from_millis(least), Duration::from_millis(most))
    }

    pub fn check(self, field: &str, value: GoDuration) -> Result<(), FieldError> {
        if (self.0..=self.1).contains(&value.0) { Ok(()) } else { Err(FieldError::new(field, self.problem())) }
    }

    pub fn rule(self) -> impl Transform {
        let (least, most) = (format(self.0), format(self.1));
        let within = format!("duration(self) >= duration('{least}') && duration(self) <= duration('{most}')");
        let rule = serde_json::json!({"rule": format!("!self.matches(r'{PATTERN}') || ({within})"), "message": self.problem()});
        move |schema: &mut Schema| {
            if let Some(serde_json::Value::Array(rules)) = schema.get_mut("x-kubernetes-validations") {
                rules.push(rule.clone());
            }
        }
    }

    fn problem(self) -> String {
        format!("must be from {} to {}", format(self.0), format(self.1))
    }
}

pub fn parse(text: &str) -> Result<Duration, &'static str> {
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    let is_number = |c: char| c.is_ascii_digit() || c == '.';
    let (mut rest, mut nanos) = (text, 0.0);
    loop {
        let (number, tail) = rest.split_at(rest.find(|c| !is_number(c)).ok_or(HINT)?);
        let (unit, tail) = tail.split_at(tail.find(is_number).unwrap_or(tail.len()));
        let scale = match unit {
            "ns" => 1.0,
            "us" | "µs" => 1e3,
            "ms" => 1e6,
            "s" => 1e9,
            "m" => 60e9,
            "h" => 3600e9,
            _ => return Err(HINT),
        };
        nanos += number.parse::<f64>().map_err(|_| HINT)? * scale;
        rest = tail;
        if rest.is_empty() {
            let total = Duration::from_nanos(nanos.round() as u64);
            return if total <= LONGEST { Ok(total) } else { Err("must be at most 87600h") };
        }
    }
}

/// The shortest exact spelling: `1m30s`, `336h`, `250ms`.
pub fn format(duration: Duration) -> String {
    let seconds = duration.as_secs();
    if seconds == 0 && !duration.is_zero() {
        return format!("{}ms", duration.as_nanos() as f64 / 1e6);
    }
    let rest = duration - Duration::from_secs(seconds / 60 * 60);
    let mut text = String::new();
    for (count, unit) in [(seconds / 3600, 'h'), (seconds / 60 % 60, 'm')] {
        if count > 0 {
            text += &format!("{count}{unit}");
        }
    }
    if text.is_empty() || !rest.is_zero() {
        text += &format!("{}s", rest.as_nanos() as f64 / 1e9);
    }
    text
}

/// A measured time, to a precision that people care about.
pub fn rounded(duration: Duration) -> String {
    let step = if duration < Duration::from_millis(100) { 100 } else { 1000 };
    format(Duration::from_micros((duration.as_micros() as u64 + step / 2) / step * step))
}

impl Serialize for GoDuration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&format(self.0))
    }
}

impl<'de> Deserialize<'de> for GoDuration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        parse(&String::deserialize(deserializer)?).map(GoDuration).map_err(serde::de::Error::custom)
    }
}

impl JsonSchema for GoDuration {
    fn schema_name() -> Cow<'static, str> {
        "Duration".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut SchemaGenerator) -> Schema {
        // A rule and not a pattern, because the API server's message for a pattern is the bare regular expression.
        let rule = serde_json::json!({"rule": format!("self.matches(r'{PATTERN}')"), "message": HINT});
        json_schema!({"type": "string", "maxLength": 32, "x-kubernetes-validations": [rule]})
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn reads_what_go_reads() {
        for (text, millis) in [("500ms", 500), ("1m30s", 90_000), ("1.5h", 5_400_000), (".5s", 500), ("0", 0)] {
            assert_eq!(parse(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "10", "s", "-1s", "1d", "1 s", "1..2s", "1s5", "99999999999999999999h"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_written_reads_back(micros in 0..4_000_000_000_000u64) {
            let duration = Duration::from_micros(micros);
            prop_assert_eq!(parse(&format(duration)), Ok(duration));
        }
    }
}
