//! Living beside the real KEDA operator.

use serde_json::{Value, json};

use super::*;
use crate::support::{
    namespace::owned_by_towline,
    neighbours::{self, Keda, scaled_object},
    run,
};

const PAUSED: &str = "autoscaling.keda.sh/paused-replicas";

fn with_keda() -> (Namespace<'static>, Keda<'static>, Operator, Switch) {
    let (shop, endpoint) = (Namespace::new(), Switch::on());
    let keda = neighbours::keda(&shop);
    let operator = Operator::start(&shop, &[]);
    shop.resource(API, &endpoint.url(), json!({}));
    shop.is_up(API);
    (shop, keda, operator, endpoint)
}

fn deploy(shop: &Namespace<'_>, name: &str, count: i32, annotations: Value) {
    shop.workload(&format!("deployment/{name}"), count, "api");
    shop.apply(&format!("scaledobject/{name}"), scaled_object(name, annotations));
}

/// KEDA has made its HorizontalPodAutoscaler, and has looked at the count since.
fn is_autoscaled(shop: &Namespace<'_>, name: &str) {
    let autoscaler = shop.until(&format!("horizontalpodautoscaler/keda-hpa-{name}"), "to exist", |_| true);
    shop.until(&format!("scaledobject/{name}"), "to be active", |found| {
        found["status"]["lastActiveTime"].as_str() > autoscaler["metadata"]["creationTimestamp"].as_str()
    });
}

fn is_paused(shop: &Namespace<'_>, name: &str, saved: i32) {
    shop.becomes(&format!("scaledobject/{name}"), "/status/pausedReplicaCount", 0);
    shop.stops(&format!("deployment/{name}"), saved);
}

fn twenty_in_outage() -> (Namespace<'static>, Keda<'static>, Operator, Switch, Vec<String>) {
    let (shop, keda, operator, mut endpoint) = with_keda();
    let names: Vec<_> = (0..20).map(|i| format!("web-{i}")).collect();
    names.iter().for_each(|name| deploy(&shop, name, 5, json!({})));
    names.iter().for_each(|name| is_autoscaled(&shop, name));
    endpoint.set(false);
    names.iter().for_each(|name| is_paused(&shop, name, 5));
    (shop, keda, operator, endpoint, names)
}

fn all_run_at_five(shop: &Namespace<'_>, names: &[String]) {
    for name in names {
        is_autoscaled(shop, name);
        shop.runs(&format!("deployment/{name}"), 5);
    }
}

#[test]
fn twenty_deployments_all_come_back_at_five() {
    let (shop, _keda, _operator, mut endpoint, names) = twenty_in_outage();
    endpoint.set(true);
    all_run_at_five(&shop, &names);
}

#[test]
fn so_they_do_with_restore_all() {
    let (shop, _keda, mut operator, _endpoint, names) = twenty_in_outage();
    operator.stop();
    assert_eq!(run(&mut shop.towline(&["restore", "--all"])).matches("restored to 5").count(), 20);
    all_run_at_five(&shop, &names);
}

#[test]
fn a_count_that_keda_sets_just_after_its_pause_is_not_saved_and_a_dead_keda_holds_up_no_restore() {
    let (shop, mut keda, _operator, mut endpoint) = with_keda();
    deploy(&shop, "web", 5, json!({}));
    endpoint.set(false);
    is_paused(&shop, "web", 5);
    keda.stop();
    for flags in [&["--subresource=scale"][..], &[]] {
        let patch = ["patch", WEB, "--field-manager=keda", "-p", r#"{"spec":{"replicas":1}}"#];
        run(shop.tool("kubectl").args(patch).args(flags));
        shop.stops(WEB, 5);
    }
    endpoint.set(true);
    shop.becomes(WEB, "/spec/replicas", 5);
    keda.start();
    all_run_at_five(&shop, &["web".into()]);
}

#[test]
fn a_scaled_object_gets_its_own_pause_back() {
    let (shop, _keda, _operator, mut endpoint) = with_keda();
    let own = [("free", json!({"a": "b"})), ("pinned", json!({PAUSED: "2"})), ("deleted", json!({"a": "b"}))];
    own.iter().for_each(|(name, annotations)| deploy(&shop, name, 2, annotations.clone()));
    endpoint.set(false);
    own.iter().for_each(|(name, _)| is_paused(&shop, name, 2));

    shop.delete("deployment/deleted");
    endpoint.set(true);
    for (name, annotations) in &own {
        shop.until(&format!("scaledobject/{name}"), "to be as it was", |found| {
            found["metadata"]["annotations"] == *annotations && !owned_by_towline(found)
        });
    }
    shop.runs("deployment/free", 2);
    shop.runs("deployment/pinned", 2);
}
