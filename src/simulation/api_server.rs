//! A model API server: versions, preconditions, both kinds of patch, and who owns a count.

use std::{collections::BTreeMap, fmt};

use jiff::Timestamp;
use kube::api::ObjectMeta;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::{
    api::{Id, names::MANAGER},
    cluster::{Error, Version, Write, services::ServiceKey},
    workload::{WorkloadId, WorkloadKind},
};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Key {
    Service(ServiceKey),
    /// The EndpointSlice of this Service.
    Slice(ServiceKey),
    /// A fail-closed admission webhook at this Service.
    Webhook(ServiceKey),
    Resource(Id),
    Workload(WorkloadId),
    /// It has the name of its workload.
    ScaledObject(WorkloadId),
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Key::Resource(id) => id.fmt(f),
            Key::Workload(id) => id.fmt(f),
            Key::ScaledObject(id) => write!(f, "{}/scaledobject/{}", id.namespace, id.name),
            Key::Slice((namespace, name)) => write!(f, "{namespace}/endpointslice/{name}"),
            Key::Webhook((_, name)) => write!(f, "webhook/{name}"),
            Key::Service((namespace, name)) => write!(f, "{namespace}/service/{name}"),
        }
    }
}

/// The field of the spec that stops a workload of this kind.
pub fn count_field(kind: WorkloadKind) -> &'static str {
    match kind {
        WorkloadKind::Deployment | WorkloadKind::StatefulSet => "replicas",
        WorkloadKind::CronJob => "suspend",
        WorkloadKind::Custom(_) => "size",
    }
}

/// A policy that changes the count in a write after its manager is recorded, or refuses the write.
#[derive(Clone, Copy, Debug)]
pub enum Admission {
    KeepsZero,
    AtLeastOne,
    RefusesCounts,
}

/// The managers that use the scale subresource.
pub const SCALE_WRITERS: [&str; 2] = ["keda", "kube-controller-manager"];

#[derive(Default)]
pub struct ApiServer {
    pub admission: Option<Admission>,
    objects: BTreeMap<Key, Value>,
    version: u64,
}

pub fn error(code: u16) -> Error {
    Error::from(kube::core::Status { code, message: format!("status {code}"), ..Default::default() })
}

impl ApiServer {
    pub fn get(&self, key: &Key) -> Option<&Value> {
        self.objects.get(key)
    }

    pub fn create(&mut self, key: Key, mut object: Value) {
        self.version += 1;
        object["metadata"]["uid"] = format!("uid-{}", self.version).into();
        object["metadata"]["resourceVersion"] = self.version.to_string().into();
        object["metadata"]["generation"] = 1.into();
        self.objects.insert(key, object);
    }

    pub fn delete(&mut self, key: &Key) {
        self.objects.remove(key);
    }

    /// What the object would be after the write.
    pub fn dry_run(&self, key: &Key, write: &Write, now: Timestamp) -> Result<Value, Error> {
        let objects = self.objects.get(key).map(|object| (key.clone(), object.clone())).into_iter().collect();
        let mut copy = ApiServer { objects, ..*self };
        copy.write(key, MANAGER, write, now)?;
        Ok(copy.objects[key].clone())
    }

    /// A server-side apply of the count that is stored already: it only gains a manager.
    pub fn apply_same_count(&mut self, key: &Key, manager: &str) {
        let metadata = &mut self.objects.get_mut(key).unwrap()["metadata"];
        let mut entries = metadata["managedFields"].as_array().cloned().unwrap_or_default();
        entries.retain(|entry| entry["manager"] != manager);
        entries.push(json!({"manager": manager, "operation": "Apply", "fieldsV1": managed_count(key)}));
        metadata["managedFields"] = entries.into();
        self.version += 1;
        metadata["resourceVersion"] = self.version.to_string().into();
    }

