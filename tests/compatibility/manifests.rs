//! The resources' fields and URL schemes. These manifests are disabled and only dry-run, so nothing pings their hosts.

use std::{fs, path::PathBuf};

use serde_json::Value;

use super::{
    cluster::cluster,
    facts::{self, Facts},
    release,
    stored::name_of,
};
use crate::support::{namespace::Namespace, run, towline};

fn manifests() -> Vec<PathBuf> {
    [release::latest().paths("every-field.yaml"), release::latest().paths("every-scheme.yaml")].concat()
}

/// The type, the default and the choices of each field in a schema.
fn fields(path: &str, schema: &Value) -> Facts {
    let mut facts = Facts::new();
    if let Some(kind) = schema["type"].as_str() {
        facts.insert(format!("{path} is of type {kind}"));
    }
    if !schema["default"].is_null() && !schema["default"].is_object() {
        facts.insert(format!("{path} defaults to {}", schema["default"]));
    }
    for choice in schema["enum"].as_array().into_iter().flatten() {
        facts.insert(format!("{path} may be {choice}"));
    }
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        facts.extend(fields(&format!("{path}.{name}"), field));
    }
    if let Some(items) = schema.get("items") {
        facts.extend(fields(&format!("{path}[]"), items));
    }
    facts
}

#[test]
fn the_api_server_serves_every_released_field() {
    let mut facts = Facts::new();
    for plural in ["connections", "datasources"] {
        let path = format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{plural}.towline.dev");
        let crd = cluster().request("GET", &path, &Value::Null).unwrap();
        facts.extend(facts::values(plural, &crd["spec"]["names"]));
        for version in crd["spec"]["versions"].as_array().unwrap().iter().filter(|version| version["served"] == true) {
            let prefix = format!("{plural}/{} ", version["name"].as_str().unwrap());
            facts.extend(fields(&prefix, &version["schema"]["openAPIV3Schema"]));
        }
    }
    release::assert_all_kept("fields.txt", &facts);
}

#[test]
fn the_api_server_takes_the_released_manifests_and_drops_nothing() {
    let namespace = Namespace::within(cluster());
    for file in manifests() {
        for manifest in facts::documents(&fs::read_to_string(&file).unwrap()) {
            let name = name_of(&manifest);
            let (kind, _) = name.split_once('/').unwrap();
            let path = format!("{}?dryRun=All&fieldValidation=Strict", namespace.path(kind));
            let taken = cluster().request("POST", &path, &manifest).unwrap_or_else(|error| panic!("{name}: {error}"));
            facts::assert_none_lost(&name, &facts::values(&name, &manifest), &facts::values(&name, &taken));
        }
    }
}

/// `check` shows a disabled resource's endpoint only if its scheme is known and its spec could be pinged.
#[test]
fn the_binary_reads_the_released_manifests_as_the_same_endpoints() {
    let report = run(towline().args(["check", "-o", "json"]).args(manifests()));
    let mut facts = Facts::new();
    for entry in serde_json::from_str::<Vec<Value>>(&report).unwrap() {
        assert_eq!(entry["state"], "Disabled");
        if entry["endpoint"] != "" {
            facts.insert(format!("{} {} is {}", entry["kind"], entry["name"], entry["endpoint"]).replace('"', ""));
        }
    }
    release::assert_all_kept("endpoints.txt", &facts);
}
