//! Today's operator under the released CustomResourceDefinitions, from which the API server drops every newer field.

use std::fs;

use serde_json::{Value, json};

use super::fixtures;
use crate::support::{
    cluster::Cluster, namespace::Namespace, operator::Operator, repository, scripted::Switch, wait_for,
};

const API: &str = "connection/api";
const WEB: &str = "deployment/web";

/// Removes from a schema each field that the release did not have.
fn prune(schema: &mut Value, path: &str, released: &str) {
    let Some(Value::Object(properties)) = schema.get_mut("properties") else { return };
    properties.retain(|name, _| released.contains(&format!("{path}.{name} ")));
    for (name, property) in properties {
        prune(property, &format!("{path}.{name}"), released);
    }
}

/// Installs the CRD of Connections, and waits until the API server uses it.
fn install_crd(shop: &Namespace<'_>, is_released: bool) {
    let mut crd = fixtures::documents(&fs::read_to_string(repository("crds/connections.yaml")).unwrap()).remove(0);
    if is_released {
        let schema = &mut crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
        prune(schema, "connections/v1 ", &fixtures::read("fields.txt"));
    }
    let path = "/apis/apiextensions.k8s.io/v1/customresourcedefinitions/connections.towline.dev";
    shop.cluster.request("PATCH", path, &json!({"spec": {"versions": crd["spec"]["versions"]}})).unwrap();

    let spec = json!({"url": "tcp://127.0.0.1:1", "dependents": {"stopAfter": "1s"}});
    let probe =
        json!({"apiVersion": "towline.dev/v1", "kind": "Connection", "metadata": {"name": "probe"}, "spec": spec});
    wait_for("the schema", || {
        let stored = shop.cluster.request("POST", &format!("{}?dryRun=All", shop.path("connection")), &probe)?;
        if stored["spec"]["dependents"]["stopAfter"].is_null() == is_released {
            Ok(())
        } else {
            Err(stored.to_string())
        }
    });
}

#[test]
fn an_outage_stops_nothing_new_restores_work_and_a_steady_state_makes_no_writes() {
    let cluster = Cluster::with_controllers("");
    cluster.install_chart("helm", &[]);
    let shop = Namespace::within(&cluster);
    install_crd(&shop, true);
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

    // With today's CRD it needs no restart.
    install_crd(&shop, false);
    endpoint.set(false);
    shop.stops(WEB, 3);
    shop.stops("deployment/new", 2);
}
