//! `towline ping`: asking the operator to ping one resource now.

use std::{process::ExitCode, time::Duration};

use anyhow::{Result, bail};
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::{
    api::{
        State, duration,
        names::{PING_FORCED_AT, PING_REQUESTED_AT},
    },
    cli::{
        args::lookup::{Lookup, status_of},
        render::{
            output,
            output::{Progress, Style},
            tree::Branch,
        },
    },
    cluster::{ObjectRef, RawResource, Write},
};

/// Have the operator ping a resource now, and wait for the answer
///
/// The answer sets the state at once, so a failure stops the dependents. The exit code is 0 if it is Up.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline ping billing -n shop\n  towline ping datasource/orders -o json")]
pub struct Args {
    /// connection/NAME, datasource/NAME, or a name that only one of them has
    name: String,
    /// How long to wait for the answer
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = duration::parse)]
    timeout: Duration,
    /// Treat a failure as a real outage, whatever mass-failure protection, EndpointSlices or the second opinion say
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    lookup: Lookup,
}

pub async fn run(Args { name, timeout, force, lookup }: Args) -> Result<ExitCode> {
    let (cluster, id, before) = lookup.find(&name).await?;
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
