//! The whole page. `maud` escapes every value, so names and servers' words stay text.

use std::collections::BTreeSet;

use jiff::Timestamp;
use maud::{DOCTYPE, Markup, html};

use super::{
    attention, graph,
    parts::{self, Context},
    selection::Filter,
    timeline,
};
use crate::{
    api::State,
    cli::{leaders::Leadership, live::Snapshot},
    scaler::Tree,
};

pub fn render(snapshot: &Snapshot, filter: &Filter, now: Timestamp) -> Markup {
    let mut tree = snapshot.graph.tree();
    let warnings = warnings(snapshot, &tree);
    let namespaces = namespaces(&tree, filter);
    filter.apply(&mut tree);
    let context = Context { filter, namespace: snapshot.namespace.as_deref().unwrap_or(&filter.namespace), now };
    let down = count_in(&tree, State::Down);
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { @if down > 0 { (down) " Down · " } "towline" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href="/page.css";
                script type="module" src="/page.js" {}
            }
            body {
                header {
                    h1 { "towline" }
                    (form(snapshot, filter, &namespaces))
                }
                p #offline .banner role="alert" hidden { code { "towline ui" } " does not answer, so this is its last page." }
                main {
                    div #warnings data-live role="alert" { @for warning in &warnings { p.banner { (warning) } } }
                    div #summary data-live role="status" { (summary(&tree, filter)) }
                    section #attention data-live { (attention::render(&tree, context)) }
                    section #graph data-live { (graph::render(&tree, context)) }
                    section #timeline data-live { (timeline::render(&tree, context)) }
                    section #problems data-live { (attention::render_problems(&tree, context)) }
                }
            }
        }
    }
}

/// Why the page may not be true.
fn warnings(snapshot: &Snapshot, tree: &Tree<'_>) -> Vec<String> {
    let mut warnings = Vec::new();
    if !snapshot.failing.is_empty() {
        let kinds = snapshot.failing.iter().copied().collect::<Vec<_>>().join(", ");
        warnings.push(format!("The API server cannot be watched ({kinds}), so this page may be out of date."));
    }
    let of_leaders = Leadership::new(&snapshot.leases, &tree.branches).warnings(&tree.branches);
    warnings.extend(of_leaders.iter().map(|warning| format!("{}: {}.", warning.reason, warning.message)));
    warnings.extend(tree.hidden.iter().map(|what| format!("Not shown: {what}.")));
    warnings
}

fn namespaces(tree: &Tree<'_>, filter: &Filter) -> BTreeSet<String> {
    let workloads = tree.branches.iter().flat_map(|node| &node.dependents).chain(&tree.strays);
    let mut names: BTreeSet<_> = tree.branches.iter().map(|node| &node.id.namespace).collect();
    names.extend(workloads.map(|dependent| &dependent.workload.id.namespace));
    names.insert(&filter.namespace);
    names.into_iter().filter(|name| !name.is_empty()).cloned().collect()
}

fn form(snapshot: &Snapshot, filter: &Filter, namespaces: &BTreeSet<String>) -> Markup {
    html! {
        form role="search" action="/" {
            label {
                "Namespace "
                select #namespace name="namespace" data-live {
                    @if let Some(only) = &snapshot.namespace {
                        option value="" { (only) }
                    } @else {
                        option value="" { "All" }
                        @for name in namespaces { option selected[*name == filter.namespace] { (name) } }
                    }
                }
            }
            label { "Name " input #name type="search" name="name" value=(filter.name) autocomplete="off"; }
            a #clear href="/" { "Clear" }
        }
    }
}

fn count_in(tree: &Tree<'_>, state: State) -> usize {
    tree.branches.iter().filter(|node| node.status.state.unwrap_or(State::Unknown) == state).count()
}

fn summary(tree: &Tree<'_>, filter: &Filter) -> Markup {
    let workloads = tree.branches.iter().flat_map(|node| &node.dependents).chain(&tree.strays);
    let stopped: BTreeSet<_> = workloads.map(|d| d.workload).filter(|w| w.is_stopped()).map(|w| &w.id).collect();
    html! {
        @if tree.branches.is_empty() && filter.is_set() {
            p { "No Connection or Datasource matches the filter." }
        } @else if tree.branches.is_empty() {
            p { "There is no Connection or Datasource here. Run " code { "towline ui" } " with " code { "-n" } " or " code { "-A" } "." }
        }
        ul {
            @for state in [State::Down, State::Unknown, State::Disabled, State::Up] {
                @let count = count_in(tree, state);
                li.none[count == 0] { b { (count) } " " (parts::state(state)) }
            }
            li.none[stopped.is_empty()] {
                b { (stopped.len()) } @if stopped.len() == 1 { " workload stopped" } @else { " workloads stopped" }
            }
        }
    }
}
