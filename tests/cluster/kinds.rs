//! Custom kinds with a scale subresource.

use serde_json::Value;

use super::{status::text, *};
use crate::support::{
    cluster::{Cluster, RELEASE},
    feed,
    fleet::{self, FLEETS},
    namespace::{env, merged, workload},
    neighbours, printed, run, tool_file, wait_for,
};

const FLEET: &str = "fleet/workers";
const ROLLOUT: &str = "rollout/shop";

fn with_kind(cluster: &Cluster, kind: &str) -> (Operator, Switch) {
    cluster.install_chart("helm", &[&format!("--set=workloadKinds={{{kind}}}")]);
    (Operator::of(cluster, RELEASE, cluster.port, &[]), Switch::on())
}

#[track_caller]
fn logs(operator: &Operator, text: &str) {
    wait_for(text, || operator.log().find(text).ok_or_else(|| operator.log()));
}

#[test]
fn a_kind_that_comes_later_is_picked_up_and_every_command_covers_it() {
    let cluster = Cluster::bare();
    let (mut operator, mut endpoint) = with_kind(&cluster, FLEETS);
    let shop = Namespace::within(&cluster);
    shop.resource(API, &endpoint.url(), json!({"dependents": {"workloads": ["fl/listed"]}}));
    shop.workload(WEB, 3, "api");
    shop.is_up(API);
    logs(&operator, "fleets.example.com cannot be scaled: there is no such CustomResourceDefinition");
    endpoint.set(false);
    shop.stops(WEB, 3);

    fleet::define(&cluster, false);
    logs(&operator, "it has no scale subresource");
    shop.apply(FLEET, fleet::with_workers(4, "api"));
    shop.apply("fleet/listed", fleet::with_workers(2, ""));
    shop.apply("fleet/unsized", json!({"metadata": {"annotations": {"towline.dev/depends-on": "api"}}, "spec": {}}));
    fleet::define(&cluster, true);
    assert_eq!(shop.stops(FLEET, 4)["spec"], json!({"size": {"workers": 0, "disk": "1Gi"}, "template": "small"}));
    shop.stops("fleet/listed", 2);
    shop.event(FLEET, "Stopped", "Scaled from 4 to 0");
    shop.event("fleet/unsized", "InvalidSetting", "no count at .spec.size.workers");
    assert!(text(&shop).contains("fleet/workers  stopped, 4 saved"), "{}", text(&shop));

    // An owner's new count in mid-outage is the one that comes back, and so is one whose labels vanish.
    run(shop.tool("kubectl").args(["scale", FLEET, "--replicas=5"]));
    shop.stops(FLEET, 5);
    shop.patch(FLEET, json!({"metadata": {"labels": null}}));
    shop.event(FLEET, "LabelsRestored", "the saved count is 5");
    run(&mut shop.towline(&["forget", "fleet/listed"]));
    assert!(printed(&shop.towline(&["start", "workers"]).output().unwrap()).contains("would stop it again"));

    operator.stop();
    // No Lease names the kind any more.
    Namespace { cluster: &cluster, name: RELEASE.into() }.delete("lease/towline");
    let restored = run(&mut shop.towline(&["restore", "--all"]));
    assert!(restored.contains("fleet/workers: restored to 5"), "{restored}");
    shop.runs(FLEET, 5);
    shop.runs("fleet/listed", 0);
}

#[test]
fn a_workload_that_only_carries_its_owners_marks_is_left_to_its_owner() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    let uid = shop.apply("configmap/owner", json!({}))["metadata"]["uid"].take();
    let owner = json!({"apiVersion": "v1", "kind": "ConfigMap", "name": "owner", "uid": uid, "controller": true});
    let marks = json!({"towline.dev/stopped": "true", "towline.dev/saved-replicas": "4"});
    shop.apply(
        WEB,
        merged(workload(WEB, 0, "api"), json!({"metadata": {"ownerReferences": [owner], "labels": marks}})),
    );
    scaler_catches_up(&shop);
    shop.was_left_alone(WEB);
}

