//! No count is lost to a neighbour that removes the labels, or to admission.

use rustix::process::Signal;
use serde_json::{Value, json};

use super::*;
use crate::support::{
    namespace::{manifest, workload},
    run, wait_for,
};

/// What `helm upgrade --force` sends for a chart that keeps the live count.
fn replace_whole(shop: &Namespace<'_>, image: &str) {
    let mut whole = manifest(WEB, workload(WEB, 0, "api"));
    whole["spec"]["template"]["spec"]["containers"][0]["image"] = image.into();
    shop.cluster.request("PUT", &shop.path(WEB), &whole).unwrap();
}

fn records(shop: &Namespace<'_>) -> Vec<String> {
    let maps = shop.list("configmap").into_iter().filter_map(|map| map["data"].as_object().cloned());
    maps.flatten().map(|(_, record)| record.as_str().unwrap().to_owned()).collect()
}

pub fn go_away(shop: &Namespace<'_>) {
    wait_for("the records to go", || if records(shop).is_empty() { Ok(()) } else { Err(records(shop)) });
}

#[test]
fn labels_that_vanish_are_put_back_also_by_a_new_process() {
    let (shop, mut operator, mut endpoint) = in_outage(&["--lease-duration=2s"]);
    assert_eq!(records(&shop), ["3@2"]);
    replace_whole(&shop, "example.com/app:2");
    shop.event(WEB, "LabelsRestored", "saved count is 3");
    let generation = shop.stops(WEB, 3)["metadata"]["generation"].clone();
    wait_for("the record", || Some(records(&shop)).filter(|all| *all == [format!("3@{generation}")]).ok_or(()));

    operator.stop_signal = Signal::KILL;
    operator.stop();
    replace_whole(&shop, "example.com/app:3");
    endpoint.set(true);
    operator.start();
    shop.runs(WEB, 3);
    go_away(&shop);
}

#[test]
fn a_record_raises_no_workload_that_was_forgotten_or_put_at_zero_while_no_operator_ran() {
    let (shop, mut operator, mut endpoint) = in_outage(&[]);
    shop.workload("statefulset/queue", 2, "api");
    shop.stops("statefulset/queue", 2);
    operator.stop();
    run(&mut shop.towline(&["forget", "statefulset/queue"]));
    run(&mut shop.towline(&["start", "--force", WEB]));
    shop.patch(&format!("{WEB}/scale"), json!({"spec": {"replicas": 0}}));
    assert_eq!(records(&shop).len(), 2);

    endpoint.set(true);
    operator.start();
    scaler_catches_up(&shop);
    go_away(&shop);
    shop.runs(WEB, 0);
    shop.runs("statefulset/queue", 0);
}

const POLICIES: &str = "/apis/admissionregistration.k8s.io/v1/mutatingadmissionpolicies";
const BINDINGS: &str = "/apis/admissionregistration.k8s.io/v1/mutatingadmissionpolicybindings";

/// Has admission store `stored` whenever `sent` is written to a Deployment here, and waits until it does.
fn alter(shop: &Namespace<'_>, sent: i32, stored: i32) {
    let rule =
        json!({"apiGroups": ["apps"], "apiVersions": ["v1"], "operations": ["UPDATE"], "resources": ["deployments"]});
    let here = json!({"matchLabels": {"kubernetes.io/metadata.name": shop.name}});
    let patch = format!("[JSONPatch{{op: 'replace', path: '/spec/replicas', value: {stored}}}]");
    let policy = json!({
        "matchConstraints": {"resourceRules": [rule], "namespaceSelector": here},
        "matchConditions": [{"name": "count", "expression": format!("object.spec.replicas == {sent}")}],
        "mutations": [{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}],
        "reinvocationPolicy": "Never",
    });
    for (path, spec) in [(POLICIES, policy), (BINDINGS, json!({"policyName": shop.name}))] {
        shop.cluster.request("POST", path, &json!({"metadata": {"name": shop.name}, "spec": spec})).unwrap();
    }
    let patch = json!({"spec": {"replicas": sent}}).to_string();
    let dry_run = ["patch", WEB, "--dry-run=server", "-p", &patch, "-o=jsonpath={.spec.replicas}"];
    wait_for("the policy", || {
        Some(run(shop.tool("kubectl").args(dry_run))).filter(|n| *n == stored.to_string()).ok_or(())
    });
}

#[test]
fn a_restore_that_admission_turns_into_zero_keeps_the_count_and_says_so() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    alter(&shop, 3, 0);
    endpoint.set(true);
    shop.event(WEB, "ScaleFailed", "stored 0");
    shop.becomes(WEB, "/metadata/labels/towline.dev~1saved-replicas", "3");
    assert!(shop.events(WEB).iter().all(|event| event["reason"] != "Restored"));

    shop.cluster.request("DELETE", &format!("{BINDINGS}/{}", shop.name), &Value::Null).unwrap();
    shop.runs(WEB, 3);
}

#[test]
fn a_stop_that_admission_turns_into_one_replica_saves_nothing_new() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    alter(&shop, 0, 1);
    endpoint.set(false);
    shop.event(WEB, "ScaleFailed", "stored 1");
    let failures = || operator.metric("towline_scale_operations_total", &[("result", "failure")]);
    wait_for("more tries", || if failures() >= Some(3.0) { Ok(()) } else { Err(failures()) });
    assert_eq!(shop.get(WEB)["metadata"]["labels"]["towline.dev/saved-replicas"], "3");
    assert!(shop.events(WEB).iter().all(|event| event["reason"] != "Stopped"));
    endpoint.set(true);
    shop.runs(WEB, 3);
}
