//! Reads workloads of any kind from the API server, in the one form that the model takes.

use futures::{StreamExt, stream::BoxStream};
use kube::api::{DynamicObject, ObjectMeta};

use super::{
    id::{WorkloadId, WorkloadKind},
    model::{RawWorkload, Workload},
};
use crate::cluster::{Change, Cluster, Error, Lenient, Run, Watch, Write};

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
    pub async fn patch(cluster: &Cluster, id: &WorkloadId, write: &Write, run: Run) -> Result<Workload, Error> {
        let raw = match id.kind.custom() {
            None => cluster.patch(id.object_ref(), write.body(), run).await?,
            Some(custom) => custom.as_workload(cluster.patch(id.object_ref(), write.body(), run).await?),
        };
        Ok(Workload::new(id.kind, raw))
    }
}
