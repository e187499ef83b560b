//! `towline discover`: resources for the endpoints that workloads already use.

use std::{
    collections::{BTreeMap, BTreeSet},
    process::ExitCode,
};

use anyhow::Result;
use futures::{StreamExt, stream};
use k8s_openapi::api::{core::v1::Service, networking::v1::Ingress};
use kube::api::ApiResource;
use serde::de::DeserializeOwned;

use crate::{
    api::{Kind, Spec},
    cli::{
        args::{kinds::KindArgs, kubeconfig::ClusterArgs},
        render::{manifests, manifests::Format, output, output::Progress},
    },
    cluster::{Cluster, RawResource, services::RawService, sources},
    discover,
    discover::{Inventory, Profile, RawIngress, RawWorkload, Withheld, Workload},
    endpoint::Source,
    net::Network,
    workload::WorkloadKind,
};

/// Secrets and ConfigMaps that are asked for at once.
const REQUESTS: usize = 32;

/// Print a Connection or Datasource for each endpoint that your workloads use
///
/// It reads the env and envFrom of Deployments, StatefulSets and CronJobs, with your own permissions. Each resource refers
/// to the same Secret keys as the workload, and starts as a dry run that scales nothing. It pings nothing, changes nothing
/// and prints no secret. What it skips, it explains on standard error. Run it again at any time: it keeps names and
/// profiles, keeps scaling on or off, and leaves out the resources that you have edited.
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline discover -n shop
  towline discover -n shop | kubectl apply -f -
  towline discover -n shop --profile consumer
  towline discover -A -o json")]
pub struct Args {
    /// The namespace [default: the context's]
    #[arg(short, long, value_name = "NAME")]
    namespace: Option<String>,
    /// In every namespace
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    /// Add the settings that suit this kind of workload, each where it applies
    #[arg(long, value_name = "NAME")]
    profile: Option<Profile>,
    /// The format; JSON is one List
    #[arg(short, long, value_name = "FORMAT", default_value = "yaml")]
    output: Format,
    #[command(flatten)]
    kinds: KindArgs,
    #[command(flatten)]
    cluster: ClusterArgs,
}

type Inventories = BTreeMap<String, Inventory>;

pub async fn run(args: Args) -> Result<ExitCode> {
    let client = args.cluster.client().await?;
    let namespace = args.namespace.unwrap_or_else(|| client.default_namespace().to_owned());
    let namespace = Some(namespace).filter(|_| !args.all_namespaces);
    let mut reader =
        Reader { cluster: Cluster::new(client, &[]), namespace, progress: Progress::new(), notes: Vec::new() };
    args.kinds.load(&reader.cluster).await;
    let mut inventories = reader.read_objects().await?;
    reader.read_sources(&mut inventories).await;

    let network = Network::unconnected();
    let Reader { progress, mut notes, .. } = reader;
    let mut manifests = Vec::new();
    for (namespace, inventory) in &inventories {
        progress.show(&format!("Examining {} workloads in {namespace}", inventory.workloads.len()));
        let report = discover::discover(namespace, inventory, args.profile, &network);
        let prefix = if args.all_namespaces { format!("{namespace}: ") } else { String::new() };
        notes.extend(report.notes.iter().map(|note| format!("{prefix}{note}")));
        manifests.extend(report.manifests);
    }
    drop(progress);

    notes.iter().for_each(|note| output::complain(note));
    let workloads: usize = inventories.values().map(|inventory| inventory.workloads.len()).sum();
    output::complain(&format!("found {} in {}", count(manifests.len(), "endpoint"), count(workloads, "workload")));
    output::print(&manifests::write(args.output, &manifests))?;
    Ok(ExitCode::SUCCESS)
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

struct Reader {
    cluster: Cluster,
    /// Nothing for all.
    namespace: Option<String>,
    progress: Progress,
    notes: Vec<String>,
}

impl Reader {
    async fn read_objects(&mut self) -> Result<Inventories> {
        let mut all = Inventories::new();
        for kind in WorkloadKind::all() {
            for raw in self.list::<RawWorkload>(kind.api_resource(), "they are not examined").await? {
                let workload = Workload::new(kind, raw);
                all.entry(workload.id.namespace.clone()).or_default().workloads.push(workload);
            }
        }
        for kind in Kind::ALL {
            for raw in self.list::<RawResource>(kind.api_resource(), "a name below may be taken already").await? {
                all.entry(raw.metadata.namespace.clone().unwrap_or_default()).or_default().resources.push((kind, raw));
            }
        }
        let unsure = "a workload's own address may be taken for a dependency";
        for raw in self.list::<RawService>(&ApiResource::erase::<Service>(&()), unsure).await? {
            let key = (raw.metadata.namespace.unwrap_or_default(), raw.metadata.name.unwrap_or_default());
            all.entry(key.0.clone()).or_default().routes.services.set(key, Some(raw.spec));
        }
        for raw in self.list::<RawIngress>(&ApiResource::erase::<Ingress>(&()), unsure).await? {
            all.entry(raw.metadata.namespace.unwrap_or_default()).or_default().routes.ingresses.push(raw.spec);
        }
        Ok(all)
    }

    /// `otherwise` says what follows if the user may not list them.
    async fn list<K: DeserializeOwned + Clone>(&mut self, resource: &ApiResource, otherwise: &str) -> Result<Vec<K>> {
        self.progress.show(&format!("Listing {}", resource.plural));
        match self.cluster.list(resource, self.namespace.as_deref(), Some).await {
            // It is useful before the chart is installed too.
            Err(error) if error.is_not_found() => Ok(Vec::new()),
            Err(error) if error.code == Some(403) => {
                self.notes.push(format!("you may not list {}, so {otherwise}", resource.plural));
                Ok(Vec::new())
            }
            other => Ok(other?),
        }
    }

    /// One by one, so that no Secret is received that nothing refers to.
    async fn read_sources(&self, all: &mut Inventories) {
        let mut wanted = BTreeSet::new();
        for (namespace, inventory) in all.iter() {
            let specs = inventory.resources.iter().filter_map(|(kind, raw)| Spec::read(*kind, raw.spec.clone()).ok());
            let sources =
                inventory.workloads.iter().map(Workload::sources).chain(specs.map(|spec| Source::all_of(&spec)));
            wanted.extend(sources.flatten().map(|source| (namespace.clone(), source)));
        }
        let total = wanted.len();
        let fetch = async |(namespace, source): (String, Source)| {
            let fetched = sources::get(&self.cluster.client, &namespace, &source).await;
            (namespace, source, fetched)
        };
        let mut answers = stream::iter(wanted).map(fetch).buffer_unordered(REQUESTS).enumerate();
        while let Some((done, (namespace, source, fetched))) = answers.next().await {
            self.progress.show(&format!("Reading Secrets and ConfigMaps: {} of {total}", done + 1));
            let inventory = all.entry(namespace).or_default();
            let withheld = match fetched {
                Ok(None) => continue,
                Ok(Some(fetched)) if fetched.is_binding => Withheld::Binding,
                Ok(Some(fetched)) => {
                    inventory.sources.objects.insert(source, fetched.data);
                    continue;
                }
                Err(error) if error.code == Some(403) => Withheld::Unreadable("you may not get it".into()),
                Err(error) => Withheld::Unreadable(error.to_string()),
            };
            inventory.withheld.insert(source, withheld);
        }
    }
}
