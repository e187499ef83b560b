//! `towline check`: pings once, with no cluster.

use std::{process::ExitCode, time::Duration};

use anyhow::Result;
use futures::{StreamExt, stream};
use tokio::time::{Instant, sleep_until};

use super::import::QorusArgs;
use crate::{
    api::{Reason, State, duration},
    cli::{
        args::{input::BadInput, network::NetworkArgs},
        render::{
            output,
            output::{Format, Progress, Style},
            report::Entry,
        },
    },
    files::Inputs,
    net::Network,
    ping::{Outcome, Target},
};

const AT_ONCE: usize = 32;

/// Ping URLs, manifests or Qorus files once, with no cluster
///
/// Variables come from the Secrets and ConfigMaps in the files given, then from the environment.
/// The exit code is 0 if all are Up, 1 if some are not, and 2 for bad input.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline check https://example.com
  PASSWORD=... towline check 'postgres://app:$PASSWORD@db.example.com/orders'
  towline check --wait 2m '$DATABASE_URL'
  helm template shop ./shop | towline check - -o json")]
pub struct Args {
    /// A URL, a file, a folder of files, or - for standard input
    #[arg(required = true, value_name = "URL|FILE|-")]
    inputs: Vec<String>,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    /// Ping each again until it is Up, for up to this long, as an init container would
    #[arg(long, value_name = "DURATION", default_value = "0", value_parser = duration::parse, hide_default_value = true)]
    wait: Duration,
    /// Show each step of each ping
    #[arg(short, long)]
    verbose: bool,
    #[command(flatten)]
    qorus: QorusArgs,
    #[command(flatten)]
    network: NetworkArgs,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let network = &args.network.for_command();
    let (inputs, skipped) = args.qorus.read(|settings, notes| Inputs::read(&args.inputs, settings, network, notes))?;
    // All are read before any is pinged. One that is disabled need not have its Secrets.
    let mut targets = Vec::new();
    for resource in &inputs.resources {
        let target = inputs.prepare(resource, network);
        targets.push(if resource.spec.common().enabled { Some(target.map_err(BadInput)?) } else { target.ok() });
    }
    let deadline = Instant::now() + args.wait;
    let pings = inputs.resources.iter().zip(&targets).map(|(resource, target)| async move {
        let outcome = match target.as_ref().filter(|_| resource.spec.common().enabled) {
            Some(target) => Some(ping_until(deadline, target, network, args.verbose).await),
            None => None,
        };
        Entry::new(&resource.id, target.as_ref(), outcome)
    });

    let (mut results, mut entries, style) = (stream::iter(pings).buffered(AT_ONCE), Vec::new(), Style::detect());
    let progress = Progress::new();
    while let Some(entry) = results.next().await {
        progress.show("");
        if args.output == Format::Text {
            output::print(&entry.render(style))?;
        }
        entries.push(entry);
        if args.wait.is_zero() && targets.len() > AT_ONCE {
            progress.show(&format!("{} of {} checked", entries.len(), targets.len()));
        }
    }
    drop(progress);
    output::print_as(args.output, &entries, String::new)?;
    let all_up = entries.iter().all(|entry| matches!(entry.state, State::Up | State::Disabled));
    Ok(ExitCode::from(if skipped > 0 { 2 } else { u8::from(!all_up) }))
}

/// A ping that is under way at the deadline is finished.
async fn ping_until(deadline: Instant, target: &Target, network: &Network, keep_steps: bool) -> Outcome {
    let (mut told, mut pause) = (None, Duration::from_secs(1));
    loop {
        let outcome = target.check(network, keep_steps).await;
        if outcome.is_up() || Instant::now() >= deadline {
            return outcome;
        }
        if told.replace(outcome.reason) != Some(outcome.reason) {
            output::complain(&format!("waiting for {}: {}: {}", target.endpoint, outcome.reason, outcome.message));
        }
        // A rejected login is tried ever more slowly, so that no account is locked.
        pause = match outcome.reason {
            Reason::LoginRejected => (pause * 2).clamp(Duration::from_secs(10), Duration::from_secs(300)),
            _ => Duration::from_secs(1),
        };
        sleep_until(deadline.min(Instant::now() + pause)).await;
    }
}
