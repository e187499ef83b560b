//! Today's operator under each release's CustomResourceDefinitions, from which the API server drops every newer field.
//! A cluster has only one definition, so this test has a control plane of its own.

use std::fs;

use serde_json::{Value, json};

use super::{
    facts,
    release::{self, Release},
};
use crate::support::{
    cluster::Cluster,
    namespace::{Namespace, manifest},
    operator::Operator,
    repository,
    scripted::Switch,
    wait_for,
};

const API: &str = "connection/api";
const WEB: &str = "deployment/web";

/// Removes from a schema each field that the release did not have, and the validation rules, which may name one.
fn prune(schema: &mut Value, path: &str, released: &str) {
    schema.as_object_mut().unwrap().remove("x-kubernetes-validations");
    if let Some(items) = schema.get_mut("items") {
        prune(items, &format!("{path}[]"), released);
    }
    let Some(Value::Object(properties)) = schema.get_mut("properties") else { return };
    properties.retain(|name, _| released.contains(&format!("{path}.{name} ")));
    for (name, property) in properties {
        prune(property, &format!("{path}.{name}"), released);
    }
}

/// Installs a release's CRD of Connections, or else today's, and waits until the API server uses it.
fn install_crd(shop: &Namespace<'_>, release: Option<&Release>) {
    let mut crd = facts::documents(&fs::read_to_string(repository("crds/connections.yaml")).unwrap()).remove(0);
    let schema = &mut crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    if let Some(release) = release {
        prune(schema, "connections/v1 ", &release.lines("fields.txt").join("\n"));
    }
    // A field that only this schema has shows when it is in use.
    let marker = release.map_or("today", |release| &release.name);
    schema["properties"]["spec"]["properties"][marker] = json!({"type": "boolean"});
    let path = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/connections.towline.dev";
    shop.cluster.request("PATCH", path, &json!({"spec": {"versions": crd["spec"]["versions"]}})).unwrap();

    let probe = manifest("connection/probe", json!({"spec": {"url": "tcp://example.com:1", marker: true}}));
    wait_for("the schema", || {
        let stored = shop.cluster.request("POST", &format!("{}?dryRun=All", shop.path("connection")), &probe)?;
        if stored["spec"][marker] == true { Ok(()) } else { Err(stored.to_string()) }
    });
}

#[test]
fn an_outage_stops_nothing_new_restores_work_and_a_steady_state_makes_no_writes() {
    let cluster = Cluster::with_controllers("");
    cluster.install_chart("helm", &[]);
    let shop = Namespace::within(&cluster);
    // Only the first release has no `status.outage`.
    let (first, later) = release::all().split_first().unwrap();
    install_crd(&shop, Some(first));
    let operator = Operator::start(&shop, &[]);
    let healthy = Switch::on();
    shop.resource("connection/healthy", &healthy.url(), json!({"dependents": {"waitForFirstSuccess": true}}));

    // Disabled needs no newer field to stop a workload.
    let mut endpoint = Switch::off();
    shop.resource(API, &endpoint.url(), json!({"enabled": false}));
    shop.workload(WEB, 3, "api");
    shop.stops(WEB, 3);
    shop.patch(API, json!({"spec": {"enabled": true}}));
    shop.is_refused(API);
    shop.workload("deployment/new", 2, "api");
    shop.event("deployment/new", "StaleStatus", "CustomResourceDefinitions are older than the operator");
    shop.stops(WEB, 3);

    operator.pings("api", 3);
    let before = shop.writes().len();
    operator.pings("api", 25);
    assert_eq!(shop.writes()[before..], [""; 0]);

    endpoint.set(true);
    shop.runs(WEB, 3);
    shop.was_left_alone("deployment/new");

    // With a later CRD it needs no restart.
    for release in later.iter().map(Some).chain([None]) {
        install_crd(&shop, release);
        endpoint.set(false);
        shop.stops(WEB, 3);
        shop.stops("deployment/new", 2);
        endpoint.set(true);
        shop.runs(WEB, 3);
        shop.runs("deployment/new", 2);
    }
}
