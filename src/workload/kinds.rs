//! The kinds that `--workload-kinds` adds, read from their CustomResourceDefinitions.

use std::{collections::BTreeMap, sync::LazyLock, time::Duration};

use futures::future::join_all;
use kube::api::{ApiResource, DynamicObject, GroupVersionKind};
use tokio::{sync::watch, time::sleep};

use super::{
    definition::{CustomKind, KNOWN, RawDefinition},
    id::WorkloadKind,
    reference::is_name,
};
use crate::cluster::{Cluster, Error, in_time};

/// How often the operator reads the definitions again.
const REQUEUE_AFTER: Duration = Duration::from_secs(10);

static DEFINITIONS: LazyLock<ApiResource> = LazyLock::new(|| {
    ApiResource::from_gvk(&GroupVersionKind::gvk("apiextensions.k8s.io", "v1", "CustomResourceDefinition"))
});

/// A name as `--workload-kinds` takes it.
pub fn parse_name(text: &str) -> Result<String, &'static str> {
    let name = text.trim().to_ascii_lowercase();
    // An empty variable names none.
    if name.is_empty() || (is_name(&name) && name.matches('.').count() >= 2) {
        return Ok(name);
    }
    Err("write the name of a CustomResourceDefinition, as in rollouts.argoproj.io")
}

/// Why a kind cannot be used.
#[derive(PartialEq)]
pub struct Problem {
    pub message: String,
    /// The API server gave no answer about it, so what was known of it stands.
    pub is_passing: bool,
}

async fn read(cluster: &Cluster, name: &str) -> Result<CustomKind, Problem> {
    let problem = |why: String, is_passing| Problem { message: format!("{name} cannot be scaled: {why}"), is_passing };
    let path = format!("{}/{name}", <DynamicObject as kube::Resource>::url_path(&DEFINITIONS, None));
    let request = http::Request::get(path).body(Vec::new()).map_err(|error| problem(error.to_string(), false))?;
    match in_time(cluster.client.request::<RawDefinition>(request)).await {
        Ok(definition) => definition.read().map_err(|why| problem(why.into(), false)),
        Err(error) if error.is_not_found() => Err(problem("there is no such CustomResourceDefinition".into(), false)),
        Err(error) => Err(problem(format!("its CustomResourceDefinition cannot be read: {error}"), true)),
    }
}

/// Returns whether the list has changed. Status and Events name a workload by its kind alone, so no two may share one.
fn set(name: &str, new: Option<CustomKind>) -> Result<bool, Problem> {
    let holder = new.as_ref().and_then(|new| WorkloadKind::parse(&new.resource.kind));
    if let Some(holder) = holder.filter(|holder| holder.custom().is_none_or(|custom| custom.name != name)) {
        let message = format!("{name} cannot be scaled: another kind is called {} too", holder.as_str());
        return Err(Problem { message, is_passing: false });
    }
    let mut known = KNOWN.write();
    if known.iter().copied().find(|kind| kind.name == name) == new.as_ref() {
        return Ok(false);
    }
    known.retain(|kind| kind.name != name);
    known.extend(new.map(|new| &*Box::leak(Box::new(new))));
    Ok(true)
}

/// Adds a kind for the rest of the tests' process.
#[cfg(test)]
pub fn add(definition: serde_json::Value) -> WorkloadKind {
    let kind = serde_json::from_value::<RawDefinition>(definition).unwrap().read().unwrap();
    let name = kind.resource.kind.clone();
    assert!(set(&kind.name.clone(), Some(kind)).is_ok());
    WorkloadKind::parse(&name).unwrap()
}

/// Reads these definitions. Returns whether anything has changed, and the problems by name.
pub async fn load(cluster: &Cluster, names: &[String]) -> (bool, BTreeMap<String, Problem>) {
    let names: Vec<_> = names.iter().filter(|name| is_name(name)).collect();
    let found = join_all(names.iter().map(|name| read(cluster, name))).await;
    let (mut has_changed, mut problems) = (false, BTreeMap::new());
    for (name, result) in names.into_iter().zip(found) {
        match result.and_then(|kind| set(name, Some(kind))) {
            Ok(is_new) => has_changed |= is_new,
            Err(problem) => {
                has_changed |= !problem.is_passing && set(name, None) == Ok(true);
                problems.insert(name.clone(), problem);
            }
        }
    }
    (has_changed, problems)
}

/// Adds every other kind in the cluster that has a scale subresource, and returns those.
pub async fn load_all(cluster: &Cluster) -> Result<Vec<WorkloadKind>, Error> {
    let before = WorkloadKind::all();
    for kind in cluster.list(&DEFINITIONS, None, |definition: RawDefinition| definition.read().ok()).await? {
        let _ = set(&kind.name.clone(), Some(kind));
    }
    Ok(WorkloadKind::all().into_iter().filter(|kind| !before.contains(kind)).collect())
}

/// Keeps the list up to date, and tells `changes` after the first reading and after each change. It never ends.
pub async fn follow(cluster: &Cluster, names: &[String], changes: watch::Sender<bool>) {
    let mut told = BTreeMap::new();
    loop {
        let (has_changed, problems) = load(cluster, names).await;
        for (_, problem) in problems.iter().filter(|(name, problem)| told.get(*name) != Some(*problem)) {
            tracing::warn!("--workload-kinds: {}. It is looked at again every 10 s", problem.message);
        }
        if has_changed {
            let kinds: Vec<_> = KNOWN.read().iter().map(|kind| kind.name.as_str()).collect();
            tracing::info!(kinds = kinds.join(","), "these kinds are scaled too");
        }
        if has_changed || !*changes.borrow() {
            changes.send_replace(true);
        }
        told = problems;
        sleep(REQUEUE_AFTER).await;
    }
}
