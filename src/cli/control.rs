//! `towline ping`, `enable` and `disable`: asking the operator to act on one resource.

use std::{process::ExitCode, time::Duration};

use anyhow::{Result, anyhow, bail};
use serde_json::json;
use tokio::time::{Instant, sleep};

use super::{
    BadInput,
    kubeconfig::{self, ClusterArgs},
    leaders::Leadership,
    leases,
    output::{self, Format, Progress, Style},
    tree::Branch,
};
use crate::{
    api::{
        Id, Kind, State, Status, duration,
        names::{PING_FORCED_AT, PING_REQUESTED_AT},
        nearest,
    },
    cluster::{Cluster, ObjectRef, RawResource, Write},
    scaler::Node,
};

/// An enabled resource shows as Pending after a second, if its first ping takes longer.
const TAKEN_UP_WITHIN: Duration = Duration::from_secs(5);

#[derive(clap::Args)]
pub struct Args {
    /// connection/NAME, datasource/NAME, or a name that only one of them has
    name: String,
    /// The namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    output: Format,
    #[command(flatten)]
    cluster: ClusterArgs,
}

/// Have the operator ping a resource now, and wait for the answer
///
/// The answer sets the state at once, so a failure stops the dependents. The exit code is 0 if it is Up.
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline ping billing -n shop\n  towline ping datasource/orders -o json")]
pub struct PingArgs {
    /// How long to wait for the answer
    #[arg(long, value_name = "DURATION", default_value = "60s", value_parser = duration::parse)]
    timeout: Duration,
    /// Treat a failure as a real outage, whatever mass-failure protection, EndpointSlices or the second opinion say
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    which: Args,
}

async fn read(cluster: &Cluster, id: &Id) -> Result<RawResource, crate::cluster::Error> {
    cluster.get(ObjectRef::of(id)).await
}

async fn change(cluster: &Cluster, id: &Id, patch: serde_json::Value) -> Result<()> {
    let object_ref = ObjectRef::of(id);
    Ok(cluster.write(object_ref, Write::Merge(patch)).await.map(drop)?)
}

fn status_of(raw: &RawResource) -> Status {
    serde_json::from_value(raw.status.clone().unwrap_or_default()).unwrap_or_default()
}

impl Args {
    async fn find(&self) -> Result<(Cluster, Id, RawResource)> {
        // What was typed is not echoed until it is known to be a name: it may be a URL with a password.
        let bad = || BadInput(anyhow!("write connection/NAME or datasource/NAME; to ping a URL, use `towline check`"));
        let (kinds, name) = match self.name.split_once('/') {
            Some((kind, name)) => (vec![Kind::parse(kind).ok_or_else(bad)?], name),
            None => (Kind::ALL.to_vec(), self.name.as_str()),
        };
        if !kubeconfig::is_name(name) {
            return Err(bad().into());
        }
        let cluster = Cluster::new(self.cluster.client().await?, &[]);
        let namespace = self.namespace.as_deref().unwrap_or(cluster.client.default_namespace());
        let (mut found, mut forbidden) = (Vec::new(), None);
        for id in kinds.iter().map(|kind| Id::new(*kind, namespace, name)) {
            match read(&cluster, &id).await {
                Err(error) if error.is_not_found() => {}
                Err(error) if error.code == Some(403) => forbidden = Some(error),
                other => found.push((id, other?)),
            }
        }
        match (found.pop(), forbidden) {
            (Some(_), _) if !found.is_empty() => {
                Err(BadInput(anyhow!("both kinds have that name; write connection/{name} or datasource/{name}")).into())
            }
            (Some((id, raw)), _) => Ok((cluster, id, raw)),
            (None, Some(error)) => Err(error.into()),
            (None, None) => {
                let mut names = Vec::new();
                for kind in kinds {
                    let named = |raw: RawResource| raw.metadata.name;
                    let listed = cluster.list(kind.api_resource(), Some(namespace), named).await;
                    let listed = listed.or_else(|error| if error.is_not_found() { Err(error) } else { Ok(Vec::new()) });
                    names.extend(listed.map_err(kubeconfig::explain)?);
                }
                let meant = nearest(name, names.iter().map(String::as_str));
                let cure = meant.map_or("choose another with -n".into(), |meant| format!("did you mean {meant}?"));
                bail!("there is no {} in the namespace {namespace}; {cure}", self.name)
            }
        }
    }
}

