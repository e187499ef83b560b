//! Whether an object has the wanted fields, and which of its fields are towline's. Pure.

use aws_lc_rs::digest::{SHA256, digest};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{FieldsV1, ManagedFieldsEntry};
use kube::api::DynamicObject;
use serde_json::{Value, json};

/// It is not the scaler's, which gives up every field that it finds under its own name.
pub const FIELD_MANAGER: &str = "towline-owner";
/// That of version 0.1.0, which removed nothing. After a rollback it writes again.
const FORMER_FIELD_MANAGER: &str = "towline-pooler";

/// Stored on the object, it shows that a field is no longer wanted, which the other fields cannot. More users may read
/// a Secret's metadata than its data, so of that only the keys count.
pub fn fingerprint(wanted: &Value) -> String {
    let mut public = wanted.clone();
    if let Some(Value::Object(data)) = public.get_mut("data") {
        data.values_mut().for_each(|value| *value = Value::Null);
    }
    let hash = digest(&SHA256, public.to_string().as_bytes());
    hash.as_ref().iter().take(8).map(|byte| format!("{byte:02x}")).collect()
}

/// `wanted` has its fingerprint.
pub fn is_current(stored: &DynamicObject, wanted: &Value) -> bool {
    let mut entries = stored.metadata.managed_fields.iter().flatten();
    !entries.any(|entry| entry.manager.as_deref() == Some(FORMER_FIELD_MANAGER)) && has_all(&json!(stored), wanted)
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

/// The same `managedFields`, with all of towline's in one entry of an apply. Nothing, if they are so already.
pub fn taken_over(entries: &[ManagedFieldsEntry]) -> Option<Vec<ManagedFieldsEntry>> {
    let is_own = |entry: &ManagedFieldsEntry| {
        matches!(entry.manager.as_deref(), Some(FIELD_MANAGER | FORMER_FIELD_MANAGER)) && entry.subresource.is_none()
    };
    let (own, mut result): (Vec<_>, Vec<_>) = entries.iter().cloned().partition(is_own);
    let updated = own.iter().find(|entry| entry.operation.as_deref() != Some("Apply"))?;
    let mut all = json!({});
    for fields in own.iter().filter_map(|entry| entry.fields_v1.as_ref()) {
        add_fields(&mut all, &fields.0);
    }
    result.push(ManagedFieldsEntry {
        manager: Some(FIELD_MANAGER.into()),
        operation: Some("Apply".into()),
        fields_v1: Some(FieldsV1(all)),
        ..updated.clone()
    });
    Some(result)
}

/// The union of two sets of fields. A field is in a set if it has no children there, or has the child `.`.
fn add_fields(all: &mut Value, more: &Value) {
    let (Value::Object(all), Value::Object(more)) = (all, more) else { return };
    for (name, added) in more {
        let Some(known) = all.get_mut(name) else {
            all.insert(name.clone(), added.clone());
            continue;
        };
        let only_one_is_childless = (*known == json!({})) != (*added == json!({}));
        add_fields(known, added);
        if only_one_is_childless && let Value::Object(children) = known {
            children.insert(".".into(), json!({}));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(manager: &str, operation: &str, fields: Value) -> ManagedFieldsEntry {
        let entry = json!({"manager": manager, "operation": operation, "apiVersion": "v1", "fieldsV1": fields});
        serde_json::from_value(entry).unwrap()
    }

    #[test]
    fn all_of_towlines_entries_become_one_and_the_others_stay() {
        let theirs = entry("kubectl-edit", "Update", json!({"f:c": {}}));
        let applied = entry("towline-owner", "Apply", json!({"f:a": {"f:x": {}}, "f:b": {}}));
        let released = entry("towline-pooler", "Update", json!({"f:a": {}, "f:b": {}, "f:d": {"f:y": {}}}));
        let all = json!({"f:a": {".": {}, "f:x": {}}, "f:b": {}, "f:d": {"f:y": {}}});
        let expected = vec![theirs.clone(), entry("towline-owner", "Apply", all)];
        assert_eq!(taken_over(&[applied, theirs, released]), Some(expected.clone()));
        assert_eq!(taken_over(&expected), None);
    }

    #[test]
    fn a_fingerprint_tells_nothing_of_a_secrets_values() {
        let of = |data| fingerprint(&json!({"data": data}));
        assert_eq!(of(json!({"users.txt": "YQ=="})), of(json!({"users.txt": "Yg=="})));
        assert_ne!(of(json!({"users.txt": "YQ=="})), of(json!({"run.sh": "YQ=="})));
    }
}
