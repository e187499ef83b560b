//! `towline start`, `forget` and `restore`: the ways out that need no operator.

use std::{process::ExitCode, time::Duration};

use anyhow::{Context, Result, anyhow, bail};
use futures::{
    StreamExt,
    stream::{self, FuturesOrdered},
};
use k8s_openapi::api::{apps::v1::Deployment, coordination::v1::Lease};
use kube::{Api, api::ApiResource};
use serde::Serialize;
use serde_json::json;
use tokio::time::{Instant, sleep};

use crate::{
    api::names::{MANAGED, SAVED_REPLICAS},
    cli::{
        args::{input::BadInput, kinds::KindArgs, kubeconfig, kubeconfig::ClusterArgs},
        leases,
        render::{output, output::Format},
    },
    cluster::{Cluster, Error, ObjectRef, Run, Version, Write, in_time},
    scaler,
    workload::{
        FailedList, Releaser, Workload, WorkloadId, WorkloadKind,
        backup::{BackupStore, Stored},
        kinds,
        plan::Goal,
        release::Outcome,
    },
};

const KEDA_HIDDEN: &str = "you may not list ScaledObjects, so KEDA may still be paused";
const KEDA_CURE: &str =
    "start the operator, or run this again with permission to get, list and patch scaledobjects.keda.sh";

#[derive(clap::Args)]
struct Common {
    /// The namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    kinds: KindArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Restore a stopped workload to its saved count
///
/// This is how a workload with towline.dev/autostart: "false" is started after an outage.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline start deployment/web -n shop\n  towline start web")]
pub struct StartArgs {
    /// KIND/NAME, as in deployment/web, or a name that only one workload has
    #[arg(required = true, value_name = "WORKLOAD")]
    workloads: Vec<String>,
    /// Start it even if a dependency is still Down or Disabled; a running operator will stop it again
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    common: Common,
}

/// Drop a stopped workload's saved count, so that it stays at zero after the outage
#[derive(clap::Args)]
#[command(after_help = "Example:\n  towline forget deployment/web -n shop")]
pub struct ForgetArgs {
    /// KIND/NAME, as in deployment/web, or a name that only one workload has
    #[arg(required = true, value_name = "WORKLOAD")]
    workloads: Vec<String>,
    #[command(flatten)]
    common: Common,
}

/// Restore every stopped workload, with no operator running
///
/// An operator that still runs stops them again for as long as a dependency is Down or Disabled.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline restore --all\n  towline restore --all -n shop,blog --dry-run")]
pub struct RestoreArgs {
    /// Every workload: in every namespace, or in those given with -n
    #[arg(long, required = true)]
    all: bool,
    /// In every namespace, which is the default
    #[arg(short = 'A', long, conflicts_with = "namespace")]
    all_namespaces: bool,
    /// Leave these namespaces alone
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    except_namespaces: Vec<String>,
    /// Restore only these custom kinds, as in rollouts.argoproj.io
    #[arg(long, value_name = "KINDS", value_delimiter = ',', value_parser = kinds::parse_name)]
    only_kinds: Vec<String>,
    /// Only say what would be restored
    #[arg(long)]
    dry_run: bool,
    /// First scale these Deployments of the operator to zero, and wait until its Lease is free
    #[arg(long, value_name = "NAMESPACE/NAME", value_delimiter = ',', conflicts_with = "dry_run")]
    stop_operator: Vec<String>,
    /// The Lease to wait for, in the namespace of the operator
    #[arg(long, value_name = "NAME", default_value = "towline")]
    lease_name: String,
    /// The namespace of that Lease, and of the backup copies of the saved counts [default: wherever a Lease of towline's is found]
    #[arg(long, value_name = "NAME", conflicts_with = "stop_operator")]
    lease_namespace: Option<String>,
    #[command(flatten)]
    common: Common,
}

/// Its JSON is a contract with users.
#[derive(Serialize)]
struct Row {
    kind: &'static str,
    namespace: String,
    name: String,
    /// `Restored`, `Unmarked`, `NotStopped` or `Failed`.
    result: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    replicas: Option<i32>,
    message: String,
}

impl Row {
    /// It stands for every workload that the list would have shown.
    fn unlisted(FailedList { kind, namespace, error }: FailedList) -> Row {
        let message = format!("cannot be listed: {error}");
        Row { kind, namespace, name: "*".into(), result: "Failed", replicas: None, message }
    }

