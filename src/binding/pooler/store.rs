//! Reads and writes a pooler's objects. One is a resource's only if its controller reference has that resource's UID, and
//! every write is guarded by the version at which that was seen.

use kube::{
    Api,
    api::{
        ApiResource, DeleteParams, DynamicObject, ListParams, ObjectMeta, Patch, PatchParams, PostParams, Preconditions,
    },
};
use serde_json::{Value, json};

use crate::{
    api::names::POOL,
    binding::secret::Secrets,
    cluster::{Error, in_time, sources::controller},
};

/// It is not the scaler's, which gives up every field that it finds under its own name.
const FIELD_MANAGER: &str = "towline-pooler";

pub enum Found {
    Nothing,
    Foreign,
    Owned(Box<DynamicObject>),
}

/// One object that a resource may own.
pub struct Slot<'a> {
    pub owner: &'a Secrets<'a>,
    pub resource: ApiResource,
    pub name: String,
}

impl Slot<'_> {
    fn api(&self) -> Api<DynamicObject> {
        Api::namespaced_with(self.owner.cluster.client.clone(), &self.owner.id.namespace, &self.resource)
    }

    /// Of an object that is not a pooler's, only the metadata is received.
    pub async fn find(&self) -> Result<Found, Error> {
        let owns = |metadata: &ObjectMeta| controller(metadata).is_some_and(|owner| owner.uid == self.owner.uid);
        let labelled = ListParams::default().fields(&format!("metadata.name={}", self.name)).labels(POOL);
        let mut found = in_time(self.api().list(&labelled)).await?.into_iter().next();
        if found.is_none() {
            found = match in_time(self.api().get_metadata_opt(&self.name)).await? {
                Some(other) if !owns(&other.metadata) => return Ok(Found::Foreign),
                Some(_) => in_time(self.api().get_opt(&self.name)).await?,
                None => None,
            };
        }
        Ok(match found {
            None => Found::Nothing,
            Some(object) if owns(&object.metadata) => Found::Owned(Box::new(object)),
            Some(_) => Found::Foreign,
        })
    }

    /// Gives the object the wanted fields. Those that others have added stay.
    pub async fn put(&self, found: &Found, mut wanted: Value) -> Result<(), Error> {
        match found {
            Found::Foreign => Ok(()),
            Found::Owned(old) if has_all(&json!(old), &wanted) => Ok(()),
            Found::Owned(old) => {
                wanted["metadata"]["resourceVersion"] = json!(old.metadata.resource_version);
                let params = PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
                self.owner.cluster.fence.check()?;
                in_time(self.api().patch_metadata(&self.name, &params, &Patch::Merge(wanted))).await.map(drop)
            }
            Found::Nothing => {
                let labels = wanted.as_object_mut().and_then(|fields| fields.remove("metadata")).unwrap_or_default();
                let mut new = DynamicObject::new(&self.name, &self.resource).data(wanted);
                new.metadata = self.owner.metadata(&self.name);
                new.metadata.labels = serde_json::from_value(labels["labels"].clone()).ok();
                let params = PostParams { field_manager: Some(FIELD_MANAGER.into()), ..PostParams::default() };
                self.owner.cluster.fence.check()?;
                in_time(self.api().create(&params, &new)).await.map(drop)
            }
        }
    }

    pub async fn delete(&self) -> Result<(), Error> {
        let Found::Owned(object) = self.find().await? else { return Ok(()) };
        let params = DeleteParams::background()
            .preconditions(Preconditions { uid: object.metadata.uid, resource_version: None });
        self.owner.cluster.fence.check()?;
        in_time(self.api().delete(&self.name, &params)).await.map(drop)
    }
}

/// The API server fills in defaults, and leaves out what is empty.
fn has_all(stored: &Value, wanted: &Value) -> bool {
    match (stored, wanted) {
        (_, Value::Object(fields)) => fields.iter().all(|(name, value)| has_all(&stored[name], value)),
        (Value::Array(have), Value::Array(want)) => {
            have.len() == want.len() && have.iter().zip(want).all(|(stored, wanted)| has_all(stored, wanted))
        }
        (Value::Null, _) => *wanted == "" || wanted.as_array().is_some_and(Vec::is_empty) || wanted.is_null(),
        _ => stored == wanted,
    }
}
