//! `towline run`: the operator.

use std::{path::PathBuf, process::ExitCode, sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use clap::ValueEnum;
use futures::future::{OptionFuture, join_all};
use tokio::sync::watch;

use crate::{
    api::{LeaseTerm, duration},
    cli::{
        args::{
            input::{BadInput, given},
            kubeconfig::ClusterArgs,
            logs::LogArgs,
            network::NetworkArgs,
            notify::NotifyArgs,
            pinging::{PingArgs, Switch},
            pools::PoolArgs,
            rest::RestArgs,
        },
        serve,
        serve::Listen,
    },
    cluster::{Cluster, Election, Events, LeaseScope},
    metrics::Metrics,
    monitor,
    monitor::Pingers,
    notify::Notifier,
    rest, scaler,
    workload::{backup::BackupStore, kinds},
};

/// How long the Events and messages in the queues may hold up the exit.
const LAST_EVENTS: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    Monitor,
    Scaler,
}

/// Run the operator
///
/// It pings every Connection and Datasource, writes their status, and stops and restores their dependents.
#[derive(clap::Args)]
#[command(
    args_override_self = true,
    after_help = "Examples:
  towline run
  towline run --watch-namespaces shop --manage-interfaces=false --log-format json"
)]
pub struct Args {
    /// Where /metrics, /healthz and /readyz are served
    #[arg(long, env = "TOWLINE_LISTEN", value_name = "ADDR", default_value = ":8080")]
    listen: Listen,
    /// Stop the dependents of what is Down or Disabled; if false, it is a dry run, and stopped ones are restored
    #[arg(long, env = "TOWLINE_MANAGE_INTERFACES", switch = true)]
    manage_interfaces: bool,
    /// How long an outage must last to stop anything, unless a resource or workload says; 0s stops at once [default: the
    /// lesser of 10s and the resource's interval]
    #[arg(long, env = "TOWLINE_STOP_AFTER", value_name = "DURATION", value_parser = duration::parse)]
    stop_after: Option<Duration>,
    /// towline's own image. With it, a failure to connect is tried again in a dependent's Pod before that is stopped
    #[arg(long, env = "TOWLINE_SECOND_OPINION_IMAGE", value_name = "IMAGE")]
    second_opinion_image: Option<String>,
    /// If that Pod has not answered by then, the workload is stopped
    #[arg(long, env = "TOWLINE_SECOND_OPINION_TIMEOUT", value_name = "DURATION", default_value = "20s")]
    #[arg(value_parser = second_to_hour)]
    second_opinion_timeout: Duration,
    /// How many workloads are restored in a second; 0 is no limit
    #[arg(long, env = "TOWLINE_RESTORE_RATE", value_name = "N", default_value = "10", value_parser = gap)]
    restore_rate: Duration,
    /// Keep the Secrets that spec.binding names, which needs RBAC permission to write Secrets
    #[arg(long, env = "TOWLINE_BINDINGS", switch = false)]
    bindings: bool,
    /// Whether a Datasource's pool is coordinated unless it says otherwise
    #[arg(long, env = "TOWLINE_DEFAULT_DATASOURCE_COORDINATED", switch = false)]
    default_datasource_coordinated: bool,
    /// Watch only these namespaces, which needs only Roles [default: all]
    #[arg(long, env = "TOWLINE_WATCH_NAMESPACES", value_name = "NAMES", value_delimiter = ',')]
    watch_namespaces: Vec<String>,
    /// More kinds to stop and restore, as in rollouts.argoproj.io: any with a scale subresource
    #[arg(long, env = "TOWLINE_WORKLOAD_KINDS", value_name = "KINDS", value_delimiter = ',')]
    #[arg(value_parser = kinds::parse_name)]
    workload_kinds: Vec<String>,
    /// Ping only the resources with these labels, as one shard; the scaler still acts for all
    #[arg(long, env = "TOWLINE_WATCH_LABEL_SELECTOR", value_name = "SELECTOR")]
    watch_label_selector: Option<String>,
    /// Read only the Secrets with these labels
    #[arg(long, env = "TOWLINE_SECRET_LABEL_SELECTOR", value_name = "SELECTOR")]
    secret_label_selector: Option<String>,
    /// The folders below which resources may name files [default: none]
    #[arg(long, env = "TOWLINE_FILE_ROOTS", value_name = "FOLDERS", value_delimiter = ',')]
    file_roots: Vec<String>,
    /// The cluster's DNS domain [default: from /etc/resolv.conf, or cluster.local]
    #[arg(long, env = "TOWLINE_CLUSTER_DOMAIN", value_name = "DOMAIN")]
    cluster_domain: Option<String>,
    /// Which controllers this process runs
    #[arg(long, env = "TOWLINE_CONTROLLERS", value_name = "LIST", value_delimiter = ',')]
    #[arg(default_value = "monitor,scaler")]
    controllers: Vec<Part>,
    #[command(flatten)]
    election: ElectionArgs,
    #[command(flatten)]
    notify: NotifyArgs,
    #[command(flatten)]
    pools: PoolArgs,
    #[command(flatten)]
    rest: RestArgs,
    #[command(flatten)]
    pings: PingArgs,
    #[command(flatten)]
    network: NetworkArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
    #[command(flatten)]
    logs: LogArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Leader election")]
struct ElectionArgs {
    /// Act only while holding a Lease; if false, run one process only
    #[arg(long, env = "TOWLINE_LEADER_ELECT", switch = true)]
    leader_elect: bool,
    /// The Lease's name
    #[arg(long, env = "TOWLINE_LEASE_NAME", value_name = "NAME", default_value = "towline")]
    lease_name: String,
    /// The Lease of a monitor that is a shard, or runs with no scaler [default: from the Lease's name and the selector]
    #[arg(long, env = "TOWLINE_MONITOR_LEASE_NAME", value_name = "NAME")]
    monitor_lease_name: Option<String>,
    /// The Lease's namespace [default: the Pod's, or the context's]
    #[arg(long, env = "TOWLINE_LEASE_NAMESPACE", value_name = "NAME")]
    lease_namespace: Option<String>,
    /// How long a standby waits for an unresponsive leader before it takes over
    #[arg(long, env = "TOWLINE_LEASE_DURATION", value_name = "DURATION", default_value = "15s")]
    #[arg(value_parser = second_to_hour)]
    lease_duration: Duration,
}

fn gap(rate: &str) -> Result<Duration, &'static str> {
    match rate.parse::<f64>() {
        Ok(0.0) => Ok(Duration::ZERO),
        Ok(rate) if rate >= 0.001 => Ok(Duration::from_secs_f64(1.0 / rate)),
        _ => Err("give 0, or a number from 0.001 up"),
    }
}

