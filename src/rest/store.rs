//! Create, update and delete: a resource and the Secret of its credentials, kept in step, as the caller.
//!
//! The resource's write is tried dry before the Secret is touched, so a request that is refused changes nothing.

use std::{collections::BTreeSet, sync::LazyLock, time::Duration};

use k8s_openapi::api::core::v1::Secret;
use kube::api::ApiResource;
use serde_json::{Value, json};

use super::{
    call::Call,
    caller::Run,
    edit::{self, Edit, Keys},
    error::{Error, Result},
};
use crate::{
    api::{Id, names::API_VERSION},
    cluster::{ObjectRef, backoff},
    qorus::{self, Converted, Record},
};

/// The operator's writes of status make a guarded write fail.
const ATTEMPTS: u32 = 8;

static SECRETS: LazyLock<ApiResource> = LazyLock::new(|| ApiResource::erase::<Secret>(&()));

/// The Secret of one resource's credentials.
struct Credentials<'a> {
    call: &'a Call,
    id: &'a Id,
    name: String,
}

impl<'a> Credentials<'a> {
    fn of(call: &'a Call, id: &'a Id) -> Credentials<'a> {
        Credentials { call, id, name: edit::secret_name(id) }
    }

    fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef { resource: &SECRETS, namespace: &self.id.namespace, name: &self.name }
    }

    fn owners(&self, uid: &str) -> Value {
        json!([{"apiVersion": API_VERSION, "kind": self.id.kind, "name": self.id.name, "uid": uid}])
    }

    async fn get(&self) -> Result<Option<Value>> {
        match self.call.caller.cluster.get(self.object_ref()).await {
            Err(error) if error.is_not_found() => Ok(None),
            other => Ok(Some(other?)),
        }
    }

    async fn create(&self, data: &Value, owner: Option<&str>) -> Result<Value> {
        let (labels, owners) = (&self.call.api.secret_labels, owner.map(|uid| self.owners(uid)));
        let metadata = json!({"name": self.name, "labels": labels, "ownerReferences": owners});
        let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "data": data});
        self.call.caller.create(self.object_ref(), &secret, Run::Real).await
    }

    /// Guarded by the version of `secret`.
    async fn change(&self, secret: &Value, data: Value) -> Result<()> {
        let patch = json!({"metadata": {"resourceVersion": secret["metadata"]["resourceVersion"]}, "data": data});
        self.call.caller.patch(self.object_ref(), &patch, Run::Real).await.map(drop)
    }

    /// Removes those of the keys that the resource does not read now, whoever wrote it last.
    async fn tidy(&self, keys: &BTreeSet<String>) -> Result<()> {
        let Some(secret) = self.get().await? else { return Ok(()) };
        let in_use = edit::keys_in_use(self.id, &self.call.resource().await?.written);
        self.change(&secret, keys.difference(&in_use).map(|key| (key, Value::Null)).collect()).await
    }

    fn in_the_way(&self) -> Error {
        let desc =
            format!("the Secret {} exists, and is not this connection's; delete it, or choose another name", self.name);
        Error::refused("SECRET-EXISTS", desc)
    }
}

fn uid_of(object: &Value) -> &str {
    object["metadata"]["uid"].as_str().unwrap_or_default()
}

fn is_owned_by(secret: &Value, uid: &str) -> bool {
    secret["metadata"]["ownerReferences"].as_array().into_iter().flatten().any(|owner| owner["uid"] == uid)
}

/// Refuses a scheme that nothing could ping, and returns the warnings.
fn vet(call: &Call, converted: &Converted) -> Result<Vec<String>> {
    if converted.foreign_scheme.as_ref().is_some_and(|scheme| !call.api.settings.modules.contains(scheme)) {
        return Err(Error::bad("url: the scheme or driver is unknown; for one of your own, give the option delegate"));
    }
    Ok(converted.warnings.iter().cloned().chain(converted.cautions.iter().map(ToString::to_string)).collect())
}

