//! The I/O of `towline start`, `forget` and `restore`, which need no operator. Every decision is in `release.rs`.

use tokio::{
    sync::{OnceCell, Semaphore},
    time::{Instant, sleep},
};

use super::{
    access::Listed,
    backup::Stored,
    id::{WorkloadId, WorkloadKind},
    keda::{RawScaledObject, SCALED_OBJECTS, ScaledObject},
    model::Workload,
    plan::Goal,
    release::{Objects, Outcome, Release, Turn, recover},
};
use crate::cluster::{Cluster, Error, Run, in_time};

/// How many workloads have requests in flight. One that waits for KEDA is not among them.
const AT_ONCE: usize = 8;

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
    /// The records of the saved counts that could be read.
    backup: Stored,
    turns: Semaphore,
    is_keda_installed: OnceCell<bool>,
}

impl<'a> Releaser<'a> {
    pub fn new(cluster: &'a Cluster, backup: Stored) -> Releaser<'a> {
        Releaser { cluster, backup, turns: Semaphore::new(AT_ONCE), is_keda_installed: OnceCell::new() }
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
                    let touched = objects
                        .into_iter()
                        .filter(|object| object.is_paused_by_towline() || object.ownership.is_held());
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
                let mut workload = Workload::new(kind, raw);
                recover(&mut workload, &self.backup);
                if workload.has_marks() || workload.ownership.is_held() { Some(workload.id) } else { None }
            }
            Err(metadata) => Some(WorkloadId { namespace: metadata.namespace?, kind, name: metadata.name? }),
        }
    }

    /// Takes the workload to its goal, or with a dry run says what that would come to. Many may be called at once.
    pub async fn release(&self, id: &WorkloadId, goal: Goal, run: Run) -> Result<Outcome, Error> {
        let mut release = Release::new(goal, run);
        let mut known = None;
        loop {
            let permit = self.turns.acquire().await;
            let pause = loop {
                match self.take_turn(id, &mut release, &mut known).await {
                    Some(Turn::Done(result)) => return result,
                    Some(Turn::Wait(pause)) => break pause,
                    _ => {}
                }
            };
            drop(permit);
            sleep(pause).await;
        }
    }

    /// Reads the objects, and sends the next step. It returns nothing if the next turn may follow at once.
    async fn take_turn(
        &self,
        id: &WorkloadId,
        release: &mut Release,
        known: &mut Option<Vec<ScaledObject>>,
    ) -> Option<Turn> {
        let objects = match self.read(id, known.as_deref()).await {
            Ok(objects) => objects,
            Err(error) => return Some(release.handle_error(error)),
        };
        known.clone_from(&objects.scaled_objects);
        match release.next(objects, &self.backup, Instant::now()) {
            Turn::Send(step) => {
                let result = step.send(self.cluster, id).await;
                release.handle_result(&step, result, Instant::now())
            }
            turn => Some(turn),
        }
    }

    /// A workload that is gone is read as an empty one, which unpauses its ScaledObject.
    async fn read(&self, id: &WorkloadId, known: Option<&[ScaledObject]>) -> Result<Objects, Error> {
        let scaled_objects = match known {
            Some(known) => Some(self.read_again(known).await?),
            None => self.scaled_objects_of(id).await?,
        };
        let workload = match Workload::get(self.cluster, id).await {
            Err(error) if error.is_not_found() => Workload::gone(id),
            result => result?,
        };
        Ok(Objects { workload, scaled_objects })
    }

    async fn read_again(&self, known: &[ScaledObject]) -> Result<Vec<ScaledObject>, Error> {
        let mut objects = Vec::new();
        for object in known {
            match self.cluster.get::<RawScaledObject>(object.object_ref()).await {
                Err(error) if error.is_not_found() => {}
                result => objects.push(result?.into()),
            }
        }
        Ok(objects)
    }

    /// Nothing if KEDA is installed, and they may not be listed.
    pub async fn scaled_objects_of(&self, id: &WorkloadId) -> Result<Option<Vec<ScaledObject>>, Error> {
        if !id.kind.has_replicas() {
            return Ok(Some(Vec::new()));
        }
        match self.scaled_objects(Some(&id.namespace)).await {
            Ok(objects) => Ok(Some(objects.into_iter().filter(|object| object.target == *id).collect())),
            Err(error) if error.code == Some(403) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// Where KEDA is not installed there are none. The API server says 403 before it says 404, so it is asked which.
    async fn scaled_objects(&self, namespace: Option<&str>) -> Result<Vec<ScaledObject>, Error> {
        match self.cluster.list(&SCALED_OBJECTS, namespace, |raw: RawScaledObject| Some(raw.into())).await {
            Err(error) if error.is_not_found() => Ok(Vec::new()),
            Err(error) if error.code == Some(403) && !self.is_keda_installed().await? => Ok(Vec::new()),
            other => other,
        }
    }

    /// Every user may read the discovery documents.
    async fn is_keda_installed(&self) -> Result<bool, Error> {
        let ask =
            async || match in_time(self.cluster.client.list_api_group_resources(&SCALED_OBJECTS.api_version)).await {
                Ok(list) => Ok(list.resources.iter().any(|resource| resource.name == SCALED_OBJECTS.plural)),
                Err(error) if error.is_not_found() => Ok(false),
                Err(error) => Err(error),
            };
        self.is_keda_installed.get_or_try_init(ask).await.copied()
    }
}
