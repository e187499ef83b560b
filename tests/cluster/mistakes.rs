//! No mistake passes in silence.

use serde_json::Value;

use super::{
    status::{text, view},
    *,
};
use crate::support::{cluster::Cluster, printed, run, tool};

fn on_template(annotations: Value) -> Value {
    json!({"spec": {"template": {"metadata": {"annotations": annotations}}}})
}

fn on_workload(annotations: Value) -> Value {
    json!({"metadata": {"annotations": annotations}})
}

#[test]
fn a_misplaced_or_misspelt_dependency_is_told_in_an_event_and_in_status() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    for (i, (patch, said)) in [
        (on_template(json!({"towline.dev/depends-on": "api"})), "move it to the workload's own metadata"),
        (on_workload(json!({"towline.dev/depend-on": "api"})), "did you mean towline.dev/depends-on?"),
        (on_workload(json!({"towline.dev/dependsOn": "api"})), "did you mean towline.dev/depends-on?"),
        (on_workload(json!({"towline.io/depends-on": "api"})), "did you mean towline.dev/depends-on?"),
    ]
    .into_iter()
    .enumerate()
    {
        let object = format!("deployment/app-{i}");
        shop.application(&object, 1, json!({}));
        shop.patch(&object, patch);
        shop.event(&object, "InvalidSetting", said);
        assert!(text(&shop).lines().any(|line| line.contains(&object) && line.contains(said)), "{}", text(&shop));
    }
}

#[test]
fn a_misplaced_or_misspelt_opt_out_spares_the_workload() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let mistakes = [
        ("deployment/a", on_workload(json!({"towline.dev/manage": "false"}))),
        ("deployment/b", on_template(json!({"towline.dev/managed": "false"}))),
        ("deployment/c", on_workload(json!({"towline.io/ignore": "true"}))),
        ("deployment/d", on_workload(json!({"towline.dev/stopAfter": "1h"}))),
    ];
    shop.workload(WEB, 3, "api");
    for (object, patch) in &mistakes {
        shop.workload(object, 2, "api");
        shop.patch(object, patch.clone());
        shop.event(object, "InvalidSetting", "is not stopped until that is corrected");
    }
    endpoint.set(false);
    shop.stops(WEB, 3);
    scaler_catches_up(&shop);
    mistakes.iter().for_each(|(object, _)| shop.was_left_alone(object));
}

#[test]
fn a_rollout_undo_that_drops_the_annotation_is_told_and_a_listed_workload_keeps_its_dependency() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"dependents": {"workloads": ["deploy/listed"]}}}));
    for object in [WEB, "deployment/listed"] {
        // With no replicas each rollout is over at once, though no Pod runs here.
        shop.application(object, 0, json!({}));
        shop.becomes(object, "/metadata/annotations/deployment.kubernetes.io~1revision", "1");
        shop.application(object, 0, json!({"image": "example.com/app:2"}));
        shop.becomes(object, "/metadata/annotations/deployment.kubernetes.io~1revision", "2");
        shop.annotate(object, "depends-on", "api");
    }
    shop.becomes(API, "/status/dependents/count", 2);
    for object in [WEB, "deployment/listed"] {
        run(shop.tool("kubectl").args(["rollout", "undo", object]));
        shop.becomes(object, "/metadata/annotations/deployment.kubernetes.io~1revision", "3");
        shop.patch(object, json!({"spec": {"replicas": 2}}));
    }
    shop.event(WEB, "DependencyRemoved", "no longer depends on connection/api");
    endpoint.set(false);
    shop.stops("deployment/listed", 2);
    assert!(shop.events("deployment/listed").iter().all(|event| event["reason"] != "DependencyRemoved"));

    shop.patch(API, json!({"spec": {"dependents": {"workloads": null}}}));
    shop.runs("deployment/listed", 2);
}

#[test]
fn status_lists_the_names_that_match_nothing() {
    let shop = Namespace::new();
    let listed = json!({"dependents": {"workloads": ["deployment/wbe", "daemonset/agent", WEB]}});
    shop.resource(API, "https://example.com", listed);
    shop.workload(WEB, 3, "apu");
    let problems = view(&shop)["problems"].take();
    let reasons: Vec<_> =
        problems.as_array().unwrap().iter().map(|problem| json!([problem["name"], problem["reason"]])).collect();
    assert_eq!(
        json!(reasons),
        json!([["web", "DependencyNotFound"], ["api", "WorkloadNotFound"], ["api", "WorkloadNotFound"]])
    );
    let shown = text(&shop);
    assert!(shown.contains("names deployment/wbe, which does not exist") && shown.contains("apu"), "{shown}");
}

#[test]
fn status_says_why_a_workload_runs_under_a_down_resource_and_waits_under_an_up_one() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    let why = |name: &str| {
        let dependents = view(&shop)["resources"][0]["dependents"].take();
        dependents.as_array().unwrap().iter().find(|one| one["name"] == name).unwrap()["why"]["reason"].clone()
    };
    shop.workload("deployment/off", 0, "api");
    assert_eq!(json!([why("web"), why("off")]), json!(["DependencyNotUp", "StoppedByOwner"]));

    shop.annotate(WEB, "autostart", "false");
    endpoint.set(true);
    shop.event(WEB, "AwaitingStart", "");
    assert_eq!(why("web"), "AwaitingStart");
    assert!(text(&shop).contains("Run `towline start deployment/web`"), "{}", text(&shop));
    run(&mut shop.towline(&["start", WEB]));
    assert_eq!(why("web"), "DependencyUp");

    shop.patch(API, json!({"spec": {"dependents": {"ignoreReasons": ["ConnectionRefused"]}}}));
    endpoint.set(false);
    shop.is_refused(API);
    assert_eq!(why("web"), "ReasonIgnored");
}

#[test]
fn disable_and_enable_warn_when_no_operator_acts() {
    let (shop, mut operator, _endpoint) = with_api(&[]);
    let said = |command| printed(&shop.towline(&[command, "api"]).output().unwrap());
    assert!(!said("disable").contains("warning"));
    operator.stop();
    for command in ["enable", "disable"] {
        let said = said(command);
        assert!(said.contains("warning: no operator has acted on it"), "{said}");
    }
}

#[test]
fn a_bad_duration_is_refused_in_words() {
    let shop = Namespace::new();
    for more in [json!({"timeout": "5"}), json!({"warnings": {"certificateExpiresWithin": "30d"}})] {
        let spec = crate::support::namespace::merged(json!({"url": "https://example.com"}), more);
        let refusal = shop.try_apply(API, json!({"spec": spec})).unwrap_err();
        assert!(refusal.contains("must be a duration with a unit") && !refusal.contains("[0-9]"), "{refusal}");
    }
}

#[test]
fn an_install_with_no_image_says_how_to_remove_it() {
    let notes = |more: &[&str]| {
        let install = ["install", "other", "charts/towline", "--dry-run=client", "--set=crds.enabled=false"];
        run(tool("helm").env("KUBECONFIG", Cluster::shared().kubeconfig()).args(install).args(more))
    };
    assert!(notes(&[]).contains("helm uninstall other -n default --no-hooks"));
    assert!(!notes(&["--set=image.repository=registry.example.com/towline"]).contains("WARNING"));
}