pub async fn create(call: &Call) -> Result<Value> {
    let record = Record::from_json(call.path.category, &call.arguments.settings()).map_err(Error::bad)?;
    let converted = qorus::convert(&record).map_err(Error::bad)?;
    let mut warnings = vet(call, &converted)?;
    if converted.masked {
        return Err(Error::bad(edit::STILL_MASKED));
    }
    let id = Id::new(converted.kind, &call.namespace, &converted.name);
    let object_ref = ObjectRef::of(&id);
    let create = async |run| {
        let exists = || Error::refused("CONNECTION-EXISTS", format!("{id} exists; change it with PUT"));
        let created = call.caller.create(object_ref, &converted.resource, run).await;
        created.map_err(|error| if error.is_conflict() { exists() } else { error })
    };
    let Some(secret) = &converted.secret else {
        return create(Run::Real).await.map(|_| call.done(&id.name, "created", warnings));
    };

    // The Secret comes first, so that the resource never names one that is missing, or is someone else's.
    create(Run::Dry).await?;
    let credentials = Credentials::of(call, &id);
    let secret = credentials.create(&secret["data"], None).await;
    let secret = secret.map_err(|error| if error.is_conflict() { credentials.in_the_way() } else { error })?;
    let created = match create(Run::Real).await {
        // With no clear refusal, the resource may have been made after all.
        Err(error) if error.status.is_client_error() => {
            let _ = call.caller.delete(credentials.object_ref(), uid_of(&secret)).await;
            return Err(error);
        }
        other => other?,
    };
    let adopt = json!({"metadata": {"uid": uid_of(&secret), "ownerReferences": credentials.owners(uid_of(&created))}});
    if let Err(error) = call.caller.patch(credentials.object_ref(), &adopt, Run::Real).await {
        warnings.push(format!("the Secret {} will not be deleted with it: {}", credentials.name, error.desc));
    }
    Ok(call.done(&id.name, "created", warnings))
}

pub async fn update(call: &Call) -> Result<Value> {
    let (id, mut attempt) = (call.resource_id()?, 0);
    // The keys that were added or may have lost their use.
    let mut loose = BTreeSet::new();
    let mut result = loop {
        attempt += 1;
        match try_update(call, &mut loose).await {
            Err(error) if error.is_conflict() && attempt < ATTEMPTS => {
                tokio::time::sleep(backoff(attempt - 1, Duration::from_secs(4)) / 4).await;
            }
            other => break other,
        }
    };
    // After a write that was never answered, it is not known which keys are in use.
    if !loose.is_empty() && result.as_ref().err().is_none_or(|error| error.status.is_client_error()) {
        let credentials = Credentials::of(call, &id);
        if let (Err(error), Ok(warnings)) = (credentials.tidy(&loose).await, &mut result) {
            warnings.push(format!("the old credentials are still in the Secret {}: {}", credentials.name, error.desc));
        }
    }
    Ok(call.done(&id.name, "updated", result?))
}

async fn try_update(call: &Call, loose: &mut BTreeSet<String>) -> Result<Vec<String>> {
    let (resource, given) = (call.resource().await?, call.arguments.settings());
    let edit = Edit::new(&resource, &given).map_err(Error::bad)?;
    let mut warnings = if edit.sets_url { vet(call, &edit.converted)? } else { edit.converted.warnings.clone() };
    // What is masked keeps its old value, or is refused.
    warnings.retain(|warning| !warning.contains(qorus::MASKED));

    let (credentials, used) = (Credentials::of(call, &resource.id), edit::keys_in_use(&resource.id, &resource.written));
    let secret = if edit.has_credentials() { credentials.get().await? } else { None };
    let held = secret.as_ref().and_then(|secret| serde_json::from_value(secret["data"].clone()).ok());
    let held: Keys = held.unwrap_or_default();
    // An imported resource reads its Secret without owning it.
    let is_own = |secret: &Value| is_owned_by(secret, &resource.uid) || !used.is_empty() || held.is_empty();
    if !secret.as_ref().is_none_or(is_own) {
        return Err(credentials.in_the_way());
    }
    let plan = edit.plan(&held).map_err(Error::bad)?;
    if !plan.keys.is_empty() {
        call.caller.patch(resource.object_ref(), &plan.patch, Run::Dry).await?;
        match &secret {
            Some(secret) => credentials.change(secret, json!(plan.keys)).await?,
            None => drop(credentials.create(&json!(plan.keys), Some(&resource.uid)).await?),
        }
        loose.extend(plan.keys.keys().filter(|key| !held.contains_key(*key)).cloned());
    }
    let updated = call.caller.patch(resource.object_ref(), &plan.patch, Run::Real).await?;
    let in_use = edit::keys_in_use(&resource.id, &updated["spec"]);
    loose.extend(used);
    loose.retain(|key| !in_use.contains(key));
    if edit.sets_url && ["username", "password"].iter().any(|field| updated["spec"].get(field).is_some()) {
        warnings.push("the option username or password is set, and wins over the URL's".into());
    }
    Ok(warnings)
}

pub async fn delete(call: &Call) -> Result<Value> {
    let resource = call.resource().await?;
    call.caller.delete(resource.object_ref(), &resource.uid).await?;
    // The garbage collector would do this, but the name must be free for a POST that follows at once.
    let credentials = Credentials::of(call, &resource.id);
    if let Ok(Some(secret)) = credentials.get().await
        && is_owned_by(&secret, &resource.uid)
    {
        let _ = call.caller.delete(credentials.object_ref(), uid_of(&secret)).await;
    }
    Ok(call.done(&resource.id.name, "deleted", Vec::new()))
}
