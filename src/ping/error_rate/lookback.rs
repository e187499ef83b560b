//! How far back a PromQL query looks, and the same query over a shorter time. Pure.
//!
//! It reads only as much of the language as that takes. So it refuses nothing, and other dialects pass through it.

use std::{ops::Range, sync::LazyLock, time::Duration};

use regex::Regex;

/// What is assumed of a recording rule whose name does not say, and of a range that cannot be read.
const USUAL: Duration = Duration::from_secs(300);
const LONGEST: Duration = Duration::from_secs(86_400);
/// Their result is per second, so it means the same over any range.
const PER_SECOND: [&str; 2] = ["rate", "irate"];

/// A string, a comment, a range, a word or a parenthesis.
static TOKEN: LazyLock<Option<Regex>> = LazyLock::new(|| {
    Regex::new(r#"(?s)"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|#[^\n]*|\[[^\]]*\]|[A-Za-z0-9_:.]+|[()]"#).ok()
});

#[derive(Debug, PartialEq)]
pub struct Lookback {
    /// Nothing if the query reads only the newest samples.
    pub length: Option<Duration>,
    /// Each range and where it stands, if the query can be narrowed by shortening them all.
    ranges: Vec<(Range<usize>, Duration)>,
}

impl Lookback {
    pub fn of(query: &str) -> Lookback {
        let mut ranges = Vec::new();
        let mut are_all_per_second = true;
        // Subqueries, offsets and recording rules each reach further back than the ranges show.
        let mut beyond = Duration::ZERO;
        let mut of_rules = Duration::ZERO;
        let mut functions = Vec::new();
        let mut previous = "";
        for token in TOKEN.iter().flat_map(|pattern| pattern.find_iter(query)) {
            let text = token.as_str();
            if text.starts_with('#') {
                continue;
            } else if text == "(" {
                functions.push(previous);
            } else if text == ")" {
                functions.pop();
            } else if let Some(range) = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
                match (range.split_once(':'), duration(range)) {
                    (Some((of_subquery, _)), _) => beyond += duration(of_subquery).unwrap_or(USUAL),
                    (None, Some(length)) => ranges.push((token.range(), length)),
                    (None, None) => beyond += USUAL,
                }
                are_all_per_second &= functions.last().is_some_and(|name| PER_SECOND.contains(name));
            } else if previous.eq_ignore_ascii_case("offset") {
                beyond += duration(text).unwrap_or(USUAL);
            } else if text.contains(':') && !text.starts_with(['"', '\'', '`']) {
                of_rules = of_rules.max(in_rules_name(text).unwrap_or(USUAL));
            }
            previous = text;
        }
        beyond += of_rules;
        let length = ranges.iter().map(|(_, length)| *length).max().unwrap_or_default() + beyond;
        if !are_all_per_second || !beyond.is_zero() {
            ranges.clear();
        }
        Lookback { length: (!length.is_zero()).then_some(length.min(LONGEST)), ranges }
    }

    pub fn can_narrow(&self) -> bool {
        !self.ranges.is_empty()
    }

    /// The query that this was made of, with no range longer than `most`.
    pub fn narrow(&self, query: &str, most: Duration) -> String {
        let range = match most.as_secs() {
            0 => format!("[{}ms]", most.as_millis().max(1)),
            seconds => format!("[{seconds}s]"),
        };
        let mut narrowed = query.to_owned();
        for (place, _) in self.ranges.iter().rev().filter(|(_, length)| *length > most) {
            narrowed.replace_range(place.clone(), &range);
        }
        narrowed
    }
}

/// By convention a rule's name ends in its range, as in `job:errors:ratio_rate5m`.
fn in_rules_name(name: &str) -> Option<Duration> {
    let operations = name.rsplit(':').next()?;
    operations.split('_').filter_map(|word| with_units(word.trim_start_matches(char::is_alphabetic))).max()
}

/// Prometheus takes a bare number for seconds.
fn duration(text: &str) -> Option<Duration> {
    let text = text.trim();
    with_units(text).or_else(|| with_units(&format!("{text}s")))
}

fn with_units(text: &str) -> Option<Duration> {
    let mut seconds = 0.0;
    let mut rest = text;
    while !rest.is_empty() {
        let (number, tail) = rest.split_at(rest.find(char::is_alphabetic)?);
        let (unit, tail) = tail.split_at(tail.find(|c: char| !c.is_alphabetic()).unwrap_or(tail.len()));
        let scale = match unit {
            "ms" => 0.001,
            "s" => 1.0,
            "m" => 60.0,
            "h" => 3600.0,
            "d" | "w" | "y" => LONGEST.as_secs_f64(),
            _ => return None,
        };
        seconds += number.parse::<f64>().ok()? * scale;
        rest = tail;
    }
    Duration::try_from_secs_f64(seconds.min(LONGEST.as_secs_f64())).ok().filter(|length| !length.is_zero())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn within_20_seconds(query: &str) -> String {
        Lookback::of(query).narrow(query, Duration::from_secs(20))
    }

    #[test]
    fn ranges_subqueries_offsets_and_the_names_of_rules_all_count() {
        for (query, seconds) in [
            ("failure_ratio{job=\"a:b\"}", None),
            ("sum(rate(a[1m])) / sum(rate(b[1m30s]))", Some(90)),
            ("increase(a[ 45 ])", Some(45)),
            ("max_over_time(rate(a[1m])[5m:10s])", Some(360)),
            ("rate(a[1m] offset 30s)", Some(90)),
            ("job:errors:ratio_rate30m", Some(1800)),
            ("job:errors_5xx:ratio", Some(300)),
            ("rate(a[1i])", Some(300)),
            ("rate(a{path=~'[0-9]+\\'[1h]'}[1m]) # or [2h]", Some(60)),
            ("rate(a[99999999999999999999y])", Some(86_400)),
        ] {
            assert_eq!(Lookback::of(query).length, seconds.map(Duration::from_secs), "{query}");
        }
    }

    #[test]
    fn only_a_query_that_keeps_its_meaning_is_narrowed() {
        assert_eq!(
            within_20_seconds("sum by (a) (rate(a{b=~\"[5m]\"}[5m])) / sum(irate (b[1m]) + rate(c[10s]))"),
            "sum by (a) (rate(a{b=~\"[5m]\"}[20s])) / sum(irate (b[20s]) + rate(c[10s]))"
        );
        for query in [
            "1 - increase(a[5m]) / 1000",
            "rate(a[5m]) or absent_over_time(a[5m])",
            "rate(a[5m] offset 1m)",
            "rate(a[5m]) / job:b:rate5m",
            "rate(sum(a)[5m:])",
        ] {
            assert_eq!(within_20_seconds(query), query);
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_text_can_be_narrowed_and_then_looks_no_further_back(query in "(rate\\(|\\[5m\\]|[]\\[()\"'`#:é\\\\ a1m.-]|offset ){0,30}") {
            let narrowed = within_20_seconds(&query);
            if Lookback::of(&query).can_narrow() {
                prop_assert!(Lookback::of(&narrowed).length <= Some(Duration::from_secs(20)));
            } else {
                prop_assert_eq!(narrowed, query);
            }
        }
    }
}
