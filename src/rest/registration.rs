//! The annotation `towline.dev/registered` of a workload.

use std::time::Duration;

use serde_json::json;
use tokio::time::sleep;

use super::error::{Error, Result};
use crate::{
    api::{Id, names::REGISTERED},
    cluster::{Cluster, Write, backoff},
    workload::{
        Workload, WorkloadId,
        reference::{self, Reference},
    },
};

/// A workload's own controller writes several times after a change, and each makes a guarded write fail.
const ATTEMPTS: u32 = 12;

/// Adds the resource to the list, or removes it. Returns the workload's UID and whether the list changed, or nothing if
/// the workload is gone, or is not the one with `uid`.
pub async fn set(
    cluster: &Cluster,
    workload: &WorkloadId,
    uid: Option<&str>,
    resource: &Id,
    present: bool,
) -> Result<Option<(String, bool)>> {
    let mut attempt = 0;
    loop {
        let found = match Workload::get(cluster, workload).await {
            Err(error) if error.is_not_found() => None,
            other => Some(other?).filter(|found| uid.is_none_or(|uid| uid == found.uid)),
        };
        let Some(found) = found else { return Ok(None) };
        let Some(list) = changed(&found, resource, present)? else { return Ok(Some((found.uid, false))) };
        let list = Some(list).filter(|list| !list.is_empty());
        let patch = json!({"metadata": {"resourceVersion": found.version, "annotations": {REGISTERED: list}}});
        attempt += 1;
        match cluster.write(workload.object_ref(), Write::Merge(patch)).await {
            Err(error) if error.is_outdated() && attempt < ATTEMPTS => sleep(pause(attempt)).await,
            Err(error) => return Err(error.into()),
            Ok(_) => {
                disown(cluster, workload).await;
                return Ok(Some((found.uid, true)));
            }
        }
    }
}

fn pause(attempt: u32) -> Duration {
    backoff(attempt - 1, Duration::from_secs(4)) / 4
}

/// Leaves no field ownership to conflict with a later apply. If this fails, the scaler does it.
async fn disown(cluster: &Cluster, id: &WorkloadId) {
    for _ in 0..ATTEMPTS {
        let Some(write) = Workload::get(cluster, id).await.ok().and_then(|found| found.ownership.give_up()) else {
            return;
        };
        // The write's guard fails as invalid when another writer has moved the entry.
        if !cluster.write(id.object_ref(), write).await.is_err_and(|error| error.code == Some(422)) {
            return;
        }
    }
}

/// The new list, if it differs.
fn changed(workload: &Workload, resource: &Id, present: bool) -> Result<Option<String>> {
    let namespace = &workload.id.namespace;
    let names_it = |entry: &&str| {
        Reference::parse(entry, namespace).is_some_and(|reference| reference.candidates().any(|id| id == *resource))
    };
    let listed = reference::entries(workload.annotations.get(REGISTERED).map_or("", String::as_str));
    let (own, mut others): (Vec<_>, Vec<_>) = listed.partition(names_it);
    let entry = resource.relative_to(namespace);
    if own.is_empty() != present {
        return Ok(None);
    } else if present && others.len() >= reference::MOST {
        let desc = format!("{} has {} registrations, which is the most; remove some", workload.id, reference::MOST);
        return Err(Error::refused("REGISTRATION-ERROR", desc));
    }
    others.extend(present.then_some(entry.as_str()));
    others.sort_unstable();
    Ok(Some(others.join(", ")))
}
