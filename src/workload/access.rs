//! Reads and writes workloads of any kind, in the one form that the model takes.

use futures::{StreamExt, stream::BoxStream};
use kube::api::{DynamicObject, ObjectMeta};

use super::{
    id::{WorkloadId, WorkloadKind},
    keda::SCALED_OBJECTS,
    model::{RawWorkload, Workload},
    step::{Step, Target, Written},
};
use crate::cluster::{Change, Cluster, Error, Lenient, ObjectRef, Run, Watch, Write};

/// A workload, or the name of one that cannot be read.
pub type Listed = Result<RawWorkload, Box<ObjectMeta>>;

impl WorkloadKind {
    pub fn watch(self, cluster: &Cluster, watch: &Watch) -> BoxStream<'static, Change<RawWorkload>> {
        match self.custom() {
            None => cluster.watch(self.api_resource(), watch),
            Some(custom) => {
                let changes = cluster.watch::<DynamicObject>(self.api_resource(), watch);
                changes.map(|change| change.map(|object| custom.as_workload(object))).boxed()
            }
        }
    }

    /// In one namespace or in all. It keeps what `pick` makes of each.
    pub async fn list<T>(
        self,
        cluster: &Cluster,
        namespace: Option<&str>,
        mut pick: impl FnMut(Listed) -> Option<T>,
    ) -> Result<Vec<T>, Error> {
        match self.custom() {
            None => cluster.list_leniently(self.api_resource(), namespace, |object| pick(object.read())).await,
            Some(custom) => {
                let pick =
                    |object: Lenient<DynamicObject>| pick(object.read().map(|object| custom.as_workload(object)));
                cluster.list_leniently(self.api_resource(), namespace, pick).await
            }
        }
    }
}

impl Workload {
    /// Reads it past every cache.
    pub async fn get(cluster: &Cluster, id: &WorkloadId) -> Result<Workload, Error> {
        let raw = match id.kind.custom() {
            None => cluster.get(id.object_ref()).await?,
            Some(custom) => custom.as_workload(cluster.get(id.object_ref()).await?),
        };
        Ok(Workload::new(id.kind, raw))
    }

    /// Returns it as it was stored after admission, or as it would have been.
    async fn patch(cluster: &Cluster, id: &WorkloadId, write: &Write, run: Run) -> Result<Workload, Error> {
        let raw = match id.kind.custom() {
            None => cluster.patch(id.object_ref(), write.body(), run).await?,
            Some(custom) => custom.as_workload(cluster.patch(id.object_ref(), write.body(), run).await?),
        };
        Ok(Workload::new(id.kind, raw))
    }
}

impl Step {
    pub async fn send(&self, cluster: &Cluster, id: &WorkloadId) -> Result<Written, Error> {
        if self.sets_count() || self.run == Run::Dry {
            let stored = Workload::patch(cluster, id, &self.write, self.run).await?;
            return Ok(Written { version: stored.version.clone(), stored: Some(Box::new(stored)) });
        }
        let object_ref = match &self.target {
            Target::Workload => id.object_ref(),
            Target::ScaledObject(name) => ObjectRef { resource: &SCALED_OBJECTS, namespace: &id.namespace, name },
        };
        Ok(Written { version: cluster.write(object_ref, self.write.clone()).await?, stored: None })
    }
}