#[test]
fn a_stopped_workload_with_an_owner_is_restored_after_it_is_made_again_from_a_copy() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    let uid = shop.apply("configmap/owner", json!({}))["metadata"]["uid"].take();
    let owner = json!({"apiVersion": "v1", "kind": "ConfigMap", "name": "owner", "uid": uid, "controller": true});
    shop.patch(WEB, json!({"metadata": {"ownerReferences": [owner]}}));
    let before = shop.get(WEB)["metadata"]["uid"].take();
    let copy = run(shop.tool("kubectl").args(["get", WEB, "-o", "yaml"]));
    let replaced = feed(shop.tool("kubectl").args(["replace", "--force", "-f", "-"]), copy);
    assert!(replaced.status.success(), "{}", printed(&replaced));
    assert_ne!(shop.get(WEB)["metadata"]["uid"], before);

    assert!(run(&mut shop.towline(&["restore", "--all", "--dry-run"])).contains("deployment/web"));
    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn each_check_reads_a_custom_kind_as_far_as_it_shows_the_field() {
    let cluster = Cluster::bare();
    fleet::define(&cluster, true);
    let (operator, mut endpoint) = with_kind(&cluster, FLEETS);
    let shop = Namespace::within(&cluster);
    shop.resource(API, &endpoint.url(), json!({}));
    shop.is_up(API);
    let deleting = json!({"persistentVolumeClaimRetentionPolicy": {"whenScaled": "Delete"}});
    let cases = [
        ("volumes", json!({"spec": deleting}), "Exempt"),
        ("nested", json!({"spec": {"groups": [{"storage": deleting}]}}), "Exempt"),
        ("critical", json!({"spec": {"priorityClassName": "system-node-critical"}}), "Critical"),
        ("rolling", json!({"status": {"workers": 4, "updatedReplicas": 1}}), "Rollout"),
        ("behind", json!({"status": {"workers": 4, "observedGeneration": 0}}), "StaleStatus"),
    ];
    for (name, more, _) in &cases {
        shop.apply(&format!("fleet/{name}"), merged(fleet::with_workers(4, "api"), more.clone()));
    }
    shop.apply(FLEET, fleet::with_workers(4, "api"));
    endpoint.set(false);
    shop.stops(FLEET, 4);
    for (name, _, reason) in cases {
        operator.metric_becomes("towline_workload_stop_held_back", &[("name", name), ("reason", reason)], Some(1.0));
        shop.was_left_alone(&format!("fleet/{name}"));
    }
    shop.event("fleet/behind", "StaleStatus", "has yet to report on its last change");
    assert!(text(&shop).contains("not stopped (StaleStatus)"), "{}", text(&shop));
}

/// No Argo Rollouts controller runs, so this writes the status that it would, for four ready Pods of the stable revision.
fn set_status(shop: &Namespace<'_>, more: Value) {
    let observed = shop.get(ROLLOUT)["metadata"]["generation"].to_string();
    let healthy = json!({
        "observedGeneration": observed, "replicas": 4, "HPAReplicas": 4, "readyReplicas": 4, "updatedReplicas": 4,
        "stableRS": "a", "currentPodHash": "a", "abort": null,
    });
    shop.patch(&format!("{ROLLOUT}/status"), json!({"status": merged(healthy, more)}));
}

#[test]
fn an_argo_rollout_is_discovered_spared_until_it_is_promoted_or_aborted_and_stopped_under_keda() {
    let cluster = Cluster::bare();
    run(cluster.tool("kubectl").args(["apply", "--server-side", "-f"]).arg(tool_file("rollout-crd.yaml")));
    wait_for("the kind", || cluster.request("GET", "/apis/argoproj.io/v1alpha1/rollouts", &Value::Null));
    let shop = Namespace::within(&cluster);
    let _keda = neighbours::keda(&shop);
    let (operator, mut endpoint) = with_kind(&cluster, "rollouts.argoproj.io");
    operator.metric_becomes("towline_leader", &[], Some(1.0));
    shop.application(ROLLOUT, 4, env(&[("REDIS_HOST", "cache.example.com")]));
    let discovered = run(&mut shop.towline(&["discover"]));
    assert!(discovered.contains(r#"workloads: ["rollout/shop"]"#), "{discovered}");

    let target = json!({"apiVersion": "argoproj.io/v1alpha1", "kind": "Rollout"});
    let scaled = merged(neighbours::scaled_object("shop", json!({})), json!({"spec": {"scaleTargetRef": target}}));
    shop.apply("scaledobject/shop", scaled);
    shop.annotate(ROLLOUT, "depends-on", "api");
    shop.resource(API, &endpoint.url(), json!({}));
    shop.is_up(API);
    let canary = json!({"currentPodHash": "b", "updatedReplicas": 1});
    let preview = json!({"currentPodHash": "b", "replicas": 8});
    let unready = json!({"currentPodHash": "b", "replicas": 8, "readyReplicas": null});
    set_status(&shop, canary);
    endpoint.set(false);
    shop.event(ROLLOUT, "NeverStopped", "older revision");
    for status in [preview, unready] {
        set_status(&shop, status);
        scaler_catches_up(&shop);
        shop.was_left_alone(ROLLOUT);
    }

    // It has been aborted.
    set_status(&shop, json!({"currentPodHash": "b", "abort": true, "updatedReplicas": null}));
    shop.stops(ROLLOUT, 4);
    shop.becomes("scaledobject/shop", "/status/pausedReplicaCount", 0);
    endpoint.set(true);
    shop.runs(ROLLOUT, 4);

    // It has been promoted, and the old Pods only wait out their scaleDownDelaySeconds.
    set_status(&shop, json!({"replicas": 8}));
    endpoint.set(false);
    shop.stops(ROLLOUT, 4);
}
