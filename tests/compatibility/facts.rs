//! Compares today's facts with a release's. A fact is a line of text.

use std::collections::BTreeSet;

use serde::Deserialize;
use serde_json::Value;

pub type Facts = BTreeSet<String>;

/// Gives the released facts that are not among today's, if there are any.
pub fn none_lost(released: &Facts, today: &Facts) -> Result<(), Vec<String>> {
    let lost: Vec<_> = released.difference(today).cloned().collect();
    if lost.is_empty() { Ok(()) } else { Err(lost) }
}

#[track_caller]
pub fn assert_none_lost(what: &str, released: &Facts, today: &Facts) {
    if let Err(lost) = none_lost(released, today) {
        panic!("{what}: these held in the release, and no longer do:\n{}", lost.join("\n"));
    }
}

/// The objects in a stream of YAML documents.
pub fn documents(text: &str) -> Vec<Value> {
    let all = serde_yaml::Deserializer::from_str(text).map(|document| Value::deserialize(document).unwrap());
    all.filter(|document| !document.is_null()).collect()
}

/// A fact for each value in the JSON, such as `.spec.ports[].port = 8080`.
pub fn values(prefix: &str, json: &Value) -> Facts {
    leaves(prefix, json).into_iter().map(|(path, value)| format!("{path} = {value}")).collect()
}

/// A fact for each key in the JSON, with its type. Booleans and words such as `Up` or `NOT-FOUND` keep their value,
/// since programs compare with them.
pub fn keys(prefix: &str, json: &Value) -> Facts {
    let is_word = |text: &str| {
        text.starts_with(|c: char| c.is_ascii_uppercase()) && text.chars().all(|c| c.is_ascii_alphabetic() || c == '-')
    };
    let fact = |(path, value): (String, &Value)| match value {
        Value::Number(_) => format!("{path} is a number"),
        Value::String(text) if !is_word(text) => format!("{path} is a string"),
        _ => format!("{path} = {value}"),
    };
    let mut facts: Facts = leaves(prefix, json).into_iter().map(fact).collect();
    facts.extend(containers(prefix, json));
    facts
}

/// The value and all that is in it, each with its path. A list's items share one path, so their order is free.
fn walk<'a>(path: &str, json: &'a Value) -> Vec<(String, &'a Value)> {
    let mut found = vec![(path.to_owned(), json)];
    for (name, field) in json.as_object().into_iter().flatten() {
        found.extend(walk(&format!("{path}.{name}"), field));
    }
    for item in json.as_array().into_iter().flatten() {
        found.extend(walk(&format!("{path}[]"), item));
    }
    found
}

fn leaves<'a>(prefix: &str, json: &'a Value) -> Vec<(String, &'a Value)> {
    let mut found = walk(&format!("{prefix} "), json);
    found.retain(|(_, value)| !value.is_object() && !value.is_array());
    found
}

/// Without these, a key whose list or map is empty would leave no fact.
fn containers(prefix: &str, json: &Value) -> Facts {
    let fact = |(path, value): (String, &Value)| match value {
        Value::Array(_) => Some(format!("{} is a list", path.trim_end())),
        Value::Object(_) => Some(format!("{} is a map", path.trim_end())),
        _ => None,
    };
    walk(&format!("{prefix} "), json).into_iter().filter_map(fact).collect()
}
