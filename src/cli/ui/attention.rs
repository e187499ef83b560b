//! The top of the page: what is not well, and why.

use maud::{Markup, html};

use super::parts::{self, Context};
use crate::{
    api::{DEGRADED, DRAINED, ErrorRateStatus, FLAPPING, Phase, State, Status},
    cli::render::{
        tree::{Urgency, urgency},
        work,
    },
    scaler::{Node, Tree},
};

/// How many dependents on their way up or down a row names.
const MOST_MOVING: usize = 5;

pub fn render(tree: &Tree<'_>, context: Context<'_>) -> Markup {
    let unwell: Vec<_> = tree.branches.iter().filter(|node| urgency(node.status) != Urgency::Well).collect();
    let rows = context.filter.rows();
    html! {
        h2 { "Needs attention" }
        @if unwell.is_empty() {
            p { "Nothing is down." }
        } @else {
            table {
                thead { tr { th { "State" } th { "Resource" } th { "Why" } th { "Since" } th.number { "Stopped" } } }
                tbody { @for node in unwell.iter().take(rows) { (row(node, context)) } }
            }
            (context.more("attention", unwell.len(), "resource"))
        }
    }
}

/// They can be many and are seldom urgent, so they come last.
pub fn render_problems(tree: &Tree<'_>, context: Context<'_>) -> Markup {
    html! {
        @if !tree.problems.is_empty() {
            h2 { "Settings that have no effect" }
            ul {
                @for problem in tree.problems.iter().take(context.filter.rows()) {
                    li {
                        (problem.namespace) "/" (problem.kind.to_lowercase()) "/" (problem.name) " "
                        b { (problem.reason) } ": " (problem.message)
                    }
                }
            }
            (context.more("problems", tree.problems.len(), "setting"))
        }
    }
}

fn row(Node { id, status, dependents, .. }: &Node<'_>, context: Context<'_>) -> Markup {
    let state = status.state.unwrap_or(State::Unknown);
    let stopped =
        dependents.iter().filter(|dependent| dependent.workload.is_stopped_by(id) && dependent.workload.is_stopped());
    html! {
        tr {
            td { (parts::state(state)) }
            td.name { (context.resource("attention", id)) small { (status.endpoint.as_deref().unwrap_or_default()) } }
            td {
                @match status.result() {
                    None => p { "No operator has looked at it yet" },
                    Some(result) => @if state != State::Up { p { b { (result.reason) } ": " (result.message) } },
                }
                @for condition in [DEGRADED, FLAPPING].into_iter().filter_map(|kind| status.condition(kind)) {
                    p { b { (condition.type_) } ": " (condition.message) }
                }
                @if let Some(error_rate) = &status.error_rate { (trial(error_rate, state)) }
                @for group in &status.stale_pods { small { "Old Pods in " (work::stale_pods(group)) } }
                (progress(status))
                @for held in &status.stops.held_back {
                    small { (held.count) " not stopped (" (held.reason) "): " (held.message) }
                }
                @for held in &status.stops.restores_held_back {
                    small { (held.count) " not restored (" (held.reason) "): " (held.message) }
                }
            }
            td { @if let Some(since) = &status.since { (parts::time(since.0)) } }
            td.number { (stopped.count()) " of " (status.dependents.count) }
        }
    }
}

fn trial(error_rate: &ErrorRateStatus, state: State) -> Markup {
    html! {
        @if let Some(at) = &error_rate.measured_at { p { b { "Error rate" } ": " (error_rate.value) ", at " (parts::time(at.0)) } }
        @if let Some(at) = &error_rate.next_trial {
            p { b { "Next trial" } ": " (parts::time(at.0)) }
        } @else if error_rate.stops > 0 && state == State::Up {
            p { b { "On trial" } ": its dependents stop again if the errors return" }
        }
    }
}

/// Whether it is drained, and the first of the dependents that are Stopping or Starting.
fn progress(status: &Status) -> Markup {
    let workloads = status.progress.iter().flat_map(|progress| &progress.workloads);
    let moving = workloads.filter(|workload| matches!(workload.phase, Phase::Stopping | Phase::Starting));
    html! {
        @if let Some(drained) = status.condition(DRAINED).filter(|_| status.dependents.count > 0) {
            @match drained.status.as_str() {
                "True" => p { b { "Drained" } },
                "False" => p { b { "Not drained" } },
                _ => p { b { "Not known to be drained" } ": " (drained.message) },
            }
        }
        @for workload in moving.take(MOST_MOVING) {
            small { (workload.name) " is " (workload.phase.as_str()) ": " (workload.message) }
        }
    }
}
