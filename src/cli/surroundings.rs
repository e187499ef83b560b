//! The other side of each dependency that crosses a namespace, as far as the user may read it.

use std::collections::BTreeSet;

use futures::{StreamExt, stream};

use crate::{
    api::Id,
    cluster::{Cluster, Error, ObjectRef, RawResource},
    scaler::{DependencyGraph, Surroundings},
    workload::{Workload, WorkloadKind, reference},
};

const AT_ONCE: usize = 8;

/// What to read, for the graph of one namespace.
pub struct Wanted {
    own_namespace: String,
    resources: BTreeSet<Id>,
    namespaces: BTreeSet<String>,
}

impl Wanted {
    pub fn of(graph: &DependencyGraph, namespace: Option<&str>) -> Wanted {
        let own_namespace = namespace.unwrap_or_default().to_owned();
        Wanted { own_namespace, resources: graph.named_elsewhere(), namespaces: graph.dependent_namespaces() }
    }

    /// It never fails: what cannot be read is said.
    pub async fn read(mut self, cluster: &Cluster) -> Surroundings {
        let mut found = Surroundings::default();
        let get = |id: Id| async move { (cluster.get::<RawResource>(ObjectRef::of(&id)).await, id) };
        let mut answers = stream::iter(std::mem::take(&mut self.resources)).map(get).buffered(AT_ONCE);
        while let Some((result, id)) = answers.next().await {
            match result {
                Ok(raw) => found.resources.push((id, Some(raw))),
                Err(error) if error.is_not_found() => found.resources.push((id, None)),
                Err(error) => {
                    found.hidden.push(format!("{} {id}, which a workload here names", cannot(&error, "read")))
                }
            }
        }
        if self.namespaces.remove("*") && self.list(cluster, None, &mut found).await {
            return found;
        }
        for namespace in &self.namespaces {
            self.list(cluster, Some(namespace), &mut found).await;
        }
        found
    }

    /// Adds the workloads that name a resource of the graph's namespace. Returns whether every kind could be listed.
    async fn list(&self, cluster: &Cluster, namespace: Option<&str>, found: &mut Surroundings) -> bool {
        let mut failed = Vec::new();
        let mut why = None;
        for kind in WorkloadKind::all() {
            let pick =
                |raw: Result<_, _>| Some(Workload::new(kind, raw.ok()?)).filter(|workload| self.is_dependent(workload));
            match kind.list(cluster, namespace, pick).await {
                Ok(workloads) => found.workloads.extend(workloads),
                Err(error) => {
                    failed.push(kind.api_resource().plural.as_str());
                    why = Some(cannot(&error, "list"));
                }
            }
        }
        let Some(why) = why else { return true };
        let place = namespace.map_or("all namespaces".into(), |name| format!("the namespace {name}"));
        found.hidden.push(format!(
            "{why} {} in {place}, so dependents there are shown only as far as status names them",
            failed.join(", ")
        ));
        false
    }

    fn is_dependent(&self, workload: &Workload) -> bool {
        let mut named = reference::all_of(workload).filter_map(|(_, _, reference)| reference);
        workload.id.namespace != self.own_namespace && named.any(|reference| reference.namespace == self.own_namespace)
    }
}

fn cannot(error: &Error, verb: &str) -> String {
    if error.code == Some(403) { format!("you may not {verb}") } else { format!("the API server failed to {verb}") }
}
