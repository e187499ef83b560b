//! Lets a workload go without the operator: `towline start`, `forget` and `restore`.

use super::{
    id::{WorkloadId, WorkloadKind},
    keda::{RawScaledObject, SCALED_OBJECTS, ScaledObject},
    model::{Mark, RawWorkload, Workload},
    patch,
};
use crate::{
    api::names::*,
    cluster::{Cluster, Error, backoff},
};

/// A workload's own controller writes several times after a change, and each makes a guarded write fail.
const ATTEMPTS: u32 = 10;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Release {
    Restored(i32),
    /// It was marked, and keeps the count that it has.
    Unmarked(i32),
    WasNotStopped,
    /// It is left as it is.
    CountLost,
}

impl Release {
    /// What releasing the workload comes to.
    pub fn of(workload: &Workload, restore: bool) -> Release {
        match workload.mark() {
            Mark::None => Release::WasNotStopped,
            Mark::Saved(count) if restore && (workload.is_stopped() || workload.has_altered_stop()) => {
                Release::Restored(count)
            }
            Mark::CountLost if restore && workload.is_stopped() => Release::CountLost,
            _ => Release::Unmarked(workload.replicas),
        }
    }
}

pub struct FailedList {
    pub kind: &'static str,
    /// `*` for all.
    pub namespace: String,
    pub error: Error,
}

impl FailedList {
    fn new(kind: &'static str, namespace: Option<&str>, error: Error) -> FailedList {
        FailedList { kind, namespace: namespace.unwrap_or("*").to_owned(), error }
    }
}

pub struct Releaser<'a>(pub &'a Cluster);

impl Releaser<'_> {
    pub async fn get(&self, id: &WorkloadId) -> Result<Workload, Error> {
        Ok(Workload::new(id.kind, self.0.get(id.object_ref()).await?))
    }

    /// Every workload that has a mark or an entry of towline's, or whose ScaledObject has. A list that fails holds up
    /// no other, and it is an error only if no workloads can be listed at all.
    pub async fn touched(&self) -> Result<(Vec<WorkloadId>, Vec<FailedList>), Error> {
        let mut is_any_listed = false;
        let mut found = Vec::new();
        let mut failed = Vec::new();
        let namespaces: Vec<_> = self.0.namespaces.iter().map(|namespace| Some(namespace.as_str())).collect();
        for namespace in if namespaces.is_empty() { vec![None] } else { namespaces } {
            for kind in WorkloadKind::ALL {
                let touched = |raw: RawWorkload| {
                    let workload = Workload::new(kind, raw);
                    (is_marked(&workload) || workload.ownership.is_held()).then_some(workload.id)
                };
                match self.0.list(kind.api_resource(), namespace, touched).await {
                    Ok(ids) => {
                        is_any_listed = true;
                        found.extend(ids);
                    }
                    Err(error) => failed.push(FailedList::new(kind.as_str(), namespace, error)),
                }
            }
            match self.scaled_objects(namespace).await {
                Ok(objects) => found.extend(objects.into_iter().map(|object| object.target)),
                Err(error) => failed.push(FailedList::new("ScaledObject", namespace, error)),
            }
        }
        if !is_any_listed && let Some(first) = failed.first() {
            return Err(first.error.clone());
        }
        found.sort();
        found.dedup();
        Ok((found, failed))
    }

    /// Removes all that towline has put on the workload. With `restore`, the saved count goes back in the same write.
    pub async fn release(&self, id: &WorkloadId, restore: bool) -> Result<Release, Error> {
        let (mut done, mut attempt) = (Release::WasNotStopped, 0);
        loop {
            attempt += 1;
            match self.finish(id, restore, &mut done).await {
                Err(error) if matches!(error.code, Some(409 | 422)) && attempt < ATTEMPTS => {
                    tokio::time::sleep(backoff(attempt - 1, std::time::Duration::from_secs(1))).await;
                }
                result => return result.map(|()| done),
            }
        }
    }

    /// Does what is left to do. KEDA is unpaused before the labels go, so that a crash between leaves the count.
    async fn finish(&self, id: &WorkloadId, restore: bool, done: &mut Release) -> Result<(), Error> {
        for object in self.scaled_objects(Some(&id.namespace)).await?.iter().filter(|object| object.target == *id) {
            if object.saved.is_some() {
                self.0.write(object.object_ref(), object.unpause()).await?;
            }
            let object = ScaledObject::from(self.0.get::<RawScaledObject>(object.object_ref()).await?);
            if let Some(write) = object.ownership.give_up() {
                self.0.write(object.object_ref(), write).await?;
            }
        }
        let mut workload = self.get(id).await?;
        let outcome = Release::of(&workload, restore);
        let changes = is_marked(&workload) && outcome != Release::CountLost;
        if changes {
            let replicas = if let Release::Restored(count) = outcome { Some(count) } else { None };
            self.0.write(id.object_ref(), patch::release(&workload, replicas)).await?;
        }
        if outcome != Release::WasNotStopped {
            *done = outcome;
        }
        if changes {
            workload = self.get(id).await?;
        }
        match workload.ownership.give_up() {
            Some(write) => self.0.write(id.object_ref(), write).await.map(drop),
            None => Ok(()),
        }
    }

    /// Those that towline has touched. Where KEDA is not installed, or may not be seen, there are none.
    async fn scaled_objects(&self, namespace: Option<&str>) -> Result<Vec<ScaledObject>, Error> {
        let touched = |raw: RawScaledObject| {
            Some(ScaledObject::from(raw)).filter(|object| object.saved.is_some() || object.ownership.is_held())
        };
        match self.0.list(&SCALED_OBJECTS, namespace, touched).await {
            Err(error) if matches!(error.code, Some(403 | 404)) => Ok(Vec::new()),
            other => other,
        }
    }
}

fn is_marked(workload: &Workload) -> bool {
    workload.mark() != Mark::None || workload.annotations.contains_key(STOPPED_BY)
}
