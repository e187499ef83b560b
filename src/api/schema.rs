//! What the two CRDs share, and the check of a spec against its schema where no API server has made it.

use std::sync::LazyLock;

use k8s_openapi::apiextensions_apiserver::pkg::apis::apiextensions::v1::CustomResourceDefinition;
use serde_json::{Value, json};

use super::{FieldError, Kind, common::WINDOW_TOO_SMALL, duration};

const ROOT: &str = "/spec/versions/0/schema/openAPIV3Schema";
const BINDS_NO_SOURCE: &str = "self.?binding.?secretName.orValue('') == '' || !(\
    self.?tls.?secretRef.?name.orValue('') == self.binding.secretName \
    || self.?errorRate.?tls.?secretRef.?name.orValue('') == self.binding.secretName \
    || (has(self.envFrom) && self.envFrom.exists(e, has(e.secretRef) && e.secretRef.name == self.binding.secretName)) \
    || (has(self.env) && self.env.exists(e, has(e.valueFrom) && has(e.valueFrom.secretKeyRef) \
    && e.valueFrom.secretKeyRef.name == self.binding.secretName)))";

/// Adds to a derived CRD what both kinds share.
pub(super) fn finish(crd: CustomResourceDefinition) -> CustomResourceDefinition {
    let mut value = json!(crd);
    let ready = |field: &str| format!(".status.conditions[?(@.type==\"Ready\")].{field}");
    value["spec"]["versions"][0]["additionalPrinterColumns"] = json!([
        {"name": "Endpoint", "type": "string", "jsonPath": ".status.endpoint"},
        {"name": "State", "type": "string", "jsonPath": ".status.state"},
        {"name": "Reason", "type": "string", "jsonPath": ready("reason")},
        {"name": "Dependents", "type": "integer", "jsonPath": ".status.dependents.count"},
        {"name": "Stopped", "type": "integer", "jsonPath": ".status.dependents.stopped"},
        {"name": "Since", "type": "date", "jsonPath": ".status.since"},
        {"name": "Dry-Run", "type": "boolean", "jsonPath": ".status.dependents.dryRun"},
        {"name": "Degraded", "type": "string", "priority": 1,
         "jsonPath": ".status.conditions[?(@.type==\"Degraded\")].reason"},
        {"name": "Message", "type": "string", "priority": 1, "jsonPath": ready("message")},
        {"name": "Drained", "type": "string", "priority": 1,
         "jsonPath": ".status.conditions[?(@.type==\"Drained\")].status"},
    ]);
    if let Some(root) = value.pointer_mut(ROOT) {
        tidy(root);
        root["properties"]["status"]["default"] = json!({"observedGeneration": -1});
        // On the spec and not on the field, because the API server quotes the value of a string that fails a rule.
        root["properties"]["spec"]["x-kubernetes-validations"] = json!([{
            "rule": "self.url.contains('$') || self.url.contains('=') || self.url.contains('tcp(') || self.url.matches('^\\\\s*[A-Za-z][A-Za-z0-9+.-]*:')",
            "message": "must start with a scheme, as in https://example.com, be a connection string, or hold a variable",
            "fieldPath": ".url",
        }, {
            "rule": BINDS_NO_SOURCE,
            "message": "names a Secret that this spec reads; give the binding a name of its own",
            "fieldPath": ".binding.secretName",
        }, {
            "rule": "!has(self.monitor) || !has(self.monitor.failureWindow) || self.monitor.failureWindow >= self.monitor.failureThreshold",
            "message": WINDOW_TOO_SMALL,
            "fieldPath": ".monitor.failureWindow",
        }]);
    }
    serde_json::from_value(value).unwrap_or(crd)
}

/// Joins the lines of doc comments, and drops the integer formats that Kubernetes warns about.
fn tidy(schema: &mut Value) {
    let Value::Object(fields) = schema else { return };
    if let Some(Value::String(text)) = fields.get_mut("description") {
        *text = text.split_whitespace().collect::<Vec<_>>().join(" ");
    }
    if fields.get("format").and_then(Value::as_str).is_some_and(|format| format.starts_with("uint")) {
        fields.remove("format");
    }
    fields.values_mut().for_each(tidy);
}

/// The known word that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase();
    let distance = |candidate: &str| strsim::damerau_levenshtein(&word, &candidate.to_lowercase());
    if word.len() > 64 {
        return None;
    }
    known.into_iter().min_by_key(|candidate| distance(candidate)).filter(|best| distance(best) <= 1 + word.len() / 4)
}

/// Checks types, ranges and field names, and drops nulls as the API server does.
pub(super) fn check_spec(kind: Kind, spec: &mut Value) -> Result<(), FieldError> {
    static CONNECTION: LazyLock<Value> = LazyLock::new(|| spec_schema(Kind::Connection));
    static DATASOURCE: LazyLock<Value> = LazyLock::new(|| spec_schema(Kind::Datasource));
    let schema = match kind {
        Kind::Connection => &CONNECTION,
        Kind::Datasource => &DATASOURCE,
    };
    check(schema, spec, "spec")
}

fn spec_schema(kind: Kind) -> Value {
    let mut crd = json!(kind.crd());
    crd.pointer_mut(&format!("{ROOT}/properties/spec")).map(Value::take).unwrap_or_default()
}

