//! `spec.dependents.restore` beside the other controllers. `e2e/steps.rs` has it with Pods that really start.

use super::*;
use crate::support::{
    admission,
    namespace::replicas,
    neighbours::{self, scaled_object},
    run, wait_for,
};

/// `web` has been stopped from 12, and is to come back 4 at a time.
fn stopped_from_twelve(prepare: impl FnOnce(&Namespace<'static>)) -> (Namespace<'static>, Operator, Switch) {
    let (shop, mut endpoint) = (Namespace::new(), Switch::on());
    shop.workload(WEB, 12, "api");
    prepare(&shop);
    let operator = Operator::start(&shop, &[]);
    shop.resource(API, &endpoint.url(), json!({"dependents": {"restore": {"step": 4, "stepTimeout": "1h"}}}));
    shop.is_up(API);
    endpoint.set(false);
    shop.stops(WEB, 12);
    (shop, operator, endpoint)
}

/// Waits for that step, whose Pods then become ready.
#[track_caller]
fn takes_step(shop: &Namespace<'_>, count: i64) {
    let found = shop.until(WEB, &format!("to have {count} Pods"), |found| found["status"]["replicas"] == count);
    let saved = &found["metadata"]["labels"]["towline.dev/saved-replicas"];
    assert!(replicas(&found) == count && (count == 12 || saved == "12"), "{found}");
    shop.start_pods().unwrap();
}

#[test]
fn a_bad_step_or_duration_is_refused_and_an_empty_restore_gets_the_defaults() {
    let shop = Namespace::new();
    let apply =
        |dependents| shop.try_apply(API, json!({"spec": {"url": "tcp://example.com:1", "dependents": dependents}}));
    for (dependents, field) in [
        (json!({"restore": {"step": 0}}), "restore.step"),
        (json!({"restore": {"step": -1}}), "restore.step"),
        (json!({"restore": {"pause": "1d"}}), "restore.pause"),
        (json!({"restore": {"stepTimeout": "0s"}}), "restore.stepTimeout"),
        (json!({"duringRollout": "stop"}), "duringRollout"),
        (json!({"maintenanceOnly": ["web"]}), "maintenanceOnly[0]"),
    ] {
        let refusal = apply(dependents).unwrap_err();
        assert!(refusal.contains(&format!("spec.dependents.{field}")), "{refusal}");
    }
    assert_eq!(apply(json!({})).unwrap()["spec"]["dependents"]["restore"], Value::Null);
    let stored = apply(json!({"restore": {}})).unwrap();
    assert_eq!(stored["spec"]["dependents"]["restore"], json!({"step": 5, "pause": "0s", "stepTimeout": "2m"}));
}

#[test]
fn restore_all_gives_the_whole_count_in_mid_step() {
    let (shop, mut operator, mut endpoint) = stopped_from_twelve(|_| {});
    endpoint.set(true);
    takes_step(&shop, 4);
    shop.becomes(WEB, "/spec/replicas", 8);
    wait_for("status to show the step", || {
        status::text(&shop).find("Starting: 4 of 12 Pods ready, at a step of 8").ok_or(())
    });
    operator.stop();
    assert!(run(&mut shop.towline(&["restore", "--all"])).contains("restored to 12"));
    assert_eq!(shop.runs(WEB, 12)["metadata"]["annotations"]["towline.dev/restored-to"], Value::Null);
}

#[test]
fn kubectl_scale_ends_the_steps_and_wins_even_with_zero() {
    for count in [0, 6] {
        let (shop, _operator, mut endpoint) = stopped_from_twelve(|_| {});
        endpoint.set(true);
        shop.becomes(WEB, "/spec/replicas", 4);
        run(shop.tool("kubectl").args(["scale", WEB, &format!("--replicas={count}")]));
        shop.event(WEB, "StepsEnded", "The saved count was 12");
        shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"].as_i64().unwrap_or(0) == i64::from(count));
        scaler_catches_up(&shop);
        shop.runs(WEB, count);
    }
}

#[test]
fn a_horizontal_pod_autoscaler_is_not_fought() {
    let target = json!({"apiVersion": "apps/v1", "kind": "Deployment", "name": "web"});
    let autoscaler = json!({"spec": {"scaleTargetRef": target, "minReplicas": 7, "maxReplicas": 20}});
    let (shop, _operator, mut endpoint) =
        stopped_from_twelve(|shop| drop(shop.apply("horizontalpodautoscaler/web", autoscaler)));
    endpoint.set(true);
    shop.event(WEB, "StepsEnded", "set its count to 7");
    shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 7);
    shop.event(WEB, "Ready", "7 of 7");
    scaler_catches_up(&shop);
    shop.runs(WEB, 7);
}

#[test]
fn the_pause_of_the_real_keda_follows_the_steps_also_through_a_relapse() {
    const SCALED: &str = "scaledobject/web";
    let mut keda = None;
    let (shop, _operator, mut endpoint) = stopped_from_twelve(|shop| {
        keda = Some(neighbours::keda(shop));
        shop.apply(SCALED, scaled_object("web", json!({"a": "b"})));
    });
    let is_paused_at = |count: i64| drop(shop.becomes(SCALED, "/status/pausedReplicaCount", count));
    for is_last in [false, true] {
        is_paused_at(0);
        shop.stops(WEB, 12);
        // Until Kubernetes has caught up, its status counts the ready Pods from before the relapse, and they would end the step.
        shop.becomes(WEB, "/status/replicas", serde_json::Value::Null);
        endpoint.set(true);
        is_paused_at(4);
        takes_step(&shop, 4);
        is_paused_at(8);
        endpoint.set(is_last);
    }
    takes_step(&shop, 8);
    shop.event(WEB, "Restored", "back to 12");
    shop.becomes(SCALED, "/metadata/annotations", json!({"a": "b"}));
    shop.until("horizontalpodautoscaler/keda-hpa-web", "to exist", |_| true);
    shop.runs(WEB, 12);
    assert!(shop.events(WEB).iter().all(|event| event["reason"] != "Contested"));
}

/// `edit` makes of the chart's `keepStoppedPolicy` the one to install.
fn under_policy(edit: fn(String) -> String) -> (Namespace<'static>, Operator, Switch) {
    let (shop, operator, mut endpoint) = stopped_from_twelve(|_| {});
    admission::keep_stopped(&shop, WEB, edit);
    endpoint.set(true);
    (shop, operator, endpoint)
}

#[test]
fn the_policy_that_keeps_workloads_stopped_lets_the_steps_through() {
    let (shop, _operator, _endpoint) = under_policy(|policy| policy);
    [4, 8, 12].into_iter().for_each(|count| takes_step(&shop, count));
    shop.runs(WEB, 12);
}

#[test]
fn under_a_policy_that_knows_no_steps_the_whole_count_is_restored_with_a_warning() {
    let (shop, _operator, _endpoint) =
        under_policy(|policy| policy.replace("towline.dev/restored-to", "example.com/unknown"));
    shop.runs(WEB, 12);
    assert_eq!(shop.event(WEB, "Restored", "It is not restored in steps")["type"], "Warning");
}
