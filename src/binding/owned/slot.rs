//! Finds, creates and deletes one object that a resource may own.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{
    Api, Resource,
    api::{ApiResource, DeleteParams, DynamicObject, ListParams, ObjectMeta, PostParams, Preconditions, TypeMeta},
};
use serde_json::Value;

use crate::{
    api::{Id, names::API_VERSION},
    cluster::{Cluster, Error, in_time, sources::controller},
};

#[derive(Clone, Copy)]
pub struct Owner<'a> {
    pub cluster: &'a Cluster,
    pub id: &'a Id,
    pub uid: &'a str,
}

pub enum Found {
    Nothing,
    Foreign,
    Owned(Box<DynamicObject>),
}

pub struct Slot<'a> {
    pub owner: Owner<'a>,
    pub resource: ApiResource,
    pub name: String,
    /// The label that the object is given.
    label: &'static str,
}

impl<'a> Owner<'a> {
    pub fn slot<K: Resource<DynamicType = ()>>(self, name: &str, label: &'static str) -> Slot<'a> {
        Slot { owner: self, resource: ApiResource::erase::<K>(&()), name: name.to_owned(), label }
    }

    fn owns(&self, metadata: &ObjectMeta) -> bool {
        controller(metadata).is_some_and(|owner| owner.uid == self.uid)
    }

    fn reference(&self) -> OwnerReference {
        OwnerReference {
            api_version: API_VERSION.into(),
            kind: self.id.kind.as_str().into(),
            name: self.id.name.clone(),
            uid: self.uid.into(),
            controller: Some(true),
            block_owner_deletion: None,
        }
    }
}

impl Slot<'_> {
    fn api(&self) -> Api<DynamicObject> {
        Api::namespaced_with(self.owner.cluster.client.clone(), &self.owner.id.namespace, &self.resource)
    }

    /// For one write, if this process still leads.
    pub(super) fn writer(&self) -> Result<Api<DynamicObject>, Error> {
        self.owner.cluster.fence.check()?;
        Ok(self.api())
    }

    /// Of another's object without the label, only the metadata is received: it may be a Secret that lies outside
    /// `--secret-label-selector`.
    pub async fn find(&self) -> Result<Found, Error> {
        let labelled = ListParams::default().fields(&format!("metadata.name={}", self.name)).labels(self.label);
        let mut found = in_time(self.api().list(&labelled)).await?.into_iter().next();
        if found.is_none() {
            found = match in_time(self.api().get_metadata_opt(&self.name)).await? {
                None => None,
                Some(other) if !self.owner.owns(&other.metadata) => return Ok(Found::Foreign),
                Some(_) => in_time(self.api().get_opt(&self.name)).await?,
            };
        }
        Ok(match found {
            None => Found::Nothing,
            Some(object) if self.owner.owns(&object.metadata) => Found::Owned(Box::new(object)),
            Some(_) => Found::Foreign,
        })
    }

    /// The whole object, with its kind, its name and its owner.
    pub(super) fn object(&self, fields: &Value) -> Result<DynamicObject, Error> {
        let mut object: DynamicObject = serde_json::from_value(fields.clone()).map_err(kube::Error::SerdeError)?;
        let ApiResource { api_version, kind, .. } = self.resource.clone();
        object.types = Some(TypeMeta { api_version, kind });
        object.metadata.name = Some(self.name.clone());
        object.metadata.owner_references = Some(vec![self.owner.reference()]);
        Ok(object)
    }

    /// Unlike an apply, it fails if someone has just made an object of that name.
    pub(super) async fn create(&self, object: &DynamicObject, manager: &str) -> Result<(), Error> {
        let params = PostParams { field_manager: Some(manager.into()), ..PostParams::default() };
        in_time(self.writer()?.create(&params, object)).await.map(drop)
    }

    /// Does nothing unless the resource owns it.
    pub async fn remove(&self) -> Result<(), Error> {
        match self.find().await? {
            Found::Owned(object) => self.delete(&object).await,
            Found::Nothing | Found::Foreign => Ok(()),
        }
    }

    pub(super) async fn delete(&self, owned: &DynamicObject) -> Result<(), Error> {
        let ObjectMeta { uid, resource_version, deletion_timestamp, .. } = owned.metadata.clone();
        if deletion_timestamp.is_some() {
            return Ok(());
        }
        let params = DeleteParams::background().preconditions(Preconditions { uid, resource_version });
        in_time(self.writer()?.delete(&self.name, &params)).await.map(drop)
    }
}
