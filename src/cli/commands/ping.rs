//! `towline ping`: asking the operator to ping one resource now.

use std::{process::ExitCode, time::Duration};

use anyhow::{Result, bail};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::{
    api::{
        DryRunPing, Id, Kind, State, Status, duration,
        names::{DRY_RUN_REQUESTED_AT, PING_FORCED_AT, PING_REQUESTED_AT},
    },
    cli::{
        args::lookup::{Lookup, status_of},
        render::{
            output,
            output::{Format, Progress, Style},
            tree::Branch,
        },
    },
    cluster::{Cluster, ObjectRef, RawResource, Write},
};

/// Have the operator ping a resource now, and wait for the answer
///
/// The answer sets the state at once, so a failure stops the dependents. The exit code is 0 if it is Up.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline ping billing -n shop\n  towline ping datasource/orders --dry-run -o json")]
pub struct Args {
    /// connection/NAME, datasource/NAME, or a name that only one of them has
    name: String,
    /// How long to wait for the answer
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = duration::parse)]
    timeout: Duration,
    /// Treat a failure as a real outage, whatever mass-failure protection, EndpointSlices, the second opinion or
    /// waitForFirstSuccess say
    #[arg(long)]
    force: bool,
    /// Only print the result, also while the resource is Disabled. No state changes, and nothing is stopped or restored
    #[arg(long, conflicts_with = "force")]
    dry_run: bool,
    #[command(flatten)]
    lookup: Lookup,
}

pub async fn run(Args { name, timeout, force, dry_run: is_dry_run, lookup }: Args) -> Result<ExitCode> {
    let (cluster, id, before) = lookup.find(&name).await?;
    if is_dry_run {
        let answer = dry_run(&cluster, &id, timeout).await?;
        return print_dry_run(&id, &status_of(&before), &answer, lookup.output);
    }
    let (began, before) = (Instant::now(), status_of(&before).last_handled_ping_at);
    let request = jiff::Timestamp::now().to_string();
    let annotations = json!({PING_REQUESTED_AT: request, PING_FORCED_AT: force.then_some(&request)});
    cluster.write(ObjectRef::of(&id), Write::Merge(json!({"metadata": {"annotations": annotations}}))).await?;
    let progress = Progress::new();
    let status = loop {
        let raw: RawResource = cluster.get(ObjectRef::of(&id)).await?;
        let (status, asked) =
            (status_of(&raw), raw.metadata.annotations.as_ref().and_then(|a| a.get(PING_REQUESTED_AT)));
        // If someone else has asked since, their answer is as good.
        let handled = status.last_handled_ping_at.as_ref();
        if handled != before.as_ref() && (handled == Some(&request) || handled == asked) {
            break status;
        }
        if began.elapsed() > timeout {
            bail!(
                "no answer came in {}; is the operator running, and watching this namespace?",
                duration::format(timeout)
            );
        }
        progress.show(&format!("Waiting for the operator's answer ({} s)", began.elapsed().as_secs()));
        sleep(Duration::from_millis(100)).await;
    };
    drop(progress);
    let branch = Branch::new(&id, &status);
    output::print_as(lookup.output, &branch, || {
        let took = status.last_ping.filter(|_| branch.state == State::Up).map(|ping| ping.duration);
        let took = took.map(|took| format!("         answered in {took}\n")).unwrap_or_default();
        branch.render(Some(&id.namespace), Style::detect()) + &took
    })?;
    Ok(if branch.state == State::Up { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

/// Asks the operator for a ping that changes nothing, and waits for the answer.
pub async fn dry_run(cluster: &Cluster, id: &Id, timeout: Duration) -> Result<DryRunPing> {
    let began = Instant::now();
    let request = jiff::Timestamp::now().to_string();
    let patch = json!({"metadata": {"annotations": {DRY_RUN_REQUESTED_AT: request}}});
    cluster.write(ObjectRef::of(id), Write::Merge(patch)).await?;
    let progress = Progress::new();
    loop {
        let raw: RawResource = cluster.get(ObjectRef::of(id)).await?;
        // If someone else has asked since, their answer is as good.
        let asked = raw.metadata.annotations.as_ref().and_then(|all| all.get(DRY_RUN_REQUESTED_AT));
        let is_fresh = |answer: &DryRunPing| answer.requested_at == request || Some(&answer.requested_at) == asked;
        if let Some(answer) = status_of(&raw).last_dry_run_ping.filter(|answer| is_fresh(answer)) {
            return Ok(*answer);
        }
        if began.elapsed() > timeout {
            bail!(
                "no answer came in {}; is the operator running, and are it and the CustomResourceDefinitions of this release?",
                duration::format(timeout)
            );
        }
        progress.show(&format!("Waiting for the operator's answer ({} s)", began.elapsed().as_secs()));
        sleep(Duration::from_millis(100)).await;
    }
}

pub fn describe_sessions(count: u32) -> String {
    format!("the database has {count} other session{}, as far as this login may see", if count == 1 { "" } else { "s" })
}

/// Its JSON is a contract with users.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct DryRunRow<'a> {
    kind: Kind,
    namespace: &'a str,
    name: &'a str,
    endpoint: &'a str,
    dry_run: bool,
    #[serde(flatten)]
    answer: &'a DryRunPing,
}

fn print_dry_run(id: &Id, status: &Status, answer: &DryRunPing, format: Format) -> Result<ExitCode> {
    let endpoint = status.endpoint.as_deref().unwrap_or_default();
    let row = DryRunRow { kind: id.kind, namespace: &id.namespace, name: &id.name, endpoint, dry_run: true, answer };
    let is_up = answer.state == State::Up.as_str();
    output::print_as(format, &row, || {
        let mut lines = vec![format!("{:<8} {}  {endpoint}", answer.state, id.relative_to(&id.namespace))];
        lines.push(if is_up {
            format!("answered in {}", answer.duration)
        } else {
            format!("{}: {}", answer.reason, answer.message)
        });
        lines.extend(answer.other_sessions.map(describe_sessions));
        lines.push(format!("this was a dry run, so its state is still {}", status.state.unwrap_or(State::Unknown)));
        lines.join("\n         ") + "\n"
    })?;
    Ok(if is_up { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