fn second_to_hour(text: &str) -> Result<Duration, &'static str> {
    Some(duration::parse(text)?).filter(|time| (1..=3600).contains(&time.as_secs())).ok_or("give from 1s to 1h")
}

fn list(texts: &[String]) -> Vec<String> {
    let distinct: std::collections::BTreeSet<_> = texts.iter().map(|text| text.trim()).collect();
    distinct.into_iter().filter(|text| !text.is_empty()).map(str::to_owned).collect()
}

impl Args {
    /// The Leases that this process stands for, each with the controllers that its holder runs.
    fn leases(&self) -> Vec<(String, Vec<Part>)> {
        let ElectionArgs { lease_name, monitor_lease_name, .. } = &self.election;
        let (selector, runs) = (given(&self.watch_label_selector), |part| self.controllers.contains(&part));
        if selector.is_none() && given(monitor_lease_name).is_none() && runs(Part::Monitor) && runs(Part::Scaler) {
            return vec![(lease_name.clone(), vec![Part::Monitor, Part::Scaler])];
        }
        let digest = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, selector.unwrap_or_default().as_bytes());
        let hash: String = digest.as_ref().iter().take(4).map(|byte| format!("{byte:02x}")).collect();
        let monitors = given(monitor_lease_name).unwrap_or_else(|| format!("{lease_name}-monitor-{hash}"));
        let leases = [(monitors, Part::Monitor), (lease_name.clone(), Part::Scaler)];
        leases.into_iter().filter(|(_, part)| runs(*part)).map(|(lease, part)| (lease, vec![part])).collect()
    }

    fn duties(&self, parts: &[Part]) -> LeaseScope {
        let monitor = parts.contains(&Part::Monitor);
        let selector = if monitor { given(&self.watch_label_selector) } else { None };
        LeaseScope {
            monitor,
            scaler: parts.contains(&Part::Scaler),
            namespaces: list(&self.watch_namespaces),
            selector: selector.unwrap_or_default(),
            kinds: list(&self.workload_kinds),
        }
    }

    fn roots(&self) -> Result<Vec<PathBuf>> {
        let roots: Vec<_> = list(&self.file_roots).into_iter().map(PathBuf::from).collect();
        match roots.iter().find(|root| !root.is_absolute()) {
            Some(root) => Err(BadInput(anyhow!("--file-roots: {} must begin with /", root.display())).into()),
            None => Ok(roots),
        }
    }
}

/// What a leader runs.
struct Controllers {
    events: Events,
    pingers: Arc<Pingers>,
    monitor: monitor::Settings,
    scaler: scaler::Settings,
    kinds: watch::Receiver<bool>,
}

/// Keeps `towline_leader` at 1 until it is dropped.
struct Leading<'a>(&'a Metrics, &'a str);

impl Drop for Leading<'_> {
    fn drop(&mut self) {
        self.0.set_leader(self.1, false);
    }
}