    fn new(id: &WorkloadId, release: Result<Outcome>) -> Row {
        let is_cron_job = !id.kind.has_replicas();
        let (result, replicas, message) = match release {
            Ok(Outcome::Restored(_)) if is_cron_job => ("Restored", None, "resumed".into()),
            Ok(Outcome::Restored(count)) => ("Restored", Some(count), format!("restored to {count}")),
            Ok(Outcome::Unmarked(_)) if is_cron_job => {
                ("Unmarked", None, "no longer stopped by towline, and left as it is".into())
            }
            Ok(Outcome::Unmarked(count)) => {
                ("Unmarked", Some(count), format!("no longer stopped by towline, and left at {count}"))
            }
            Ok(Outcome::WasNotStopped) => ("NotStopped", None, "was not stopped by towline".into()),
            Ok(Outcome::CountLost) => {
                ("Failed", None, format!("its label {SAVED_REPLICAS} holds no count; use kubectl scale"))
            }
            Ok(Outcome::KeptAtZero) => {
                ("Failed", None, "an admission webhook or policy keeps it at 0; its saved count is kept".into())
            }
            Ok(Outcome::KedaHidden(count)) => {
                let message = format!(
                    "its count is {count}, but {KEDA_HIDDEN} and scale it back to 0. Its saved count is kept; {KEDA_CURE}"
                );
                ("Failed", None, message)
            }
            Err(error) => ("Failed", None, format!("{error:#}")),
        };
        let (kind, namespace, name) = (id.kind.as_str(), id.namespace.clone(), id.name.clone());
        Row { kind, namespace, name, result, replicas, message }
    }
}

/// Prints each row as it comes. The exit code is 1 if any failed.
async fn report(format: Format, rows: impl stream::Stream<Item = Row>) -> Result<ExitCode> {
    let (mut rows, mut all) = (std::pin::pin!(rows), Vec::new());
    while let Some(row) = rows.next().await {
        let line = format!("{}/{}/{}: {}", row.namespace, row.kind.to_lowercase(), row.name, row.message);
        match (format, row.result) {
            (Format::Text, "Failed") => output::complain(&line),
            (Format::Text, _) => output::print(&(line + "\n"))?,
            _ => {}
        }
        all.push(row);
    }
    output::print_as(format, &all, || if all.is_empty() { "No workload is stopped.\n" } else { "" }.to_owned())?;
    Ok(if all.iter().any(|row| row.result == "Failed") { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

impl Common {
    /// Finds every workload before anything is done to one.
    async fn find(&self, names: &[String]) -> Result<(Cluster, Vec<WorkloadId>)> {
        let cluster = Cluster::new(self.cluster.client().await?, &[]);
        let namespace = self.namespace.as_deref().unwrap_or(cluster.client.default_namespace());
        self.kinds.load(&cluster).await;
        let mut ids = Vec::new();
        for text in names {
            let cure = "write deployment/NAME, statefulset/NAME or cronjob/NAME, or name its kind in --workload-kinds";
            let bad = || BadInput(anyhow!("{text}: {cure}"));
            let (kinds, name) = match text.split_once('/') {
                Some((kind, name)) => (vec![WorkloadKind::parse(kind).ok_or_else(bad)?], name),
                None => (WorkloadKind::all(), text.as_str()),
            };
            if !kubeconfig::is_name(name) {
                return Err(bad().into());
            }
            let mut found = Vec::new();
            for id in kinds.into_iter().map(|kind| WorkloadId { namespace: namespace.into(), kind, name: name.into() })
            {
                match Workload::get(&cluster, &id).await {
                    Err(error) if error.is_not_found() => {}
                    Err(error) if error.code == Some(403) && id.kind.custom().is_some() && name == text => {}
                    other => found.push(other?.id),
                }
            }
            match found.len() {
                0 => bail!("there is no workload {text} in the namespace {namespace}; choose another with -n"),
                1 => ids.extend(found),
                _ => return Err(bad().into()),
            }
        }
        Ok((cluster, ids))
    }
}

/// It gets the backup of the saved counts beside each Lease that can be found. What the user may not read is left out.
async fn releaser(cluster: &Cluster, known_lease: Option<String>) -> Releaser<'_> {
    let mut records = Stored::new();
    for lease in leases::read(cluster, known_lease.into_iter().collect()).await.found {
        let Some((namespace, name)) = lease.name.split_once('/') else { continue };
        let store = BackupStore { namespace: namespace.into(), lease_name: name.into() };
        records.extend(store.load(cluster).await.unwrap_or_default());
    }
    Releaser::new(cluster, records)
}

pub async fn start(args: StartArgs) -> Result<ExitCode> {
    let (cluster, ids) = args.common.find(&args.workloads).await?;
    let releaser = releaser(&cluster, None).await;
    let start = async |id: &WorkloadId| {
        let causes = scaler::stopped_by(&cluster, &Workload::get(&cluster, id).await?).await?;
        if !causes.is_empty() && !args.force {
            bail!(
                "{}, so the operator would stop it again. To run it anyway, annotate it with {MANAGED}=false; \
                 with no operator running, use --force",
                causes.join(" and ")
            );
        }
        Ok(releaser.release(id, Goal::Start, Run::Real).await?)
    };
    report(args.common.output, stream::iter(&ids).then(async |id| Row::new(id, start(id).await))).await
}

pub async fn forget(args: ForgetArgs) -> Result<ExitCode> {
    let (cluster, ids) = args.common.find(&args.workloads).await?;
    let releaser = releaser(&cluster, None).await;
    let forget = async |id: &WorkloadId| {
        if releaser.scaled_objects_of(id).await?.is_none() {
            output::complain(&format!("warning: {id}: {KEDA_HIDDEN}. To unpause it, {KEDA_CURE}"));
        }
        Ok(releaser.release(id, Goal::Forget, Run::Real).await?)
    };
    report(args.common.output, stream::iter(&ids).then(async |id| Row::new(id, forget(id).await))).await
}

pub async fn restore(args: RestoreArgs) -> Result<ExitCode> {
    let namespaces: Vec<_> = args.common.namespace.iter().flat_map(|list| list.split(',')).map(String::from).collect();
    let cluster = Cluster::new(args.common.cluster.client().await?, &namespaces);
    stop_operator(&cluster, &args.stop_operator, &args.lease_name).await?;
    let home = args.stop_operator.first().and_then(|operator| Some(operator.split_once('/')?.0));
    let lease = home.or(args.lease_namespace.as_deref()).map(|home| format!("{home}/{}", args.lease_name));
    let releaser = releaser(&cluster, lease).await;
    let (mut ids, failed_lists) = find_stopped(&releaser, &args).await?;
    ids.retain(|id| !args.except_namespaces.contains(&id.namespace));
    let run = if args.dry_run { Run::Dry } else { Run::Real };
    let restore = async |id| {
        let release = releaser.release(id, Goal::Restore, run).await;
        let row = Row::new(id, release.map_err(Into::into));
        Row { message: row.message + if args.dry_run { " (dry run)" } else { "" }, ..row }
    };
    let rows =
        ids.iter().map(restore).collect::<FuturesOrdered<_>>().chain(stream::iter(failed_lists).map(Row::unlisted));
    report(args.common.output, rows.filter(|row| std::future::ready(row.result != "NotStopped"))).await
}

/// It looks at every kind with a scale subresource that the user may see, in case the operator no longer names one.
async fn find_stopped(releaser: &Releaser<'_>, args: &RestoreArgs) -> Result<(Vec<WorkloadId>, Vec<FailedList>)> {
    if !args.only_kinds.is_empty() {
        let (_, problems) = kinds::load(releaser.cluster, &args.only_kinds).await;
        for problem in problems.values() {
            anyhow::ensure!(!problem.is_passing, "{}", problem.message);
            output::complain(&format!("warning: {}", problem.message));
        }
        let custom: Vec<_> = WorkloadKind::all().into_iter().filter(|kind| kind.custom().is_some()).collect();
        return Ok(releaser.touched(&custom).await?);
    }
    let are_all_known = args.common.kinds.load(releaser.cluster).await;
    let unnamed = kinds::load_all(releaser.cluster).await.unwrap_or_default();
    let (ids, mut failed) = releaser.touched(&WorkloadKind::all()).await?;
    failed.retain(|list| unnamed.iter().all(|kind| kind.as_str() != list.kind));
    if !are_all_known {
        let error = Error::local("a kind in --workload-kinds could not be read");
        failed.push(FailedList { kind: "CustomResourceDefinition", namespace: "*".into(), error });
    }
    Ok((ids, failed))
}

/// When this returns, no replica of the operator leads, and none is left to take over.
async fn stop_operator(cluster: &Cluster, deployments: &[String], lease: &str) -> Result<()> {
    const LEASE_TIMEOUT: Duration = Duration::from_secs(120);
    let resource = &ApiResource::erase::<Deployment>(&());
    let mut object_refs = Vec::new();
    for text in deployments {
        let bad = || BadInput(anyhow!("--stop-operator: write NAMESPACE/NAME"));
        let (namespace, name) = text.split_once('/').ok_or_else(bad)?;
        object_refs.push(ObjectRef { resource, namespace, name });
    }
    let Some(first) = object_refs.first() else { return Ok(()) };
    for object_ref in &object_refs {
        let stopped = cluster.write(*object_ref, Write::Merge(json!({"spec": {"replicas": 0}}))).await;
        if let Some(error) = stopped.err().filter(|error| !error.is_not_found()) {
            return Err(error).with_context(|| format!("cannot stop the operator {}", object_ref.name));
        }
    }

    let (began, leases) = (Instant::now(), Api::<Lease>::namespaced(cluster.client.clone(), first.namespace));
    let mut unchanged = (Version::default(), began);
    while began.elapsed() < LEASE_TIMEOUT {
        let lease = in_time(leases.get_opt(lease)).await?.unwrap_or_default();
        if Version::of(&lease.metadata) != unchanged.0 {
            unchanged = (Version::of(&lease.metadata), Instant::now());
        }
        // A vacant Lease is watched for a while too, since a follower that is yet to be told to stop would take it.
        let spec = lease.spec.unwrap_or_default();
        let held = spec.holder_identity.is_some_and(|holder| !holder.is_empty());
        let quiet_for = spec.lease_duration_seconds.filter(|_| held).unwrap_or(3);
        if unchanged.1.elapsed().as_secs_f64() > f64::from(quiet_for) {
            return Ok(());
        }
        sleep(Duration::from_millis(250)).await;
    }
    bail!("an operator still renews the Lease {lease}, and would stop the workloads again; stop it, and run this again")
}
