//! The dependency graph and the operators' Leases, read with the user's own permissions and kept up to date.

use std::{collections::BTreeSet, time::Duration};

use anyhow::Result;
use futures::{
    FutureExt, StreamExt,
    future::BoxFuture,
    stream::{self, BoxStream},
};

use super::{
    args::{kinds::KindArgs, kubeconfig, kubeconfig::ClusterArgs},
    leases,
    leases::Leases,
    surroundings::Wanted,
};
use crate::{
    api::{Id, Kind},
    cluster::{Change, Cluster, RawResource, Watch, WatchStatus},
    scaler::{DependencyGraph, Surroundings},
    workload::{RawWorkload, WorkloadId, WorkloadKind},
};

/// How often the Leases are read. A leader that dies changes nothing that a watch could report.
const READ_LEASES: Duration = Duration::from_secs(2);
/// How often other namespaces are read. They are not watched, since which ones matter can change at any time.
const READ_SURROUNDINGS: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub struct Scope {
    /// The namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// In every namespace
    #[arg(short = 'A', long)]
    all_namespaces: bool,
    #[command(flatten)]
    kinds: KindArgs,
}

/// What the cluster holds.
pub struct Snapshot {
    /// Nothing for all.
    pub namespace: Option<String>,
    pub graph: DependencyGraph,
    pub leases: Leases,
    /// The kinds whose watch fails, so that what the graph has of them may be old.
    pub failing: BTreeSet<&'static str>,
    /// What the graph has of other namespaces.
    surroundings: Surroundings,
    cluster: Cluster,
}

pub struct Live {
    pub snapshot: Snapshot,
    /// The watches list again, so they build a graph of their own. It replaces the snapshot's once it is synced.
    syncing: Option<DependencyGraph>,
    /// The kinds that it still lacks. One that may be listed and not watched is listed again now and then.
    unlisted: BTreeSet<&'static str>,
    changes: BoxStream<'static, Seen>,
    next_leases: BoxFuture<'static, Leases>,
    next_surroundings: BoxFuture<'static, Surroundings>,
}

#[expect(clippy::large_enum_variant, reason = "each is applied at once, and none is stored")]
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

    fn health(&self) -> Option<(&'static str, WatchStatus)> {
        match self {
            Seen::Resource(kind, Change::WatchStatus(_, health)) => Some((kind.as_str(), *health)),
            Seen::Workload(kind, Change::WatchStatus(_, health)) => Some((kind.as_str(), *health)),
            _ => None,
        }
    }
}

impl Snapshot {
    pub async fn read(access: &ClusterArgs, scope: &Scope) -> Result<Snapshot> {
        let client = access.client().await?;
        let namespace = scope.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        let namespace = (!scope.all_namespaces).then_some(namespace);
        let cluster = Cluster::new(client, namespace.as_slice());

        scope.kinds.load(&cluster).await;
        let mut graph = DependencyGraph::new(namespace.clone());
        for kind in Kind::ALL {
            let add = |raw| Seen::Resource(kind, Change::Applied(raw)).apply_to(&mut graph);
            cluster.list(kind.api_resource(), namespace.as_deref(), add).await.map_err(kubeconfig::explain)?;
        }
        for kind in WorkloadKind::all() {
            let add = |raw: Result<_, _>| Seen::Workload(kind, Change::Applied(raw.ok()?)).apply_to(&mut graph);
            // Someone who may not list workloads still gets their names, from the resources' status.
            match kind.list(&cluster, namespace.as_deref(), add).await {
                Err(error) if error.code == Some(403) => graph.hidden_kinds.push(kind),
                other => drop(other?),
            }
        }
        let surroundings = Wanted::of(&graph, namespace.as_deref()).read(&cluster).await;
        graph.set_surroundings(surroundings.clone());
        let leases = leases::read(&cluster, graph.named_leases()).await;
        Ok(Snapshot { namespace, graph, leases, failing: BTreeSet::new(), surroundings, cluster })
    }

    pub fn watch(self) -> Live {
        let (required, optional) = (Watch::default(), Watch { optional: true, ..Watch::default() });
        let mut watches = Vec::new();
        for kind in Kind::ALL {
            let changes = self.cluster.watch(kind.api_resource(), &required);
            watches.push(changes.map(move |change| Seen::Resource(kind, change)).boxed());
        }
        for kind in WorkloadKind::all() {
            let changes = kind.watch(&self.cluster, &optional);
            watches.push(changes.map(move |change| Seen::Workload(kind, change)).boxed());
        }
        let mut syncing = DependencyGraph::new(self.namespace.clone());
        syncing.hidden_kinds.clone_from(&self.graph.hidden_kinds);
        let changes = stream::select_all(watches).boxed();
        let workload_kinds = WorkloadKind::all().into_iter().map(|kind| kind.as_str());
        let unlisted = workload_kinds.chain(Kind::ALL.map(|kind| kind.as_str())).collect();
        let (next_leases, next_surroundings) = (self.read_leases_later(), self.read_surroundings_later());
        Live { syncing: Some(syncing), unlisted, changes, next_leases, next_surroundings, snapshot: self }
    }

    fn read_surroundings_later(&self) -> BoxFuture<'static, Surroundings> {
        let (cluster, wanted) = (self.cluster.clone(), Wanted::of(&self.graph, self.namespace.as_deref()));
        async move {
            tokio::time::sleep(READ_SURROUNDINGS).await;
            wanted.read(&cluster).await
        }
        .boxed()
    }

    fn read_leases_later(&self) -> BoxFuture<'static, Leases> {
        let (cluster, named) = (self.cluster.clone(), self.graph.named_leases());
        async move {
            tokio::time::sleep(READ_LEASES).await;
            leases::read(&cluster, named).await
        }
        .boxed()
    }
}

impl Live {
    /// Ends when the snapshot may have changed. Nothing is lost if it is dropped before.
    pub async fn changed(&mut self) {
        loop {
            let has_changed = tokio::select! {
                Some(seen) = self.changes.next() => self.apply(seen),
                found = &mut self.next_surroundings, if self.snapshot.namespace.is_some() => self.take_surroundings(found),
                leases = &mut self.next_leases => {
                    self.next_leases = self.snapshot.read_leases_later();
                    std::mem::replace(&mut self.snapshot.leases, leases) != self.snapshot.leases
                }
            };
            if has_changed {
                return;
            }
        }
    }

    /// Returns whether there are any, or were.
    fn take_surroundings(&mut self, found: Surroundings) -> bool {
        let snapshot = &mut self.snapshot;
        let has_any = !found.is_empty() || !snapshot.surroundings.is_empty();
        snapshot.graph.set_surroundings(found.clone());
        snapshot.surroundings = found;
        self.next_surroundings = snapshot.read_surroundings_later();
        has_any
    }

    fn apply(&mut self, seen: Seen) -> bool {
        let snapshot = &mut self.snapshot;
        match seen.health() {
            Some((kind, WatchStatus::Failing { .. })) => snapshot.failing.insert(kind),
            Some((kind, _)) => snapshot.failing.remove(kind),
            None => false,
        };
        if let Some((kind, status)) = seen.health()
            && status != (WatchStatus::Failing { was_listed: false })
        {
            self.unlisted.remove(kind);
        }
        seen.apply_to(self.syncing.as_mut().unwrap_or(&mut snapshot.graph));
        if let Some(synced) = self.syncing.take_if(|_| self.unlisted.is_empty()) {
            snapshot.graph = synced;
            snapshot.graph.set_surroundings(snapshot.surroundings.clone());
        }
        self.syncing.is_none()
    }
}
