//! Living beside Helm, kubectl and autoscalers.

use std::{
    collections::BTreeSet,
    sync::atomic::{AtomicBool, Ordering::SeqCst},
    thread,
};

use serde_json::{Value, json};
use tempfile::TempDir;

use super::*;
use crate::support::{
    admission, feed,
    namespace::{manifest, merged, workload},
    printed, run, wait_for,
};

fn web(replicas: i32, version: u32) -> Value {
    let container = json!({"name": "app", "image": format!("example.com/app:{version}")});
    manifest(
        WEB,
        merged(workload(WEB, replicas, "api"), json!({"spec": {"template": {"spec": {"containers": [container]}}}})),
    )
}

/// Installs or upgrades a chart that holds the one object.
fn helm(shop: &Namespace<'_>, program: &str, object: &Value) {
    helm_with(shop, program, &serde_yaml::to_string(object).unwrap(), &[]);
}

fn helm_with(shop: &Namespace<'_>, program: &str, template: &str, flags: &[&str]) {
    let chart = TempDir::new().unwrap();
    std::fs::create_dir(chart.path().join("templates")).unwrap();
    std::fs::write(chart.path().join("Chart.yaml"), "apiVersion: v2\nname: web\nversion: 1.0.0\n").unwrap();
    std::fs::write(chart.path().join("templates/web.yaml"), template).unwrap();
    run(shop.tool(program).args(["upgrade", "--install", "web"]).arg(chart.path()).args(flags));
}

fn kubectl_apply(shop: &Namespace<'_>, flags: &[&str], object: &Value) {
    let output = feed(shop.tool("kubectl").args(["apply", "-f", "-"]).args(flags), object.to_string());
    assert!(output.status.success(), "{}", printed(&output));
}

/// `deploy` is used before an outage, twice in it, and after it.
fn survives_an_outage(deploy: impl Fn(&Namespace<'_>, &Value)) {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    deploy(&shop, &web(3, 1));
    endpoint.set(false);
    shop.stops(WEB, 3);
    for (replicas, version) in [(3, 2), (5, 3)] {
        deploy(&shop, &web(replicas, version));
        let image = &shop.stops(WEB, replicas)["spec"]["template"]["spec"]["containers"][0]["image"];
        assert_eq!(*image, format!("example.com/app:{version}"));
    }
    endpoint.set(true);
    shop.runs(WEB, 5);
    deploy(&shop, &web(2, 3));
    shop.runs(WEB, 2);
}

#[test]
fn helm_3_upgrades_in_mid_outage() {
    survives_an_outage(|shop, object| helm(shop, "helm3", object));
}

#[test]
fn helm_4_upgrades_in_mid_outage_and_after_it_with_no_conflict() {
    survives_an_outage(|shop, object| helm(shop, "helm", object));
}

#[test]
fn helm_3_replaces_it_by_force_with_a_chart_that_keeps_the_live_count() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let live_count =
        r#"replicas: {{ lookup "apps/v1" "Deployment" .Release.Namespace "web" | dig "spec" "replicas" 3 }}"#;
    let template = |version| serde_yaml::to_string(&web(3, version)).unwrap().replace("replicas: 3", live_count);
    helm_with(&shop, "helm3", &template(1), &[]);
    endpoint.set(false);
    shop.stops(WEB, 3);
    helm_with(&shop, "helm3", &template(2), &["--force"]);
    shop.event(WEB, "LabelsRestored", "saved count is 3");
    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn helm_4_sets_zero_in_mid_outage() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    helm(&shop, "helm", &web(3, 1));
    endpoint.set(false);
    shop.stops(WEB, 3);
    helm(&shop, "helm", &web(0, 1));
    shop.event(WEB, "LeftAtZero", "helm applied replicas: 0");
    shop.runs(WEB, 0);
}

#[test]
fn kubectl_applies_client_side_in_mid_outage() {
    survives_an_outage(|shop, object| kubectl_apply(shop, &[], object));
}

#[test]
fn kubectl_applies_server_side_in_mid_outage_and_after_it_with_no_conflict() {
    survives_an_outage(|shop, object| kubectl_apply(shop, &["--server-side"], object));
}