pub async fn ping(PingArgs { timeout, force, which }: PingArgs) -> Result<ExitCode> {
    let (cluster, id, before) = which.find().await?;
    let (began, before) = (Instant::now(), status_of(&before).last_handled_ping_at);
    let request = jiff::Timestamp::now().to_string();
    let annotations = json!({PING_REQUESTED_AT: request, PING_FORCED_AT: force.then_some(&request)});
    change(&cluster, &id, json!({"metadata": {"annotations": annotations}})).await?;
    let progress = Progress::new();
    let status = loop {
        let raw = read(&cluster, &id).await?;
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
    output::print_as(which.output, &branch, || {
        let took = status.last_ping.filter(|_| branch.state == State::Up).map(|ping| ping.duration);
        let took = took.map(|took| format!("         answered in {took}\n")).unwrap_or_default();
        branch.render(Some(&id.namespace), Style::detect()) + &took
    })?;
    Ok(if branch.state == State::Up { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

pub async fn set_enabled(args: Args, enabled: bool) -> Result<ExitCode> {
    let (cluster, id, raw) = args.find().await?;
    change(&cluster, &id, json!({"spec": {"enabled": enabled}})).await?;
    let (changed, dependents) = (raw.spec["enabled"] != enabled, status_of(&raw).dependents.count);
    let row =
        json!({"kind": id.kind, "namespace": id.namespace, "name": id.name, "enabled": enabled, "changed": changed});
    output::print_as(args.output, &row, || {
        let what =
            format!("{}{}", if changed { "" } else { "was already " }, if enabled { "enabled" } else { "disabled" });
        let then =
            if changed && dependents > 0 { "; `towline status` shows what becomes of its dependents" } else { "" };
        format!("{} {what}{then}\n", id.relative_to(&id.namespace))
    })?;
    for warning in untaken(&cluster, &id, enabled).await {
        output::complain(&format!("warning: {warning}"));
    }
    Ok(ExitCode::SUCCESS)
}

/// Why the change that has just been made may have no effect.
async fn untaken(cluster: &Cluster, id: &Id, enabled: bool) -> Vec<String> {
    let began = Instant::now();
    let (raw, is_seen) = loop {
        let Ok(raw) = read(cluster, id).await else { return Vec::new() };
        let is_seen = raw.metadata.generation == Some(status_of(&raw).observed_generation);
        if is_seen || began.elapsed() > TAKEN_UP_WITHIN {
            break (raw, is_seen);
        }
        sleep(Duration::from_millis(100)).await;
    };
    let status = status_of(&raw);
    let labels = raw.metadata.labels.unwrap_or_default();
    let resource = [Node { id, labels: &labels, status: &status, dependents: Vec::new() }];
    let in_namespace = Cluster::new(cluster.client.clone(), std::slice::from_ref(&id.namespace));
    let leases = leases::read(&in_namespace, Default::default()).await;
    let mut found = Leadership::new(&leases, &resource).warnings(&resource);
    found.retain(|warning| !is_seen || warning.reason == "NoLeader");

    let mut warnings: Vec<_> = found.into_iter().map(|warning| warning.message).collect();
    if !is_seen {
        let waited = duration::format(TAKEN_UP_WITHIN);
        warnings.insert(0, format!("no operator has acted on it in {waited}; it takes effect when one does"));
    }
    if !enabled && raw.spec["dependents"]["manage"] == false {
        warnings.push("its dependents keep running, because spec.dependents.manage is false".into());
    }
    warnings
}
