//! Reads Kubernetes manifests: resources, and the Secrets and ConfigMaps beside them. Other kinds are skipped.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::Result;
use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::Value;

use super::{Inputs, Notes, Origin, Resource, position::Document};
use crate::{
    api::{FieldError, Id, Kind, Spec, names},
    endpoint::{Secret, Source, SourceKind},
    qorus::{LOOKALIKE, has_lookalike},
};

const FIELDS: [&str; 5] = ["apiVersion", "kind", "metadata", "spec", "status"];
const METADATA: [&str; 15] = [
    "name",
    "namespace",
    "labels",
    "annotations",
    "generateName",
    "uid",
    "resourceVersion",
    "generation",
    "creationTimestamp",
    "deletionTimestamp",
    "deletionGracePeriodSeconds",
    "ownerReferences",
    "finalizers",
    "managedFields",
    "selfLink",
];

/// Says whether the document holds a Secret or a ConfigMap.
pub(super) fn read(mut value: Value, document: &Document, inputs: &mut Inputs, notes: &mut Notes) -> Result<bool> {
    let fail = |field: &str, problem: &str| document.error(&FieldError::new(field, problem));
    let text = |pointer: &str| value.pointer(pointer).and_then(Value::as_str).unwrap_or_default().to_owned();
    let (version, kind, name, namespace) =
        (text("/apiVersion"), text("/kind"), text("/metadata/name"), text("/metadata/namespace"));
    let ours = Kind::ALL.into_iter().find(|ours| ours.as_str() == kind);
    let in_spec =
        ["url", "username", "password"].map(|field| &value["spec"][field]).into_iter().filter(|_| ours.is_some());
    let in_secret = value["stringData"].as_object().into_iter().flat_map(|data| data.values());
    if in_spec.chain(in_secret).filter_map(Value::as_str).any(has_lookalike) {
        notes.warn(&format!("{}: {}", document.file.name, name.escape_debug()), LOOKALIKE);
    }
    match (version.as_str(), kind.as_str(), ours) {
        (names::API_VERSION, _, Some(kind)) => {
            check_fields(&value, "", &FIELDS).map_err(|error| document.error(&error))?;
            check_fields(&value["metadata"], "metadata.", &METADATA).map_err(|error| document.error(&error))?;
            if name.is_empty() || name.contains(crate::text::is_unprintable) {
                return Err(fail("metadata.name", "is required, as text on one line"));
            } else if namespace.contains(crate::text::is_unprintable) {
                return Err(fail("metadata.namespace", "holds a control character; remove it"));
            }
            let spec = value.get_mut("spec").map(Value::take).ok_or_else(|| fail("spec", "is required"))?;
            let spec = Spec::read(kind, spec).map_err(|error| document.error(&error))?;
            let origin = Origin::Document(document.clone());
            inputs.resources.push(Resource { id: Id::new(kind, &namespace, &name), spec, origin });
        }
        ("v1", "Secret" | "ConfigMap", _) => {
            let (kind, encoded, plain) = match kind.as_str() {
                "Secret" => (SourceKind::Secret, "data", "stringData"),
                _ => (SourceKind::ConfigMap, "binaryData", "data"),
            };
            let data = data(&value, encoded, plain).map_err(|error| document.error(&error))?;
            let (source, data) = (Source::new(kind, &name), Arc::new(data));
            let earlier = inputs.sources.entry(source.clone()).or_default().insert(namespace, data.clone());
            if earlier.is_some_and(|earlier| earlier != data) {
                notes.warn(&document.file.name, &format!("{source} replaces an earlier one of that name"));
            }
            return Ok(true);
        }
        _ if value.is_array() || value["items"].is_array() => {
            let (field, items) = if value.is_array() { ("", &mut value) } else { ("items", &mut value["items"]) };
            let mut has_source = false;
            for (i, item) in items.as_array_mut().into_iter().flatten().enumerate() {
                let document = Document { prefix: format!("{}{field}[{i}].", document.prefix), ..document.clone() };
                has_source |= read(item.take(), &document, inputs, notes)?;
            }
            return Ok(has_source);
        }
        (names::API_VERSION, _, None) => return Err(fail("kind", "must be Connection or Datasource")),
        // Other projects have a kind named Connection too, but those have a group of their own.
        _ if version.contains('/') && !version.to_lowercase().contains("towline") => {}
        ("v1" | "", kind, _)
            if has_data(&value)
                && let Some(meant) = crate::api::nearest(kind, ["Secret", "ConfigMap"]) =>
        {
            return Err(fail("kind", &format!("must be {meant}, with apiVersion v1")));
        }
        _ if is_meant_for_us(&value) => {
            check_fields(&value, "", &FIELDS).map_err(|error| document.error(&error))?;
            return Err(fail("apiVersion", "must be towline.dev/v1"));
        }
        _ => {}
    }
    Ok(false)
}

fn has_data(object: &Value) -> bool {
    ["data", "stringData", "binaryData"].iter().any(|section| object[section].is_object())
}

/// Whether it names one of our kinds, in whatever letter case.
fn is_meant_for_us(object: &Value) -> bool {
    let is_ours = |kind: &str| Kind::ALL.iter().any(|ours| ours.as_str().eq_ignore_ascii_case(kind.trim()));
    let mut fields = object.as_object().into_iter().flatten();
    fields.any(|(name, value)| name.trim().eq_ignore_ascii_case("kind") && value.as_str().is_some_and(is_ours))
}

/// A field of the spec that has lost its indentation must not be passed over.
fn check_fields(object: &Value, path: &str, known: &[&str]) -> Result<(), FieldError> {
    let mut names = object.as_object().into_iter().flatten().map(|(name, _)| name.as_str());
    let Some(name) = names.find(|name| !known.contains(name)) else { return Ok(()) };
    let cure = match crate::api::nearest(name, known.iter().copied()) {
        _ if name.starts_with(char::is_whitespace) => "it is indented with no-break spaces; use plain ones".into(),
        Some(meant) => format!("did you mean {meant}?"),
        None => "check its indentation".into(),
    };
    // `password:hunter2`, typed without its space, can make a key that holds the password.
    Err(match name.len() <= 64 && name.trim().chars().all(|c| c.is_ascii_alphanumeric()) {
        true => FieldError::new(format!("{path}{name}"), format!("is not a known field; {cure}")),
        false => FieldError::new(format!("{path}(a key)"), format!("is not a field's name; {cure}")),
    })
}

pub(super) fn data(object: &Value, encoded: &str, plain: &str) -> Result<BTreeMap<String, Secret>, FieldError> {
    let mut data = BTreeMap::new();
    for section in [encoded, plain].into_iter().filter(|section| !object[section].is_null()) {
        let entries =
            object[section].as_object().ok_or_else(|| FieldError::new(section, "must be a mapping of keys"))?;
        for (key, value) in entries {
            let fail = |problem: &str| FieldError::new(format!("{section}.{key}"), problem);
            let text = if value.is_null() {
                ""
            } else {
                value.as_str().ok_or_else(|| fail("must be text; put it in quotes"))?
            };
            let bytes = match section == encoded {
                true => BASE64_STANDARD
                    .decode(text.replace('\n', ""))
                    .map_err(|_| fail(&format!("is not Base64; plain text goes in {plain}")))?,
                false => text.into(),
            };
            data.insert(key.clone(), Secret::new(bytes));
        }
    }
    Ok(data)
}
