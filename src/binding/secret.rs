//! A binding's Secret.
//!
//! It is a resource's only if its controller reference has that resource's UID. Every write is guarded by the version
//! at which that was seen.

use std::collections::BTreeMap;

use k8s_openapi::{ByteString, api::core::v1::Secret, apimachinery::pkg::apis::meta::v1::OwnerReference};
use kube::{
    Api,
    api::{DeleteParams, ListParams, ObjectMeta, PostParams, Preconditions},
};

use crate::{
    api::{
        Id,
        names::{API_VERSION, BINDING, MANAGER},
    },
    cluster::{Cluster, Error, in_time, sources::controller},
    endpoint,
};

pub type Contents = BTreeMap<String, endpoint::Secret>;

pub enum Found {
    Nothing,
    Foreign,
    Owned(Box<Secret>),
}

/// The Secrets of one resource.
pub struct Secrets<'a> {
    pub cluster: &'a Cluster,
    pub id: &'a Id,
    pub uid: &'a str,
}

impl Secrets<'_> {
    fn api(&self) -> Api<Secret> {
        Api::namespaced(self.cluster.client.clone(), &self.id.namespace)
    }

    /// The data of a Secret that is no binding is never received: it may lie outside `--secret-label-selector`.
    pub async fn find(&self, name: &str) -> Result<Found, Error> {
        let owns = |metadata: &ObjectMeta| controller(metadata).is_some_and(|owner| owner.uid == self.uid);
        let labelled = ListParams::default().fields(&format!("metadata.name={name}")).labels(BINDING);
        let mut found = in_time(self.api().list(&labelled)).await?.into_iter().next();
        if found.is_none() {
            found = match in_time(self.api().get_metadata_opt(name)).await? {
                None => None,
                Some(other) if !owns(&other.metadata) => return Ok(Found::Foreign),
                Some(_) => in_time(self.api().get_opt(name)).await?,
            };
        }
        Ok(match found {
            None => Found::Nothing,
            Some(secret) if owns(&secret.metadata) => Found::Owned(Box::new(secret)),
            Some(_) => Found::Foreign,
        })
    }

    /// Makes the Secret hold these contents and no others. `old` is the owned one that exists. Returns whether it wrote.
    pub async fn put(&self, name: &str, old: Option<&Secret>, contents: &Contents) -> Result<bool, Error> {
        let params = PostParams { field_manager: Some(MANAGER.into()), ..PostParams::default() };
        let mut new = filled(old.map_or_else(|| self.metadata(name), |old| old.metadata.clone()), contents);
        match old {
            Some(old) if (&old.metadata, &old.type_, &old.data) == (&new.metadata, &new.type_, &new.data) => {
                return Ok(false);
            }
            // The API server changes no Secret's type, and no immutable one's data.
            Some(old) if old.type_ != new.type_ || old.immutable == Some(true) => {
                self.delete(old).await?;
                let ObjectMeta { labels, annotations, .. } = new.metadata;
                new.metadata = ObjectMeta { labels, annotations, ..self.metadata(name) };
            }
            Some(_) => {
                self.cluster.fence.check()?;
                return in_time(self.api().replace(name, &params, &new)).await.map(|_| true);
            }
            None => {}
        }
        self.cluster.fence.check()?;
        in_time(self.api().create(&params, &new)).await.map(|_| true)
    }

    pub async fn delete(&self, owned: &Secret) -> Result<(), Error> {
        let ObjectMeta { name, uid, resource_version, deletion_timestamp, .. } = owned.metadata.clone();
        if deletion_timestamp.is_some() {
            return Ok(());
        }
        let params = DeleteParams::default().preconditions(Preconditions { uid, resource_version });
        self.cluster.fence.check()?;
        in_time(self.api().delete(&name.unwrap_or_default(), &params)).await.map(drop)
    }

    /// That of a new object which the resource owns.
    pub fn metadata(&self, name: &str) -> ObjectMeta {
        let owner = OwnerReference {
            api_version: API_VERSION.into(),
            kind: self.id.kind.as_str().into(),
            name: self.id.name.clone(),
            uid: self.uid.into(),
            controller: Some(true),
            block_owner_deletion: None,
        };
        ObjectMeta { name: Some(name.into()), owner_references: Some(vec![owner]), ..ObjectMeta::default() }
    }
}

/// Labels and annotations that others have added stay.
fn filled(mut metadata: ObjectMeta, contents: &Contents) -> Secret {
    metadata.labels.get_or_insert_default().insert(BINDING.into(), "true".into());
    let data = contents.iter().map(|(key, value)| (key.clone(), ByteString(value.bytes().to_vec()))).collect();
    // With this prefix it cannot be a type that Kubernetes fills in, such as a ServiceAccount's token.
    let type_ = format!("servicebinding.io/{}", contents.get("type").map(|kind| kind.text()).unwrap_or_default());
    Secret { metadata, type_: Some(type_), data: Some(data), ..Secret::default() }
}
