//! `towline status`: what is down, why, and what is stopped because of it.

use std::{pin::pin, process::ExitCode, time::Duration};

use anyhow::Result;

use crate::cli::{
    args::kubeconfig::ClusterArgs,
    live::{Scope, Snapshot},
    render::{
        output,
        output::{Format, Style},
        tree::View,
    },
    serve,
};

/// Changes are gathered for this long before the graph is shown again.
const DEBOUNCE: Duration = Duration::from_millis(300);

/// Show each resource, and why each workload that depends on it runs or is stopped
///
/// What needs attention comes first. It lists names that match nothing and misspelt settings. It also warns if no
/// operator is running, which needs permission to list Leases.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline status -n shop\n  towline status -A --watch\n  towline status -o json")]
pub struct Args {
    #[command(flatten)]
    scope: Scope,
    /// Show it again whenever it changes, until Ctrl-C
    #[arg(short, long)]
    watch: bool,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let snapshot = Snapshot::read(&args.cluster, &args.scope).await?;
    let (style, mut shown) = (Style::detect(), None);
    let mut show = |snapshot: &Snapshot| {
        let view = View::new(&snapshot.graph.tree(), &snapshot.leases, snapshot.namespace.as_deref());
        if shown.as_ref() == Some(&view) {
            return Ok(());
        }
        output::print(match (args.output, shown.is_some()) {
            (Format::Text, _) if args.watch && style.terminal => "\x1b[H\x1b[2J",
            (Format::Text, true) => "\n",
            (Format::Yaml, true) => "---\n",
            _ => "",
        })?;
        let view = shown.insert(view);
        output::print_as(args.output, view, || view.render(snapshot.namespace.as_deref(), style))
    };
    if !args.watch {
        return show(&snapshot).map(|()| ExitCode::SUCCESS);
    }

    let mut stop = pin!(serve::stop_signal()?);
    show(&snapshot)?;
    let mut live = snapshot.watch();
    let (mut has_changed, mut frames) = (false, tokio::time::interval(DEBOUNCE));
    while !output::is_closed() {
        tokio::select! {
            () = &mut stop => break,
            () = live.changed() => has_changed = true,
            _ = frames.tick() => {
                if std::mem::take(&mut has_changed) {
                    show(&live.snapshot)?;
                }
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
