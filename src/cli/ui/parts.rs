//! The small pieces that several parts of the page have.

use jiff::Timestamp;
use maud::{Markup, html};

use super::selection::Filter;
use crate::{
    api::{Id, State},
    cli::render::output::local_time,
};

/// What every part needs to know.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub filter: &'a Filter,
    /// The namespace that names leave out, or an empty one.
    pub namespace: &'a str,
    pub now: Timestamp,
}

/// A sign and a word, so that colour is never needed.
pub fn state(state: State) -> Markup {
    let sign = match state {
        State::Up => "✓",
        State::Down => "✕",
        State::Unknown => "?",
        State::Disabled => "‖",
    };
    html! { span class={ "state " (class_of(state)) } { span aria-hidden="true" { (sign) " " } (state.as_str()) } }
}

pub fn class_of(state: State) -> String {
    state.as_str().to_lowercase()
}

pub fn time(time: Timestamp) -> Markup {
    html! { time datetime=(time.to_string()) { (local_time(time)) } }
}

/// As in `1 workload` and `2 workloads`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Context<'_> {
    /// A link to the page for this resource alone. Its id, which `part` makes unique, keeps the focus through updates.
    pub fn resource(&self, part: &str, id: &Id) -> Markup {
        let name = id.relative_to(self.namespace);
        html! { a id={ (part) ":" (id.to_string()) } href=(Filter::only(&id.namespace, &id.name).link()) title=(name) { (name) } }
    }

    /// The line below a part that shows only the first of `total`.
    pub fn more(&self, part: &str, total: usize, noun: &str) -> Markup {
        html! {
            @if total > self.filter.rows() {
                p.more { "The first " (self.filter.rows()) " of " (count(total, noun)) ". " (self.show_more(part)) }
            }
        }
    }

    pub fn show_more(&self, part: &str) -> Markup {
        html! {
            @if let Some(wider) = self.filter.with_more_rows() {
                a id={ "more:" (part) } href={ (wider.link()) "#" (part) } { "Show more" }
            } @else {
                "Filter to see others."
            }
        }
    }
}
