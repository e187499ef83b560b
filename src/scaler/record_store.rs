//! The ConfigMaps that hold the second records. The chart makes them beside the Lease, and so removes them too.

use k8s_openapi::api::core::v1::ConfigMap;
use kube::api::ApiResource;

use super::records::{PARTS, Stored};
use crate::cluster::{Cluster, Error, ObjectRef, Write};

#[derive(Clone, Default)]
pub struct RecordStore {
    pub namespace: String,
    pub lease_name: String,
}

impl RecordStore {
    pub(super) async fn load(&self, cluster: &Cluster) -> Result<Stored, Error> {
        let resource = ApiResource::erase::<ConfigMap>(&());
        let mut stored = Stored::new();
        for part in 0..PARTS {
            let name = self.name(part);
            let map: ConfigMap =
                cluster.get(ObjectRef { resource: &resource, namespace: &self.namespace, name: &name }).await?;
            stored.extend(map.data.unwrap_or_default());
        }
        Ok(stored)
    }

    pub(super) async fn write(&self, cluster: &Cluster, part: usize, write: Write) -> Result<(), Error> {
        let resource = ApiResource::erase::<ConfigMap>(&());
        let name = self.name(part);
        cluster.write(ObjectRef { resource: &resource, namespace: &self.namespace, name: &name }, write).await.map(drop)
    }

    fn name(&self, part: usize) -> String {
        format!("{}-saved-replicas-{part}", self.lease_name)
    }
}
