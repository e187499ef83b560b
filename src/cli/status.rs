//! `towline status`: what is down, why, and what is stopped because of it.

use std::{pin::pin, process::ExitCode, time::Duration};

use anyhow::Result;
use futures::{StreamExt, stream};

use super::{
    kubeconfig::{self, ClusterArgs},
    leases::{self, Leases},
    output::{self, Format, Style},
    serve,
    tree::View,
};
use crate::{
    api::{Id, Kind},
    cluster::{Change, Cluster, RawResource, Watch},
    scaler::DependencyGraph,
    workload::{RawWorkload, WorkloadId, WorkloadKind},
};

/// Changes are gathered for this long before the graph is shown again.
const GATHER: Duration = Duration::from_millis(300);
/// How often `--watch` reads the Leases. A leader that dies changes nothing that a watch could report.
const READ_LEASES: Duration = Duration::from_secs(2);

/// Show each resource, and why each workload that depends on it runs or is stopped
///
/// What needs attention comes first. It lists names that match nothing and misspelt settings. It also warns if no
/// operator is running, which needs permission to list Leases.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline status -n shop\n  towline status -A --watch\n  towline status -o json")]
pub struct Args {
    /// The namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// In every namespace
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    /// Show it again whenever it changes, until Ctrl-C
    #[arg(short, long)]
    watch: bool,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    cluster: ClusterArgs,
}

enum Seen {
    Resource(Kind, Change<RawResource>),
    Workload(WorkloadKind, Change<RawWorkload>),
}

impl Seen {
    fn apply_to(self, graph: &mut DependencyGraph) -> Option<()> {
        match self {
            Seen::Resource(kind, change) => {
                let ((namespace, name), raw) = change.into_entry()?;
                graph.set_resource(Id { namespace, kind, name }, raw);
            }
            Seen::Workload(kind, change) => {
                let ((namespace, name), raw) = change.into_entry()?;
                graph.set_workload(&WorkloadId { namespace, kind, name }, raw);
            }
        }
        Some(())
    }
}

pub async fn run(args: Args) -> Result<ExitCode> {
    let client = args.cluster.client().await?;
    let namespace = args.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
    let namespace = Some(namespace).filter(|_| !args.all_namespaces);
    let cluster = Cluster::new(client, namespace.as_slice());

    let mut graph = DependencyGraph::new(namespace.clone());
    for kind in Kind::ALL {
        let add = |raw| Seen::Resource(kind, Change::Applied(raw)).apply_to(&mut graph);
        cluster.list(kind.api_resource(), namespace.as_deref(), add).await.map_err(kubeconfig::explain)?;
    }
    for kind in WorkloadKind::ALL {
        let add = |raw| Seen::Workload(kind, Change::Applied(raw)).apply_to(&mut graph);
        // Someone who may not list workloads still gets their names, from the resources' status.
        match cluster.list(kind.api_resource(), namespace.as_deref(), add).await {
            Err(error) if error.code == Some(403) => graph.hidden_kinds.push(kind),
            other => drop(other?),
        }
    }

    let mut leases = leases::read(&cluster, graph.named_leases()).await;

    let (style, mut shown) = (Style::detect(), None);
    let mut show = |graph: &DependencyGraph, leases: &Leases| {
        let view = View::new(&graph.tree(), leases);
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
        output::print_as(args.output, view, || view.render(namespace.as_deref(), style))
    };
    if !args.watch {
        return show(&graph, &leases).map(|()| ExitCode::SUCCESS);
    }

    // The watches list again, so they build a graph of their own, which is shown once it is synced.
    let mut stop = pin!(serve::stop_signal()?);
    show(&graph, &leases)?;
    let read_later = async |named| {
        tokio::time::sleep(READ_LEASES).await;
        leases::read(&cluster, named).await
    };
    let mut next_leases = pin!(read_later(graph.named_leases()));
    let (all, optional) = (Watch::default(), Watch { optional: true, ..Watch::default() });
    let resources = Kind::ALL.map(|k| cluster.watch(k.api_resource(), &all).map(move |c| Seen::Resource(k, c)).boxed());
    let workloads = WorkloadKind::ALL
        .map(|k| cluster.watch(k.api_resource(), &optional).map(move |c| Seen::Workload(k, c)).boxed());
    let mut changes = stream::select_all(resources.into_iter().chain(workloads));
    let hidden_kinds = graph.hidden_kinds;
    let mut graph = DependencyGraph::new(namespace.clone());
    graph.hidden_kinds = hidden_kinds;
    let (mut changed, mut frames) = (false, tokio::time::interval(GATHER));
    while !output::is_closed() {
        tokio::select! {
            () = &mut stop => break,
            Some(seen) = changes.next() => {
                seen.apply_to(&mut graph);
                changed = true;
            }
            read = &mut next_leases => {
                changed |= read != leases;
                leases = read;
                next_leases.set(read_later(graph.named_leases()));
            }
            _ = frames.tick() => {
                if cluster.readiness.awaited().is_empty() && std::mem::take(&mut changed) {
                    show(&graph, &leases)?;
                }
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}
