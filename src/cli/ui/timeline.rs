//! The outages in `status.history`, newest first, each with a bar on one axis of time.

use std::{cmp::Reverse, time::Duration};

use jiff::Timestamp;
use maud::{Markup, html};

use super::parts::{self, Context};
use crate::{
    api::{HistoryEntry, duration},
    clock,
    scaler::Tree,
};

/// The lengths that the axis can have, in minutes, with their names. It ends now.
const SPANS: [(u64, &str); 9] = [
    (5, "5 minutes"),
    (15, "15 minutes"),
    (60, "1 hour"),
    (6 * 60, "6 hours"),
    (12 * 60, "12 hours"),
    (24 * 60, "24 hours"),
    (7 * 24 * 60, "7 days"),
    (30 * 24 * 60, "30 days"),
    (365 * 24 * 60, "1 year"),
];
/// Even the shortest outage can be seen. It is in percent of the axis.
const NARROWEST_BAR: f64 = 1.0;

pub fn render(tree: &Tree<'_>, context: Context<'_>) -> Markup {
    let mut entries: Vec<_> =
        tree.branches.iter().flat_map(|node| node.status.history.iter().map(|entry| (node.id, entry))).collect();
    entries.sort_by_key(|(_, entry)| (entry.end.is_some(), Reverse(entry.start.0)));
    let total = entries.len();
    entries.truncate(context.filter.rows());
    let oldest = entries.iter().map(|(_, entry)| clock::between(entry.start.0, context.now)).max().unwrap_or_default();
    let [.., longest] = SPANS;
    let (minutes, span_name) =
        SPANS.into_iter().find(|(minutes, _)| oldest.as_secs() < minutes * 60).unwrap_or(longest);
    let span = Duration::from_secs(minutes * 60);
    html! {
        h2 { "Outages and maintenance" }
        @if entries.is_empty() {
            p { "None is recorded." }
        } @else {
            table {
                thead { tr {
                    th { "Resource" } th { "Reason" } th { "Began" } th { "Lasted" } th.number { "Stopped" }
                    th.axis { div { span { (span_name) " ago" } span { "now" } } }
                } }
                tbody {
                    @for (at, (id, entry)) in entries.iter().enumerate() {
                        tr {
                            td.name { (context.resource(&format!("timeline-{at}"), id)) }
                            td { (entry.reason) @if !entry.note.is_empty() { small { (entry.note) } } }
                            td { (parts::time(entry.start.0)) }
                            td.length { (length(entry, context.now)) }
                            td.number { (entry.stopped) }
                            td.axis { (bar(entry, span, context.now)) }
                        }
                    }
                }
            }
            (context.more("timeline", total, "outage"))
        }
    }
}

fn length(entry: &HistoryEntry, now: Timestamp) -> String {
    let length = entry.length(now);
    match (&entry.end, length.as_secs() / 60) {
        (Some(_), _) => duration::format(length),
        (None, 0) => "ongoing".into(),
        (None, minutes) => format!("{}, ongoing", duration::format(Duration::from_secs(minutes * 60))),
    }
}

fn bar(entry: &HistoryEntry, span: Duration, now: Timestamp) -> Markup {
    let percent = |time: Timestamp| 100.0 - 100.0 * clock::between(time, now).div_duration_f64(span).min(1.0);
    let left = percent(entry.start.0).min(100.0 - NARROWEST_BAR).round();
    let right = entry.end.as_ref().map_or(100.0, |end| percent(end.0)).round();
    html! {
        svg aria-hidden="true" {
            rect class=(parts::class_of(entry.state())) x={ (left) "%" } width={ ((right - left).max(NARROWEST_BAR)) "%" } y="10%" height="80%" {}
        }
    }
}