fn check(schema: &Value, value: &mut Value, path: &str) -> Result<(), FieldError> {
    let fail = |problem: String| Err(FieldError::new(path, problem));
    let within = |size: f64, least: &str, most: &str, unit: &str| match (schema[least].as_f64(), schema[most].as_f64())
    {
        (Some(_), _) if size == 0.0 && !unit.is_empty() => fail("must not be empty".into()),
        (Some(least), _) if size < least => fail(format!("must be at least {least}{unit}")),
        (_, Some(most)) if size > most => fail(format!("must be at most {most}{unit}")),
        _ => Ok(()),
    };
    if let Some(choices) = schema["enum"].as_array().filter(|choices| !choices.contains(value)) {
        let choices: Vec<_> = choices.iter().filter(|choice| !choice.is_null()).map(Value::to_string).collect();
        return fail(format!("must be one of {}", choices.join(", ")));
    }
    if schema["x-kubernetes-validations"][0]["message"] == duration::HINT {
        return value.as_str().ok_or(duration::HINT).and_then(duration::parse).map(drop).or_else(|e| fail(e.into()));
    }
    match (schema["type"].as_str().unwrap_or_default(), value) {
        ("object", Value::Object(fields)) => {
            fields.retain(|_, value| !value.is_null());
            within(fields.len() as f64, "minProperties", "maxProperties", " entries")?;
            for (name, value) in fields.iter_mut() {
                let known = schema["properties"].get(name).or(schema.get("additionalProperties"));
                check(known.ok_or_else(|| unknown_field(schema, path, name))?, value, &format!("{path}.{name}"))?;
            }
            let mut required = schema["required"].as_array().into_iter().flatten().filter_map(Value::as_str);
            match required.find(|name| !fields.contains_key(*name)) {
                Some(name) => Err(FieldError::new(format!("{path}.{name}"), "is required")),
                None => Ok(()),
            }
        }
        ("array", Value::Array(items)) => {
            within(items.len() as f64, "minItems", "maxItems", " items")?;
            items
                .iter_mut()
                .enumerate()
                .try_for_each(|(i, item)| check(&schema["items"], item, &format!("{path}[{i}]")))
        }
        ("string", Value::String(text)) => within(text.chars().count() as f64, "minLength", "maxLength", " characters"),
        ("integer", Value::Number(number)) if !number.is_f64() => {
            within(number.as_f64().unwrap_or_default(), "minimum", "maximum", "")
        }
        ("number", Value::Number(_)) | ("boolean", Value::Bool(_)) | ("", _) => Ok(()),
        ("object", _) => fail("must be a mapping of fields".into()),
        ("array", _) => fail("must be a list".into()),
        ("string", _) => fail("must be text; put it in quotes".into()),
        ("number", _) => fail("must be a number, as in 0.2, without quotes".into()),
        ("boolean", _) => fail("must be true or false, without quotes".into()),
        _ => fail("must be a whole number, without quotes".into()),
    }
}

fn unknown_field(schema: &Value, path: &str, name: &str) -> FieldError {
    let known: Vec<_> = schema["properties"].as_object().into_iter().flatten().map(|(name, _)| name.as_str()).collect();
    let cure = match nearest(name, known.iter().copied()) {
        Some(meant) => format!("did you mean {meant}?"),
        None => format!("the fields are {}", known.join(", ")),
    };
    // `{password:hunter2}`, typed without its space, makes a key that holds the password.
    if name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c)) {
        FieldError::new(format!("{path}.{name}"), format!("is not a known field; {cure}"))
    } else {
        FieldError::new(path, format!("has a key that is not a field's name; {cure}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::Spec;

    fn error(spec: Value) -> String {
        Spec::read(Kind::Connection, spec).err().unwrap().to_string()
    }

    #[test]
    fn an_error_names_the_field_and_the_cure_but_not_the_value() {
        let url = "tcp://example.com:1";
        assert_eq!(error(json!({})), "spec.url: is required");
        assert_eq!(error(json!({"url": url, "password": 90210})), "spec.password: must be text; put it in quotes");
        assert_eq!(
            error(json!({"url": url, "timout": "1s"})),
            "spec.timout: is not a known field; did you mean timeout?"
        );
        assert_eq!(error(json!({"url": url, "timeout": 5})), format!("spec.timeout: {}", duration::HINT));
        assert_eq!(error(json!({"url": url, "env": [{"value": "x"}]})), "spec.env[0].name: is required");
        assert_eq!(
            error(json!({"url": url, "monitor": {"failureThreshold": 0}})),
            "spec.monitor.failureThreshold: must be at least 1"
        );
        assert!(!error(json!({"url": url, "password:hunter2": 1})).contains("hunter2"));
    }

    #[test]
    fn empty_and_null_fields_are_unset() {
        let bare = Spec::read(Kind::Connection, json!({"url": "tcp://example.com:1"})).unwrap();
        let spelt = json!({
            "url": "tcp://example.com:1", "username": "", "envFrom": [], "monitor": null,
            "tls": {"secretRef": {"name": ""}, "ca": ""}, "dependents": {"selector": null},
        });
        assert!(Spec::read(Kind::Connection, spelt).unwrap() == bare);
    }

    #[test]
    fn every_field_has_a_description() {
        fn walk(schema: &Value, path: &str) {
            for (name, field) in schema["properties"].as_object().into_iter().flatten() {
                assert!(field["description"].is_string(), "{path}.{name} has no description");
                walk(field, &format!("{path}.{name}"));
                walk(&field["items"], &format!("{path}.{name}[]"));
            }
        }
        for kind in Kind::ALL {
            walk(json!(kind.crd()).pointer(ROOT).unwrap(), kind.as_str());
        }
    }
}
