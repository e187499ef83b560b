//! No count is lost to a neighbour that removes the labels, or to admission.

use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::support::{
    admission::Policy,
    namespace::{manifest, workload},
    printed, run, wait_for,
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

fn patch_config_maps(shop: &Namespace<'_>, patch: serde_json::Value) {
    (0..4).for_each(|part| shop.patch(&format!("configmap/towline-saved-replicas-{part}"), patch.clone()));
}

#[test]
fn config_maps_that_are_immutable_block_no_stop() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    patch_config_maps(&shop, json!({"immutable": true}));
    shop.workload(WEB, 3, "api");
    endpoint.set(false);
    shop.stops(WEB, 3);
    shop.event(WEB, "NoBackup", "cannot be written");
    assert!(operator.log().contains("cannot keep a backup"), "{}", operator.log());
    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn records_that_are_removed_or_changed_in_an_outage_are_written_again() {
    let (shop, mut operator, mut endpoint) = in_outage(&[]);
    let uid = shop.get(WEB)["metadata"]["uid"].as_str().unwrap().to_owned();
    // The second is what an etcd that is restored to an earlier outage would have.
    for data in [serde_json::Value::Null, json!({&uid: "9@1"})] {
        let holds_it = |map: &serde_json::Value| map["data"][&uid].is_string();
        let map = shop.list("configmap").into_iter().find(holds_it).unwrap();
        shop.patch(&format!("configmap/{}", map["metadata"]["name"].as_str().unwrap()), json!({"data": data}));
        wait_for("the record", || if records(&shop) == ["3@2"] { Ok(()) } else { Err(records(&shop)) });
    }
    operator.stop();
    replace_whole(&shop, "example.com/app:2");
    endpoint.set(true);
    operator.start();
    shop.runs(WEB, 3);
}

/// Has admission store `stored` whenever `sent` is written to a Deployment here, and waits until it does.
fn alter<'a>(shop: &'a Namespace<'a>, sent: i32, stored: i32) -> Policy<'a> {
    let policy = Policy::storing(shop, &format!("object.spec.replicas == {sent}"), stored);
    let patch = json!({"spec": {"replicas": sent}}).to_string();
    let dry_run = ["patch", WEB, "--dry-run=server", "-p", &patch, "-o=jsonpath={.spec.replicas}"];
    wait_for("the policy", || {
        Some(run(shop.tool("kubectl").args(dry_run))).filter(|n| *n == stored.to_string()).ok_or(())
    });
    policy
}

#[test]
fn a_restore_that_admission_turns_into_zero_keeps_the_count_and_says_so() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    let policy = alter(&shop, 3, 0);
    endpoint.set(true);
    shop.event(WEB, "ScaleFailed", "stored 0");
    shop.becomes(WEB, "/metadata/labels/towline.dev~1saved-replicas", "3");
    assert!(shop.events(WEB).iter().all(|event| event["reason"] != "Restored"));

    policy.lift();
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

#[test]
fn with_no_operator_the_commands_use_the_records_too() {
    let (shop, mut operator, _endpoint) = in_outage(&[]);
    operator.stop();
    replace_whole(&shop, "example.com/app:2");
    assert!(run(&mut shop.towline(&["restore", "--all"])).contains("web: restored to 3"));
    shop.runs(WEB, 3);
}

#[test]
fn restore_all_keeps_a_count_that_admission_would_undo_and_says_so() {
    let (shop, mut operator, _endpoint) = in_outage(&[]);
    operator.stop();
    alter(&shop, 3, 0);
    let output = shop.towline(&["restore", "--all"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(printed(&output).contains("keeps it at 0"), "{}", printed(&output));
    shop.stops(WEB, 3);
}

#[test]
fn a_record_that_is_missing_edited_or_for_another_uid_holds_up_no_restore_and_raises_nothing() {
    let (shop, mut operator, mut endpoint) = in_outage(&[]);
    for name in ["deployment/edited", "deployment/garbled"] {
        shop.workload(name, 2, "api");
        shop.stops(name, 2);
    }
    shop.workload("deployment/idle", 0, "api");
    operator.stop();
    let uid = |name: &str| shop.get(name)["metadata"]["uid"].as_str().unwrap().to_owned();
    let data = json!({
        uid(WEB): null, uid("deployment/edited"): "9@2", uid("deployment/garbled"): "-1@",
        uid("deployment/idle"): "9@1", "another-uid": "9@1",
    });
    (0..4).for_each(|part| shop.patch(&format!("configmap/towline-saved-replicas-{part}"), json!({"data": data})));

    endpoint.set(true);
    operator.start();
    for (name, count) in [(WEB, 3), ("deployment/edited", 2), ("deployment/garbled", 2)] {
        shop.runs(name, count);
    }
    go_away(&shop);
    shop.runs("deployment/idle", 0);
}

#[test]
fn a_zero_that_the_owner_applies_server_side_is_honoured() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    shop.workload("cronjob/report", 1, "api");
    shop.stops("cronjob/report", 1);
    shop.workload(WEB, 0, "api");
    shop.workload("cronjob/report", 0, "api");
    shop.event(
        WEB,
        "LeftAtZero",
        "test applied replicas: 0 during the outage, so it stays at 0. The saved count was 3",
    );
    shop.event("cronjob/report", "LeftAtZero", "stays suspended");
    endpoint.set(true);
    shop.is_up(API);
    scaler_catches_up(&shop);
    assert_eq!(shop.runs(WEB, 0)["metadata"]["annotations"]["towline.dev/forgotten"], "3");
    shop.runs("cronjob/report", 0);
}

#[test]
fn restore_all_honours_it_too_and_start_overrules_it() {
    let (shop, mut operator, _endpoint) = in_outage(&[]);
    shop.workload("deployment/started", 2, "api");
    shop.stops("deployment/started", 2);
    operator.stop();
    shop.workload(WEB, 0, "api");
    shop.workload("deployment/started", 0, "api");
    run(&mut shop.towline(&["start", "--force", "deployment/started"]));
    assert!(run(&mut shop.towline(&["restore", "--all"])).contains("web: no longer stopped by towline, and left at 0"));
    shop.runs(WEB, 0);
    shop.runs("deployment/started", 2);
}

#[test]
fn a_zero_that_is_only_a_copy_or_admissions_doing_is_not_the_owners() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    shop.workload("deployment/copied", 2, "api");
    let labels = &shop.stops("deployment/copied", 2)["metadata"]["labels"];
    let mut copy = workload("deployment/copied", 0, "api");
    copy["metadata"]["labels"] = labels.clone();
    shop.apply("deployment/copied", copy);
    let policy = alter(&shop, 3, 0);
    shop.workload(WEB, 3, "api");
    shop.event(WEB, "StillSaved", "test applied a count");
    policy.lift();
    endpoint.set(true);
    shop.runs(WEB, 3);
    shop.runs("deployment/copied", 2);
}
