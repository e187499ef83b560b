//! `towline history`: the outages that the resources' status remembers.

use std::{cmp::Reverse, process::ExitCode, time::Duration};

use anyhow::Result;
use jiff::Timestamp;
use kube::core::Selector;
use serde::Serialize;

use crate::{
    api::{Id, Kind, State, duration},
    cli::{
        args::{
            lookup,
            lookup::{Lookup, status_of},
        },
        render::{output, output::local_time},
    },
    cluster::RawResource,
    text::one_line,
};

/// List the last outages and maintenance, newest first, and how many workloads each stopped
///
/// Each resource keeps its last 10 in its status. The text has local times, and JSON has UTC. The text also says when
/// each value in a Secret last changed.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline history -A\n  towline history datasource/orders -n shop -o json")]
pub struct Args {
    /// connection/NAME, datasource/NAME, or a name that only one of them has [default: all]
    name: Option<String>,
    /// In every namespace
    #[arg(short = 'A', long, conflicts_with = "name")]
    all_namespaces: bool,
    #[command(flatten)]
    lookup: Lookup,
}

/// Its JSON is a contract with users.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    kind: Kind,
    namespace: String,
    name: String,
    start: Timestamp,
    /// Null while it lasts.
    end: Option<Timestamp>,
    duration_seconds: u64,
    state: State,
    reason: String,
    /// What `towline disable --reason` gave.
    #[serde(skip_serializing_if = "String::is_empty")]
    note: String,
    stopped: i64,
}

pub async fn run(Args { name, all_namespaces, lookup }: Args) -> Result<ExitCode> {
    let (namespace, resources) = match &name {
        Some(name) => {
            let (_, id, raw) = lookup.find(name).await?;
            (Some(id.namespace.clone()), vec![(id, raw)])
        }
        None => {
            let cluster = lookup.connect().await?;
            let namespace = (!all_namespaces).then(|| lookup.namespace(&cluster).to_owned());
            let resources = lookup::list(&cluster, namespace.as_deref(), &Selector::default()).await?;
            (namespace, resources)
        }
    };
    let now = Timestamp::now();
    let mut rows = Vec::new();
    for (id, raw) in &resources {
        rows.extend(status_of(raw).history.into_iter().map(|entry| Row {
            kind: id.kind,
            namespace: id.namespace.clone(),
            name: id.name.clone(),
            start: entry.start.0,
            end: entry.end.as_ref().map(|end| end.0),
            duration_seconds: entry.length(now).as_secs(),
            state: entry.state(),
            reason: entry.reason,
            note: entry.note,
            stopped: entry.stopped,
        }));
    }
    rows.sort_by_key(|row| Reverse(row.start));
    let changes = render_changes(&resources, namespace.as_deref().unwrap_or_default());
    output::print_as(lookup.output, &rows, || match (&rows[..], &namespace) {
        ([], _) if name.is_some() => "It has had no outage.\n".into(),
        ([], Some(namespace)) => format!("No outage is recorded in the namespace {namespace}; try -n or -A.\n"),
        ([], None) => "No outage is recorded.\n".into(),
        _ => render(&rows, namespace.as_deref().unwrap_or_default()),
    } + &changes)?;
    Ok(ExitCode::SUCCESS)
}

fn render(rows: &[Row], namespace: &str) -> String {
    let note = if rows.iter().any(|row| !row.note.is_empty()) { "NOTE" } else { "" };
    let mut lines = vec![["START", "LASTED", "RESOURCE", "REASON", "STOPPED", note].map(String::from)];
    for row in rows {
        let length = duration::format(Duration::from_secs(row.duration_seconds));
        lines.push([
            local_time(row.start),
            if row.end.is_some() { length } else { format!("{length} so far") },
            Id::new(row.kind, &row.namespace, &row.name).relative_to(namespace),
            row.reason.escape_debug().to_string(),
            row.stopped.to_string(),
            one_line(&row.note, usize::MAX),
        ]);
    }
    output::table(&lines)
}

fn render_changes(resources: &[(Id, RawResource)], namespace: &str) -> String {
    let mut changes = Vec::new();
    for (id, raw) in resources {
        let values = status_of(raw).secret_values.into_iter();
        changes.extend(
            values.filter_map(|value| Some((value.changed_at?.0, id.relative_to(namespace), value.secret, value.key))),
        );
    }
    if changes.is_empty() {
        return String::new();
    }
    changes.sort_by_key(|(at, ..)| Reverse(*at));
    let mut lines = vec![["CHANGED", "RESOURCE", "SECRET", "KEY"].map(String::from)];
    for (at, resource, secret, key) in changes {
        lines.push([local_time(at), resource, one_line(&secret, usize::MAX), one_line(&key, usize::MAX)]);
    }
    format!("\n{}", output::table(&lines))
}