    /// Returns whether that changed the object.
    pub fn write(&mut self, key: &Key, manager: &str, write: &Write, now: Timestamp) -> Result<bool, Error> {
        let object = self.objects.get_mut(key).ok_or_else(|| error(404))?;
        let changed = match write {
            Write::Status(patch) => {
                check_version(object, patch)?;
                merge(&mut object["status"], &patch["status"])
            }
            Write::Merge(patch) => {
                check_version(object, patch)?;
                let field = count_field_of(key);
                let count_before = object["spec"][field].clone();
                // It acts only on towline's writes, so that each owner's count is the stored one.
                let admission = self.admission.filter(|_| manager == MANAGER && patch["spec"][field].is_i64());
                if matches!(admission, Some(Admission::RefusesCounts)) {
                    return Err(error(403));
                }
                let before = [object["spec"].clone(), object["metadata"]["annotations"].clone()];
                let metadata_changed = merge(&mut object["metadata"], &patch["metadata"]);
                merge(&mut object["spec"], &patch["spec"]);
                let sets_count = object["spec"][field] != count_before;
                match admission {
                    Some(Admission::KeepsZero) if count_before == 0 => object["spec"][field] = 0.into(),
                    Some(Admission::AtLeastOne) if object["spec"][field] == 0 => object["spec"][field] = 1.into(),
                    _ => {}
                }
                let spec_changed = object["spec"] != before[0];
                // A Deployment's annotations count for its generation too.
                let is_deployment = matches!(key, Key::Workload(id) if id.kind == WorkloadKind::Deployment);
                if spec_changed || (is_deployment && object["metadata"]["annotations"] != before[1]) {
                    object["metadata"]["generation"] = (object["metadata"]["generation"].as_i64().unwrap() + 1).into();
                }
                if metadata_changed || spec_changed {
                    record_manager(key, object, manager, sets_count, now);
                }
                metadata_changed || spec_changed
            }
            Write::Operations(list) => {
                json_patch::patch(object, &json_patch::Patch::deserialize(list).unwrap()).map_err(|_| error(422))?;
                if object["metadata"]["managedFields"] == json!([{}]) {
                    object["metadata"]["managedFields"] = json!([]);
                }
                true
            }
        };
        if changed {
            self.version += 1;
            object["metadata"]["resourceVersion"] = self.version.to_string().into();
        }
        Ok(changed)
    }

    pub fn version_of(&self, key: &Key) -> Version {
        let resource_version = self.objects[key]["metadata"]["resourceVersion"].as_str().map(str::to_owned);
        Version::of(&ObjectMeta { resource_version, ..ObjectMeta::default() })
    }
}

fn check_version(object: &Value, patch: &Value) -> Result<(), Error> {
    let expected = &patch["metadata"]["resourceVersion"];
    if expected.is_null() || *expected == object["metadata"]["resourceVersion"] { Ok(()) } else { Err(error(409)) }
}

/// Returns whether the patch changed anything.
fn merge(target: &mut Value, patch: &Value) -> bool {
    if patch.is_null() {
        return false;
    }
    let before = target.clone();
    json_patch::merge(target, patch);
    *target != before
}

/// An update gives its manager an entry in `managedFields`, and takes the count from the others if it changed that.
/// A write to the scale subresource is recorded only if the count has a manager.
fn record_manager(key: &Key, object: &mut Value, manager: &str, sets_count: bool, now: Timestamp) {
    let mut entries = match object["metadata"]["managedFields"].take() {
        Value::Array(entries) => entries,
        _ => Vec::new(),
    };
    let owns_count = |entry: &Value| !entry["fieldsV1"]["f:spec"].is_null();
    let owned_count = entries.iter().any(|entry| entry["manager"] == manager && owns_count(entry));
    if SCALE_WRITERS.contains(&manager) && !entries.iter().any(owns_count) {
        object["metadata"]["managedFields"] = entries.into();
        return;
    }
    entries.retain(|entry| entry["manager"] != manager && !(sets_count && owns_count(entry)));
    let fields = if sets_count || owned_count { managed_count(key) } else { json!({}) };
    entries.push(json!({"manager": manager, "operation": "Update", "time": now, "fieldsV1": fields}));
    object["metadata"]["managedFields"] = entries.into();
}

fn count_field_of(key: &Key) -> &'static str {
    if let Key::Workload(id) = key { count_field(id.kind) } else { "replicas" }
}

/// The count, as `managedFields` names it.
fn managed_count(key: &Key) -> Value {
    json!({"f:spec": {format!("f:{}", count_field_of(key)): {}}})
}
