//! Keeps a pooler's object by server-side apply, which removes what towline no longer sets and leaves what others set.

use std::hash::{DefaultHasher, Hash, Hasher};

use kube::api::{DynamicObject, ObjectMeta, Patch, PatchParams, PostParams};
use serde_json::{Value, json};

use super::{
    Found, Slot,
    fields::{self, FIELD_MANAGER},
};
use crate::{
    api::names::{APPLIED, RESTARTED_FOR},
    cluster::{Error, in_time},
};

const RESTART_MANAGER: &str = "towline-restart";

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

fn is_invalid(error: &Error) -> bool {
    error.code == Some(422)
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
            Found::Owned(old) => match self.update(old, &wanted).await {
                Ok(stored) => *last = LastApply::of(&wanted, &stored),
                Err(error) if is_invalid(&error) => self.make_anew(&wanted, error).await?,
                Err(error) => return Err(error),
            },
        }
        Ok(())
    }

    async fn update(&self, old: &DynamicObject, wanted: &Value) -> Result<ObjectMeta, Error> {
        let stored = self.take_over(old.metadata.clone()).await?;
        match self.force(&stored, wanted).await {
            // Another's edit clashes with what is wanted, as a second port of the same name does.
            Err(error) if is_invalid(&error) => {
                let replaced = self.replace_contents(&stored, wanted).await?;
                self.force(&self.take_over(replaced).await?, wanted).await
            }
            // Any other write drops a field that the API server does not know. An apply is refused for it.
            Err(error) if error.to_string().starts_with("failed to create typed patch object") => {
                tracing::warn!(%error, "--pooler-pod or --pooler-resources has a mistake, so no old setting is removed");
                self.merge(&stored, wanted).await
            }
            result => result,
        }
    }

    /// Replaces its whole `spec` or `data`, with all that others have put there.
    async fn replace_contents(&self, stored: &ObjectMeta, wanted: &Value) -> Result<ObjectMeta, Error> {
        let set = |path: &str, value: &Value| json!({"op": "add", "path": path, "value": value});
        let mut operations = vec![set("/metadata/resourceVersion", &json!(stored.resource_version))];
        let contents = ["spec", "data"].into_iter().filter_map(|name| Some((name, wanted.get(name)?)));
        operations.extend(contents.map(|(name, value)| set(&format!("/{name}"), value)));
        let patch = Patch::<()>::Json(serde_json::from_value(operations.into()).map_err(kube::Error::SerdeError)?);
        let params = PatchParams { field_manager: Some(FIELD_MANAGER.into()), ..PatchParams::default() };
        Ok(in_time(self.writer()?.patch_metadata(&self.name, &params, &patch)).await?.metadata)
    }

    /// For an object that cannot be changed. One that works is deleted only if the new one would be accepted.
    async fn make_anew(&self, wanted: &Value, refusal: Error) -> Result<(), Error> {
        let new = self.object(wanted)?;
        let dry_run = PostParams { dry_run: true, field_manager: Some(FIELD_MANAGER.into()) };
        // The API server finds that the name is taken only after validation and admission.
        if in_time(self.writer()?.create(&dry_run, &new)).await.is_err_and(|error| error.code != Some(409)) {
            return Err(refusal);
        }
        self.remove().await?;
        self.create(&new, FIELD_MANAGER).await
    }

    /// Has a Deployment replace its Pods, once for each `cause`.
    pub async fn restart_pods(&self, deployment: &DynamicObject, cause: &str) -> Result<(), Error> {
        let template = json!({"metadata": {"annotations": {RESTARTED_FOR: cause}}});
        let patch = json!({"metadata": {"uid": deployment.metadata.uid}, "spec": {"template": template}});
        // Under the usual manager, the next apply would remove the annotation, and so restart them again.
        let params = PatchParams { field_manager: Some(RESTART_MANAGER.into()), ..PatchParams::default() };
        in_time(self.writer()?.patch_metadata(&self.name, &params, &Patch::Merge(patch))).await.map(drop)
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
