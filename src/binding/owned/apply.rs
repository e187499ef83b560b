//! Keeps a pooler's object by server-side apply, which removes what towline no longer sets and leaves what others set.

use std::hash::{DefaultHasher, Hash, Hasher};

use kube::api::{DynamicObject, ObjectMeta, Patch, PatchParams};
use serde_json::{Value, json};

use super::{
    Found, Slot,
    fields::{self, FIELD_MANAGER},
};
use crate::{
    api::names::APPLIED,
    cluster::{Error, in_time},
};

/// A hash of what was last applied to an object, and of the version that this gave it.
///
/// An object need never look as it was applied: the API server rewrites `0.5` as `500m`, and a webhook may add a
/// container. Without this, such an object would be applied at every look.
#[derive(Default, PartialEq)]
pub struct LastApply(u64);

impl LastApply {
    fn of(wanted: &Value, stored: &ObjectMeta) -> LastApply {
        let mut hasher = DefaultHasher::new();
        (wanted.to_string(), &stored.uid, &stored.resource_version).hash(&mut hasher);
        LastApply(hasher.finish())
    }
}

impl Slot<'_> {
    /// Gives the object the wanted fields, and no others of towline's.
    pub async fn apply(&self, found: &Found, mut wanted: Value, last: &mut LastApply) -> Result<(), Error> {
        wanted["metadata"]["annotations"][APPLIED] = fields::fingerprint(&wanted).into();
        match found {
            Found::Foreign => {}
            Found::Nothing => self.create(&self.object(&wanted)?, FIELD_MANAGER).await?,
            Found::Owned(old) if fields::is_current(old, &wanted) || *last == LastApply::of(&wanted, &old.metadata) => {
            }
            Found::Owned(old) => {
                let stored = self.update(old, &wanted).await?;
                *last = LastApply::of(&wanted, &stored);
            }
        }
        Ok(())
    }

    async fn update(&self, old: &DynamicObject, wanted: &Value) -> Result<ObjectMeta, Error> {
        let stored = self.take_over(old.metadata.clone()).await?;
        match self.force(&stored, wanted).await {
            // Another's edit clashes with what is wanted, as a second port of the same name does.
            Err(error) if error.code == Some(422) => {
                let merged = self.merge(&stored, wanted).await?;
                self.force(&self.take_over(merged).await?, wanted).await
            }
            // Any other write drops a field that the API server does not know. An apply is refused for it.
            Err(error) if error.to_string().starts_with("failed to create typed patch object") => {
                tracing::warn!(%error, "--pooler-pod or --pooler-resources has a mistake, so no old setting is removed");
                self.merge(&stored, wanted).await
            }
            result => result,
        }
    }

    /// An apply removes only what an earlier apply has set. So what towline has set in other ways is recorded as such.
    async fn take_over(&self, stored: ObjectMeta) -> Result<ObjectMeta, Error> {
        let Some(entries) = fields::taken_over(stored.managed_fields.as_deref().unwrap_or_default()) else {
            return Ok(stored);
        };
        self.patch(&stored, Patch::Merge, json!({"metadata": {"managedFields": entries}})).await
    }

    async fn force(&self, stored: &ObjectMeta, wanted: &Value) -> Result<ObjectMeta, Error> {
        self.patch(stored, Patch::Apply, json!(self.object(wanted)?)).await
    }

    /// It replaces each list whole, and removes nothing else. So it leaves the object with no fingerprint.
    async fn merge(&self, stored: &ObjectMeta, wanted: &Value) -> Result<ObjectMeta, Error> {
        let mut patch = wanted.clone();
        patch["metadata"]["annotations"][APPLIED] = Value::Null;
        self.patch(stored, Patch::Merge, patch).await
    }

    /// The UID keeps an apply from making an object again that has just been deleted.
    async fn patch(
        &self,
        stored: &ObjectMeta,
        kind: fn(Value) -> Patch<Value>,
        mut body: Value,
    ) -> Result<ObjectMeta, Error> {
        body["metadata"]["uid"] = json!(stored.uid);
        body["metadata"]["resourceVersion"] = json!(stored.resource_version);
        let patch = kind(body);
        let force = matches!(patch, Patch::Apply(_));
        let params = PatchParams { field_manager: Some(FIELD_MANAGER.into()), force, ..PatchParams::default() };
        Ok(in_time(self.writer()?.patch_metadata(&self.name, &params, &patch)).await?.metadata)
    }
}