#[test]
fn kubectl_scale_sets_the_saved_count_and_rollout_undo_keeps_it() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let revision = |number: &str| shop.becomes(WEB, "/metadata/annotations/deployment.kubernetes.io~1revision", number);
    let undo = || run(shop.tool("kubectl").args(["rollout", "undo", WEB]));
    kubectl_apply(&shop, &[], &web(3, 1));
    revision("1");
    kubectl_apply(&shop, &[], &web(3, 2));
    revision("2");
    endpoint.set(false);
    shop.stops(WEB, 3);
    run(shop.tool("kubectl").args(["scale", WEB, "--replicas=4"]));
    shop.stops(WEB, 4);
    shop.event(WEB, "Stopped", "Scaled from 4 to 0 again");

    undo();
    revision("3");
    shop.stops(WEB, 4);
    endpoint.set(true);
    shop.runs(WEB, 4);
    // This brings back the annotations of a ReplicaSet from the outage.
    undo();
    revision("4");
    shop.runs(WEB, 4);
}

#[test]
fn with_the_admission_policy_no_pod_is_created_in_mid_outage() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    helm(&shop, "helm", &web(3, 1));
    shop.workload("cronjob/report", 1, "api");
    let pods = || -> BTreeSet<_> {
        let created = shop.list("event").into_iter().filter(|event| event["reason"] == "SuccessfulCreate");
        created.map(|event| event["message"].to_string()).collect()
    };
    let before = wait_for("three Pods", || Some(pods()).filter(|pods| pods.len() == 3).ok_or_else(pods));
    endpoint.set(false);
    shop.stops(WEB, 3);
    shop.stops("cronjob/report", 1);
    admission::keep_stopped(&shop, WEB, |policy| policy);

    helm(&shop, "helm", &web(5, 2));
    assert_eq!(shop.apply("cronjob/report", workload("cronjob/report", 1, "api"))["spec"]["suspend"], true);
    let stopped = shop.stops(WEB, 5);
    shop.becomes(WEB, "/status/observedGeneration", stopped["metadata"]["generation"].clone());
    scaler_catches_up(&shop);
    let new: Vec<_> = pods().into_iter().filter(|pod| !before.contains(pod) && pod.contains("web-")).collect();
    assert!(new.is_empty(), "{new:?}");
    assert_eq!(shop.events(WEB).iter().filter(|event| event["reason"] == "Stopped").count(), 1);

    endpoint.set(true);
    shop.runs(WEB, 5);
    shop.runs("cronjob/report", 1);
    helm(&shop, "helm", &web(2, 2));
}

#[test]
fn a_writer_that_keeps_setting_the_count_back_is_named_and_not_fought() {
    is_named_and_not_fought(&[]);
}

#[test]
fn so_is_one_that_uses_the_scale_subresource() {
    is_named_and_not_fought(&["--subresource=scale"]);
}

fn is_named_and_not_fought(flags: &[&str]) {
    let (shop, operator, mut endpoint) = in_outage(&[]);
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            wait_for("the test to end", || {
                let patch = ["patch", WEB, "--field-manager=gitops", "-p", r#"{"spec":{"replicas":3}}"#];
                if shop.get(WEB)["spec"]["replicas"] == 0 {
                    run(shop.tool("kubectl").args(patch).args(flags));
                }
                done.load(SeqCst).then_some(()).ok_or(())
            })
        });
        shop.event(WEB, "Contested", "gitops keeps starting this workload");
        operator.pings("api", 10);
        done.store(true, SeqCst);
    });
    // The first stop, three more at once, and on a slow machine the one after the first pause.
    let stops = operator.metric("towline_scale_operations_total", &[("operation", "stop")]).unwrap();
    assert!((4.0..=5.0).contains(&stops), "{stops} stops");
    assert!(shop.writes().iter().filter(|path| *path == "deployments/web").count() <= 30, "{:?}", shop.writes());
    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn a_horizontal_pod_autoscaler_stands_still_at_zero_and_is_left_alone() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    const AUTOSCALER: &str = "horizontalpodautoscaler/web";
    let target = json!({"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"});
    shop.workload(WEB, 1, "api");
    shop.apply(AUTOSCALER, json!({"spec": {"scaleTargetRef": target, "minReplicas": 3, "maxReplicas": 5}}));
    shop.runs(WEB, 3);
    endpoint.set(false);
    shop.until(AUTOSCALER, "to stand still", |found| found["status"].to_string().contains("ScalingDisabled"));
    shop.stops(WEB, 3);
    endpoint.set(true);
    shop.runs(WEB, 3);
    shop.was_left_alone(AUTOSCALER);
}
