//! `towline watch`: the monitor, with no cluster.

use std::{collections::HashSet, pin::pin, process::ExitCode};

use anyhow::Result;
use futures::{StreamExt, stream};
use serde_json::json;
use tokio::task::JoinSet;

use super::import::QorusArgs;
use crate::{
    api::{Id, Pause, Reason},
    cli::{
        args::{input::BadInput, logs::LogArgs, network::NetworkArgs, pinging::PingArgs},
        render::{
            output,
            output::{Colour, Format, Style},
        },
        serve,
        serve::Listen,
    },
    cluster::Readiness,
    files::Inputs,
    latest,
    monitor::{Pinger, Plan, Report, Work},
};

const DEFAULT_LISTEN: &str = "127.0.0.1:8080";

/// Keep pinging URLs, manifests or Qorus files with no cluster, print each change, and serve /metrics
///
/// It reads its inputs once, as `check` does, and follows each resource's interval and thresholds.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline watch connections/
  towline watch https://example.com --listen :9115 -o json")]
pub struct Args {
    /// A URL, a file, a folder of files, or - for standard input
    #[arg(required = true, value_name = "URL|FILE|-")]
    inputs: Vec<String>,
    /// Where /metrics is served [default: 127.0.0.1:8080, if that is free]
    #[arg(long, env = "TOWLINE_LISTEN", value_name = "ADDR")]
    listen: Option<Listen>,
    /// The format; JSON is one line for each change
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    qorus: QorusArgs,
    #[command(flatten)]
    pings: PingArgs,
    #[command(flatten)]
    network: NetworkArgs,
    #[command(flatten)]
    logs: LogArgs,
}

pub async fn run(args: Args) -> Result<ExitCode> {
    args.logs.install();
    let network = args.network.for_command();
    let (inputs, _) = args.qorus.read(|settings, notes| Inputs::read(&args.inputs, settings, &network, notes))?;
    let pingers = args.pings.pingers(network)?;
    let (mut work, mut taken) = (Vec::new(), HashSet::new());
    for resource in &inputs.resources {
        let (target, spec) = (inputs.prepare(resource, &pingers.network), resource.spec.common());
        // A URL is named by its endpoint. Two of one name would share their series.
        let own_name = Some(resource.id.name.as_str()).filter(|name| !name.is_empty());
        let name = own_name.or(target.as_ref().ok().map(|target| target.endpoint.as_str())).unwrap_or_default();
        let names = std::iter::once(name.to_owned()).chain((2..).map(|n| format!("{name}#{n}")));
        let id = names.map(|name| Id { name, ..resource.id.clone() }).find(|id| taken.insert(id.clone()));
        let what = if spec.enabled {
            Work::ping(target.map_err(BadInput)?, &resource.spec, &Default::default())
        } else {
            Work::disabled(Pause::endless(), target.ok())
        };
        work.extend(id.map(|id| (id, what)));
    }
    drop((inputs, taken));

    let (mut stop, mut tasks) = (pin!(serve::stop_signal()?), JoinSet::new());
    let listen = args.listen.map_or_else(|| DEFAULT_LISTEN.parse(), Ok).map_err(anyhow::Error::msg)?;
    match listen.bind("--listen").await {
        Ok(listener) => {
            tasks.spawn(serve::metrics_and_health(listener, pingers.metrics.clone(), Readiness::default()));
        }
        Err(error) if args.listen.is_none() => output::complain(&format!("/metrics is not served: {error:#}")),
        Err(error) => return Err(error),
    }
    let mut changes = stream::select_all(work.into_iter().map(|(id, work)| {
        let (mut pinger, reports) =
            Pinger::new(id.clone().into(), pingers.clone(), Default::default(), Report::default());
        let (plan, plans) = latest::channel(Some(Plan { generation: 0, request: None, work }));
        tasks.spawn(async move {
            let _plan = plan;
            pinger.run(plans, None).await;
        });
        changes_of(id, reports).boxed()
    }));

    let style = Style::detect();
    while !output::is_closed() {
        tokio::select! {
            () = &mut stop => break,
            Some((id, report)) = changes.next() => output::print(&line(&id, &report, args.output, style)?)?,
        }
    }
    drop(tasks);
    pingers.sessions.closed().await;
    Ok(ExitCode::SUCCESS)
}

/// The reports that the operator would raise an Event for.
fn changes_of(id: Id, reports: latest::Receiver<Report>) -> impl stream::Stream<Item = (Id, Report)> {
    stream::unfold((id, reports, Report::default()), async |(id, mut reports, told)| {
        let is_news = |report: &Report| report.reason != Reason::Pending && !report.events(&told).is_empty();
        let report = loop {
            let report = reports.borrow_and_update().clone();
            if is_news(&report) {
                break report;
            }
            reports.changed().await.ok()?;
        };
        Some(((id.clone(), report.clone()), (id, reports, report)))
    })
}

fn line(id: &Id, report: &Report, format: Format, style: Style) -> Result<String> {
    let Report { reason, message, warnings, .. } = report;
    let (state, endpoint) = (reason.state(), report.endpoint.as_deref().unwrap_or_default());
    let time = jiff::Timestamp::now().strftime("%FT%TZ").to_string();
    let change = json!({"time": time, "kind": id.kind, "namespace": id.namespace, "name": id.name, "endpoint": endpoint,
                        "state": state, "reason": reason, "message": message, "warnings": warnings});
    Ok(match format {
        Format::Json => format!("{change}\n"),
        Format::Yaml => format!("---\n{}", serde_yaml::to_string(&change)?),
        Format::Text => {
            let name = if id.name == endpoint { String::new() } else { id.relative_to("") + "  " };
            let state = style.paint(Colour::of(state), &format!("{state:<8}"));
            let warnings: String = warnings.iter().map(|w| format!("; {}: {}", w.reason, w.message)).collect();
            format!("{time} {state} {name}{endpoint}  {reason}: {message}{warnings}\n")
        }
    })
}