impl Controllers {
    async fn lead(&self, cluster: Cluster, lease: &str, parts: &[Part], former: Option<LeaseScope>) {
        let (events, metrics) = (&self.events, &self.pingers.metrics);
        metrics.set_leader(lease, true);
        let _leading = Leading(metrics, lease);
        // Each is a task, so that neither a long list nor a crash in one holds up the renewal of the Lease.
        let mut tasks = tokio::task::JoinSet::new();
        for part in parts {
            let (cluster, events) = (cluster.clone(), events.clone());
            match part {
                Part::Monitor => tasks.spawn(monitor::run(cluster, events, self.pingers.clone(), self.monitor.clone())),
                Part::Scaler => tasks.spawn(scaler::run(
                    cluster,
                    events,
                    metrics.clone(),
                    self.scaler.clone(),
                    former.clone(),
                    self.kinds.clone(),
                )),
            };
        }
        tasks.join_next().await;
        tracing::error!("a controller crashed, which is a bug in towline; it starts again");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
}

pub async fn run(args: Args) -> Result<ExitCode> {
    args.logs.install();
    let stop = serve::stop_signal()?;
    let rest_port = args.rest.open().await?;
    let pingers = args.pings.pingers(args.network.for_operator(given(&args.cluster_domain), args.roots()?))?;
    let mut cluster = Cluster::new(args.cluster.client().await?, &list(&args.watch_namespaces));
    cluster.metrics = Some(pingers.metrics.clone());
    let listener = args.listen.bind("--listen").await?;
    tracing::info!(version = env!("CARGO_PKG_VERSION"), listen = %listener.local_addr()?, "towline is starting");

    let own_namespace = cluster.client.default_namespace().to_owned();
    let pod = std::env::var("HOSTNAME").unwrap_or_else(|_| "towline".into());
    // Unique to this process, since two on one machine have one name.
    let identity = format!("{pod}_{:08x}", std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), 0) as u32);
    let (notifier, messages) =
        args.notify.settings().map(|settings| Notifier::new(settings, pingers.metrics.clone())).unzip();
    let (events, sender) = Events::new(cluster.client.clone(), identity.clone(), notifier);
    let sender = tokio::spawn({
        let pingers = pingers.clone();
        async move { tokio::join!(sender, OptionFuture::from(messages.map(|messages| messages.run(&pingers.network)))) }
    });
    let mut rest = None;
    if let Some((listener, certificate)) = rest_port {
        let settings = rest::Settings {
            timeout: args.rest.rest_timeout,
            secret_selector: given(&args.secret_label_selector),
            modules: pingers.network.modules.keys().cloned().collect(),
            coordinated_by_default: args.default_datasource_coordinated,
        };
        let api = rest::Api::new(cluster.clone(), args.cluster.config().await?, events.clone(), settings)?;
        tracing::info!(listen = %listener.local_addr()?, "the REST API is on");
        rest = Some(rest::Server::new(listener, certificate, api));
    }
    let namespace = given(&args.election.lease_namespace).unwrap_or(own_namespace.clone());
    let (workload_kinds, (kinds_changed, kinds)) = (list(&args.workload_kinds), watch::channel(false));
    let controllers = Controllers {
        kinds,
        events,
        pingers: pingers.clone(),
        monitor: monitor::Settings {
            resource_selector: given(&args.watch_label_selector),
            secret_selector: given(&args.secret_label_selector),
            bindings: args.bindings,
            poolers: args.pools.settings(),
            coordinated_by_default: args.default_datasource_coordinated,
        },
        scaler: scaler::Settings {
            manage: args.manage_interfaces,
            restore_gap: args.restore_rate,
            stop_after: args.stop_after,
            second_opinion: given(&args.second_opinion_image)
                .map(|image| scaler::SecondOpinion { image, timeout: args.second_opinion_timeout }),
            backup_store: BackupStore { namespace: namespace.clone(), lease_name: args.election.lease_name.clone() },
            workload_kinds: workload_kinds.clone(),
            secret_selector: given(&args.secret_label_selector),
            own_pod: (own_namespace, pod),
        },
    };

    let (leases, options) = (args.leases(), &args.election);
    let election = |(lease, parts): &(String, Vec<Part>)| {
        pingers.metrics.set_leader(lease, false);
        Election::new(&cluster, &namespace, lease, &identity, options.lease_duration, args.duties(parts))
    };
    let mut elections: Vec<_> = leases.iter().map(election).collect();
    let terms = elections.iter_mut().zip(&leases).map(async |(election, (lease, parts))| {
        let lead = |cluster, former| controllers.lead(cluster, lease, parts, former);
        if options.leader_elect {
            return election.run(lead).await;
        }
        loop {
            let term = LeaseTerm { lease: String::new(), term: format!("{identity}@{}", jiff::Timestamp::now()) };
            lead(Cluster { term: Arc::new(term), ..cluster.clone() }, None).await;
        }
    });
    let server = serve::metrics_and_health(listener, pingers.metrics.clone(), cluster.readiness.clone());
    tokio::select! {
        biased;
        () = stop => tracing::info!("towline is stopping; stopped workloads keep their saved counts"),
        _ = join_all(terms) => {}
        () = server => {}
        () = kinds::follow(&cluster, &workload_kinds, kinds_changed) => {}
        Some(()) = OptionFuture::from(rest.as_ref().map(rest::Server::serve)) => {}
    }

    join_all(elections.iter_mut().map(Election::resign)).await;
    OptionFuture::from(rest.map(rest::Server::drain)).await;
    drop(controllers);
    let _ = tokio::join!(tokio::time::timeout(LAST_EVENTS, sender), pingers.sessions.closed());
    Ok(ExitCode::SUCCESS)
}
