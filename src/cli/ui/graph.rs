//! The graph: resources on the left, and on the right the workloads that depend on them.

use maud::{Markup, html};

use super::{
    layout::{self, Group},
    parts::{self, Context},
    selection::Filter,
};
use crate::{
    api::{Phase, State},
    scaler::{Dependent, Node, Tree},
    workload::Workload,
};

/// Each resource shows at least this many of its dependents.
const FEWEST_DEPENDENTS: usize = 5;

pub fn render(tree: &Tree<'_>, context: Context<'_>) -> Markup {
    let rows = context.filter.rows();
    let shown = &tree.branches[..tree.branches.len().min(rows)];
    let most_each = (4 * rows / shown.len().max(1)).max(FEWEST_DEPENDENTS);
    html! {
        h2 { "Resources, and the workloads that depend on them" }
        @for group in layout::groups(shown, most_each) { (render_group(&group, context)) }
        (context.more("graph", tree.branches.len(), "resource"))
        @if tree.branches.len() <= rows && shown.iter().any(|node| node.dependents.len() > most_each) {
            p.more { "Some workloads are left out. " (context.show_more("graph")) }
        }
        @if !tree.strays.is_empty() {
            h3 #strays { "Also stopped" }
            ul.nodes { @for stray in tree.strays.iter().take(rows) { (workload(stray, &[], context)) } }
            (context.more("strays", tree.strays.len(), "workload"))
        }
    }
}

fn render_group(group: &Group<'_>, context: Context<'_>) -> Markup {
    let height = group.resources.len().max(group.workloads.len());
    let needs = |row: usize| -> Vec<_> {
        let edges = group.edges.iter().filter(|(_, to)| *to == row);
        edges.map(|(from, _)| group.resources[*from].id.relative_to(context.namespace)).collect()
    };
    let drawn_from = |row: usize| group.edges.iter().filter(|(from, _)| *from == row).count();
    html! {
        div.group {
            ul.nodes {
                @for (row, node) in group.resources.iter().enumerate() { (resource(node, drawn_from(row), context)) }
            }
            div.edges {
                // One unit of height is one row, however high the style sheet makes it.
                svg viewBox={ "0 0 1 " (height) } preserveAspectRatio="none" aria-hidden="true" {
                    @for (from, to) in &group.edges {
                        @let is_cut = stops(group.resources[*from], group.workloads[*to].workload);
                        path.cut[is_cut] d=(format!("M0 {from}.5 C.5 {from}.5 .5 {to}.5 1 {to}.5")) {}
                    }
                }
            }
            ul.nodes { @for (row, dependent) in group.workloads.iter().enumerate() { (workload(dependent, &needs(row), context)) } }
        }
    }
}

fn stops(node: &Node<'_>, workload: &Workload) -> bool {
    workload.is_stopped() && workload.is_stopped_by(node.id)
}

/// `drawn` is how many of its dependents the graph has.
fn resource(node: &Node<'_>, drawn: usize, context: Context<'_>) -> Markup {
    let state = node.status.state.unwrap_or(State::Unknown);
    // Status also counts those that this user may not list.
    let total = node.dependents.len().max(usize::try_from(node.status.dependents.count).unwrap_or_default());
    html! {
        li class={ "node " (parts::class_of(state)) } {
            p { (parts::state(state)) " " (context.resource("graph", node.id)) }
            small {
                (parts::count(total, "dependent"))
                @if drawn < total { ", " (drawn) " shown" }
                @if node.is_dry_run { " · dry run" }
                @if let Some(error_rate) = node.status.error_rate.as_ref().filter(|one| !one.value.is_empty()) {
                    " · error rate " (error_rate.value)
                }
                @if let Some(endpoint) = &node.status.endpoint { " · " (endpoint) }
            }
        }
    }
}

fn workload(Dependent { workload, why, pods }: &Dependent<'_>, needs: &[String], context: Context<'_>) -> Markup {
    let id = &workload.id;
    let name = id.relative_to(context.namespace);
    html! {
        li.node.stopped[workload.is_stopped()] {
            p {
                @match pods.phase {
                    Phase::Stopping => { span.state.unknown { span aria-hidden="true" { "▼ " } "Stopping" } " " }
                    Phase::Starting => { span.state.unknown { span aria-hidden="true" { "▲ " } "Starting" } " " }
                    Phase::Stopped if workload.is_stopped() => { span.state.down { span aria-hidden="true" { "■ " } "Stopped" } " " }
                    Phase::Stopped | Phase::Running => {}
                }
                a id={ "workload:" (id.relative_to("")) } href=(Filter::only(&id.namespace, &id.name).link()) title=(name) { (name) }
            }
            small title=(if pods.message.is_empty() { &why.message } else { &pods.message }) {
                (count_of(workload))
                @if !pods.message.is_empty() { " · " (pods.message) }
                @if why.is_news { " · " (why.reason) ": " (why.message) }
            }
            @if !needs.is_empty() { span.for-screen-readers { "Depends on " (needs.join(", ")) } }
        }
    }
}

fn count_of(workload: &Workload) -> String {
    let replicas = parts::count(usize::try_from(workload.wanted_replicas()).unwrap_or_default(), "replica");
    match (!workload.id.kind.has_replicas(), workload.is_stopped()) {
        (true, _) if !workload.is_running() => "suspended".into(),
        (true, _) => "scheduled".into(),
        (false, true) => format!("{replicas} saved"),
        (false, false) => replicas,
    }
}
