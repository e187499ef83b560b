//! Reads the fixtures, and compares today's facts with the released ones. A fact is a line of text.

use std::{collections::BTreeSet, fs, path::PathBuf};

use serde::Deserialize;
use serde_json::Value;

use crate::support::repository;

pub type Facts = BTreeSet<String>;

pub fn path(name: &str) -> PathBuf {
    repository("tests/compatibility/released").join(name)
}

pub fn read(name: &str) -> String {
    fs::read_to_string(path(name)).unwrap()
}

/// Whether this run writes the recorded fixtures, which is done only at a release.
pub fn is_recording() -> bool {
    std::env::var_os("TOWLINE_RECORD").is_some()
}

/// Fails if a line of the fixture is not among today's facts. Today may have more.
#[track_caller]
pub fn assert_kept(fixture: &str, today: &Facts) {
    if is_recording() {
        let lines: String = today.iter().map(|fact| format!("{fact}\n")).collect();
        fs::write(path(fixture), lines).unwrap();
    }
    let released: Facts = read(fixture).lines().map(str::to_owned).collect();
    assert_all_among(fixture, &released, today);
}

#[track_caller]
pub fn assert_all_among(what: &str, released: &Facts, today: &Facts) {
    assert!(!released.is_empty(), "{what} is empty");
    let lost: Vec<_> = released.difference(today).map(String::as_str).collect();
    assert!(lost.is_empty(), "{what}: these held in the release, and no longer do:\n{}", lost.join("\n"));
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
