//! When `--watch-namespaces` or `--workload-kinds` is narrowed, what is stopped and drops out would stay so for good.

use std::time::Duration;

use futures::{FutureExt, future::join_all};
use tokio::time::sleep;

use crate::{
    cluster::{Cluster, Error, Run, backoff},
    workload::{Releaser, WorkloadKind, backup::BackupStore, plan::Goal, release::Outcome},
};

const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// The permissions for a kind usually go with it, so this is left to the chart's hook or to a person.
pub fn warn_of_kinds(former: &[String], present: &[String]) {
    for kind in former.iter().filter(|kind| !present.contains(kind)) {
        tracing::warn!(
            "{kind} is no longer scaled. Unless Helm's upgrade hook has restored those that are stopped, run \
             `towline restore --all --only-kinds {kind}`"
        );
    }
}

/// Restores the workloads that the former leader watched and this one does not. With no `former` names, that was all.
pub async fn restore(cluster: Cluster, store: BackupStore, former: Vec<String>) {
    let watched = cluster.namespaces.clone();
    let dropped: Vec<_> = former.iter().filter(|namespace| !watched.contains(namespace)).cloned().collect();
    if watched.is_empty() || (dropped.is_empty() && !former.is_empty()) {
        return;
    }
    let flag = match dropped.is_empty() {
        true => format!("--except-namespaces {}", watched.join(",")),
        false => format!("-n {}", dropped.join(",")),
    };
    let cluster = Cluster { namespaces: dropped.into(), ..cluster };
    let releaser = Releaser::new(&cluster, store.load(&cluster).await.unwrap_or_default());
    for round in 1.. {
        let errors = restore_once(&releaser, &watched).await;
        let Some(error) = errors.first() else { return };
        if round == 1 {
            tracing::warn!(
                %error,
                "some namespaces are no longer watched, and this operator could not restore what is stopped there. \
                 Unless Helm's upgrade hook has done so, run `towline restore --all {flag}`"
            );
        }
        if errors.iter().all(Error::is_refusal) {
            return;
        }
        sleep(error.pause(backoff(round, LONGEST_RETRY))).await;
    }
}

async fn restore_once(releaser: &Releaser<'_>, watched: &[String]) -> Vec<Error> {
    let (ids, failed_lists) = match releaser.touched(&WorkloadKind::all()).await {
        Ok(found) => found,
        Err(error) => return vec![error],
    };
    let mut errors: Vec<_> = failed_lists.into_iter().map(|list| list.error).collect();
    let dropped = ids.iter().filter(|id| !watched.contains(&id.namespace));
    let restore = |id| releaser.release(id, Goal::Restore, Run::Real).map(move |result| (id, result));
    for (id, result) in join_all(dropped.map(restore)).await {
        match result {
            Ok(Outcome::Restored(replicas)) => {
                tracing::info!(workload = %id, replicas, "restored, because its namespace is no longer watched");
            }
            Ok(Outcome::CountLost | Outcome::KeptAtZero | Outcome::KedaHidden(_)) => {
                tracing::warn!(workload = %id, "it cannot be restored, and its namespace is no longer watched");
            }
            Ok(Outcome::Unmarked(_) | Outcome::WasNotStopped) => {}
            Err(error) => errors.push(error),
        }
    }
    errors
}
