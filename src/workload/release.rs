//! Lets a workload go without the operator: `towline start`, `forget` and `restore`.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::{
    access::Listed,
    backup::{Record, Stored},
    id::{WorkloadId, WorkloadKind},
    keda::{self, RawScaledObject, SCALED_OBJECTS, ScaledObject},
    model::{SavedReplicas, Workload},
    patch,
};
use crate::{
    api::names::*,
    cluster::{Cluster, Error, Run, Write, backoff},
};

/// A workload's own controller writes several times after a change, and each makes a guarded write fail.
const ATTEMPTS: u32 = 10;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The saved count, because a person has asked for this very workload.
    Start,
    /// The saved count, unless its owner has applied zero since.
    Restore,
    /// The present count.
    Forget,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Release {
    Restored(i32),
    /// It was marked, and keeps the count that it has.
    Unmarked(i32),
    WasNotStopped,
    /// It is left as it is.
    CountLost,
    /// Admission turns its saved count into zero, so it is left as it is.
    KeptAtZero,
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

pub struct Releaser<'a> {
    pub cluster: &'a Cluster,
    /// The second records that could be read.
    pub records: Stored,
}

impl Releaser<'_> {
    pub async fn get(&self, id: &WorkloadId) -> Result<Workload, Error> {
        Ok(self.recovered(Workload::get(self.cluster, id).await?))
    }

    fn recovered(&self, mut workload: Workload) -> Workload {
        if workload.saved_replicas() == SavedReplicas::None
            && let Some(record) = self.records.get(&workload.uid).and_then(|text| Record::parse(text))
            && record.explains(&workload)
        {
            workload.recover(record.count);
        }
        workload
    }

    /// Every workload that has a mark or an entry of towline's, or whose ScaledObject has. A list that fails holds up
    /// no other, and it is an error only if no workloads can be listed at all.
    pub async fn touched(&self, kinds: &[WorkloadKind]) -> Result<(Vec<WorkloadId>, Vec<FailedList>), Error> {
        let mut is_any_listed = false;
        let mut found = Vec::new();
        let mut failed = Vec::new();
        let namespaces: Vec<_> = self.cluster.namespaces.iter().map(|namespace| Some(namespace.as_str())).collect();
        for namespace in if namespaces.is_empty() { vec![None] } else { namespaces } {
            for &kind in kinds {
                let touched = |object| self.id_if_touched(kind, object);
                match kind.list(self.cluster, namespace, touched).await {
                    Ok(ids) => {
                        is_any_listed = true;
                        found.extend(ids);
                    }
                    Err(error) => failed.push(FailedList::new(kind.as_str(), namespace, error)),
                }
            }
            match self.scaled_objects(namespace).await {
                Ok(objects) => {
                    let touched =
                        objects.into_iter().filter(|object| object.saved.is_some() || object.ownership.is_held());
                    found.extend(touched.map(|object| object.target).filter(|target| kinds.contains(&target.kind)));
                }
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

    /// One that cannot be read may be stopped too. Releasing it fails, and so names it.
    fn id_if_touched(&self, kind: WorkloadKind, object: Listed) -> Option<WorkloadId> {
        match object {
            Ok(raw) => {
                let workload = self.recovered(Workload::new(kind, raw));
                (is_marked(&workload) || workload.ownership.is_held()).then_some(workload.id)
            }
            Err(metadata) => Some(WorkloadId { namespace: metadata.namespace?, kind, name: metadata.name? }),
        }
    }

    /// What releasing the workload would come to.
    pub async fn preview(&self, id: &WorkloadId, goal: Goal) -> Result<Release, Error> {
        self.outcome(&self.get(id).await?, &self.scaled_objects_of(id).await?, goal).await
    }

    async fn outcome(&self, workload: &Workload, scaled: &[ScaledObject], goal: Goal) -> Result<Release, Error> {
        let unmarked = Release::Unmarked(workload.replicas);
        Ok(match workload.saved_replicas() {
            SavedReplicas::None => Release::WasNotStopped,
            _ if goal == Goal::Forget => unmarked,
            _ if goal == Goal::Restore && self.has_owners_zero(workload).await? => unmarked,
            SavedReplicas::Count(count)
                if workload.is_below(count, scaled.iter().any(ScaledObject::will_autoscale)) =>
            {
                Release::Restored(count)
            }
            SavedReplicas::CountLost if workload.is_stopped() => Release::CountLost,
            _ => unmarked,
        })
    }

    async fn has_owners_zero(&self, workload: &Workload) -> Result<bool, Error> {
        if workload.zero_applier().is_none() {
            return Ok(false);
        }
        match self.would_store_zero(workload, patch::trial(workload)).await {
            Err(error) if error.is_refusal() => Ok(false),
            result => Ok(!result?),
        }
    }

    async fn would_store_zero(&self, workload: &Workload, write: Write) -> Result<bool, Error> {
        Ok(Workload::patch(self.cluster, &workload.id, &write, Run::Dry).await?.replicas == 0)
    }

    /// Removes all that towline has put on the workload. The label with the count is the last to go.
    pub async fn release(&self, id: &WorkloadId, goal: Goal) -> Result<Release, Error> {
        let (mut done, mut attempt) = (Release::WasNotStopped, 0);
        loop {
            attempt += 1;
            match self.finish(id, goal, &mut done).await {
                Err(error) if matches!(error.code, Some(409 | 422 | 429)) && attempt < ATTEMPTS => {
                    sleep(error.pause(backoff(attempt, Duration::from_secs(2)))).await;
                }
                result => return result.map(|()| done),
            }
        }
    }

    /// Does what is left to do.
    async fn finish(&self, id: &WorkloadId, goal: Goal, done: &mut Release) -> Result<(), Error> {
        let scaled = self.scaled_objects_of(id).await?;
        let mut workload = match self.get(id).await {
            Err(error) if error.is_not_found() => return self.unpause(&scaled).await.and(Err(error)),
            result => result?,
        };
        let mut outcome = self.outcome(&workload, &scaled, goal).await?;
        if let Release::Restored(count) = outcome {
            // No operator is there to put the labels back, so they must not go with a count that admission undoes.
            if self.would_store_zero(&workload, patch::release(&workload, Some(count))).await? {
                *done = Release::KeptAtZero;
                return Ok(());
            }
            if scaled.iter().any(|object| object.saved.is_some() && object.will_autoscale()) {
                self.cluster.write(id.object_ref(), patch::raise(&workload, count)).await?;
                *done = outcome;
                self.unpause(&scaled).await?;
                self.await_keda(id).await?;
                workload = self.get(id).await?;
                outcome = self.outcome(&workload, &scaled, goal).await?;
            }
        }
        if !scaled.is_empty() {
            self.unpause(&self.scaled_objects_of(id).await?).await?;
        }
        let changes = is_marked(&workload) && outcome != Release::CountLost;
        if changes {
            let replicas = if let Release::Restored(count) = outcome { Some(count) } else { None };
            self.cluster.write(id.object_ref(), patch::release(&workload, replicas)).await?;
        }
        if *done == Release::WasNotStopped {
            *done = outcome;
        }
        if changes {
            workload = self.get(id).await?;
        }
        match workload.ownership.give_up() {
            Some(write) => self.cluster.write(id.object_ref(), write).await.map(drop),
            None => Ok(()),
        }
    }

    async fn unpause(&self, scaled: &[ScaledObject]) -> Result<(), Error> {
        for object in scaled {
            if object.saved.is_some() {
                self.cluster.write(object.object_ref(), object.unpause()).await?;
            }
            let object = ScaledObject::from(self.cluster.get::<RawScaledObject>(object.object_ref()).await?);
            if let Some(write) = object.ownership.give_up() {
                self.cluster.write(object.object_ref(), write).await?;
            }
        }
        Ok(())
    }

    /// Waits a little for KEDA to see that the pause has ended. It may not be running at all.
    async fn await_keda(&self, id: &WorkloadId) -> Result<(), Error> {
        let deadline = Instant::now() + keda::SETTLE_TIME;
        while Instant::now() < deadline && self.scaled_objects_of(id).await?.iter().any(|object| object.reports_pause) {
            sleep(Duration::from_millis(200)).await;
        }
        Ok(())
    }

    async fn scaled_objects_of(&self, id: &WorkloadId) -> Result<Vec<ScaledObject>, Error> {
        let mut objects = self.scaled_objects(Some(&id.namespace)).await?;
        objects.retain(|object| object.target == *id);
        Ok(objects)
    }

    /// Where KEDA is not installed, or may not be seen, there are none.
    async fn scaled_objects(&self, namespace: Option<&str>) -> Result<Vec<ScaledObject>, Error> {
        match self.cluster.list(&SCALED_OBJECTS, namespace, |raw: RawScaledObject| Some(raw.into())).await {
            Err(error) if matches!(error.code, Some(403 | 404)) => Ok(Vec::new()),
            other => other,
        }
    }
}

fn is_marked(workload: &Workload) -> bool {
    workload.saved_replicas() != SavedReplicas::None || workload.annotations.contains_key(STOPPED_BY)
}
