//! Today's operator takes over what the released one read, what it stored, and its RBAC permissions.

use serde_json::{Value, json};

use super::{
    fixtures::{self, Facts},
    shop::{Shop, cluster, name_of},
};
use crate::support::{namespace::Namespace, operator::Operator, scripted::Switch, wait_for};

/// The workloads of `shop.yaml` that the outage stops and its end restores, with their counts.
const STOPPED: [(&str, i32); 8] = [
    ("deployment/web", 3),
    ("statefulset/selected", 2),
    ("cronjob/report", 1),
    ("deployment/mounted", 4),
    ("deployment/registered", 5),
    ("deployment/scaled", 2),
    ("deployment/pinned", 2),
    ("deployment/locked-out", 6),
];
const PAUSED: &str = "/metadata/annotations/autoscaling.keda.sh~1paused-replicas";

/// What users read of an object. Messages may be reworded, and each ping has its own time.
fn facts(object: &Value) -> Facts {
    let metadata = &object["metadata"];
    let parts = json!({
        "labels": metadata["labels"], "annotations": metadata["annotations"], "spec": object["spec"],
        "status": object["status"], "type": object["type"], "data": object["stringData"],
    });
    let mut facts = fixtures::values(&name_of(object), &parts);
    facts.retain(|fact| !fact.contains(".message = ") && !fact.contains(".lastPing.") && !fact.ends_with(" = null"));
    // The API server adds this default, and an older one drops it.
    facts.retain(|fact| !fact.contains(".updateStrategy.rollingUpdate.maxUnavailable = "));
    facts
}

fn stored_and_current(shop: &Shop) -> (Facts, Facts) {
    let stored = shop.stored();
    let current = stored.iter().flat_map(|object| facts(&shop.get(&name_of(object))));
    (stored.iter().flat_map(facts).collect(), current.collect())
}

/// Ends the outage, and checks that each workload is as its owner left it.
fn recovers(shop: &mut Shop) {
    shop.api.set(true);
    let namespace = &shop.namespace;
    namespace.password("rejected", "p@ss/word");
    assert_eq!(namespace.is_up("datasource/rejected")["loginRejected"], Value::Null);
    for (workload, count) in STOPPED {
        namespace.runs(workload, count);
    }
    namespace.becomes("scaledobject/scaled", "/metadata/annotations", Value::Null);
    namespace.becomes(
        "scaledobject/pinned",
        "/metadata/annotations",
        json!({"autoscaling.keda.sh/paused-replicas": "2"}),
    );
    namespace.stops("deployment/manual", 2);
    namespace.stops("deployment/on-disabled", 1);
    for workload in ["deployment/idle", "deployment/unmanaged", "deployment/opted-out", "deployment/checkout"] {
        namespace.was_left_alone(workload);
    }
}

#[test]
fn the_released_manifests_labels_and_annotations_mean_what_they_did() {
    let mut shop = Shop::from_manifests();
    let _operator = shop.start_operator(&[]);
    let namespace = &shop.namespace;
    for (workload, count) in STOPPED {
        namespace.stops(workload, count);
    }
    namespace.stops("deployment/manual", 2);
    namespace.stops("deployment/on-disabled", 1);
    namespace.becomes("scaledobject/scaled", PAUSED, "0");
    namespace.becomes("scaledobject/pinned", PAUSED, "0");
    if fixtures::is_recording() {
        namespace.becomes("connection/api", "/status/dependents/stopped", 8);
        namespace.becomes("connection/disabled", "/status/dependents/stopped", 1);
        namespace.becomes("datasource/rejected", "/status/dependents/stopped", 1);
        shop.record();
    }

    // Programs read these objects too, so today's operator must write all that the released one did.
    let is_time = |fact: &String| [".since = ", "Time = ", ".firstUpAt = "].iter().any(|name| fact.contains(name));
    wait_for("the objects to be as the released operator stored them", || {
        let (stored, current) = stored_and_current(&shop);
        let missing: Vec<_> = stored.difference(&current).filter(|fact| !is_time(fact)).cloned().collect();
        if missing.is_empty() { Ok(()) } else { Err(missing) }
    });
    recovers(&mut shop);
}

#[test]
fn what_the_released_operator_stored_opens_whole_and_is_restored() {
    let mut shop = Shop::from_stored();
    let binding_uid = shop.get("secret/orders-binding")["metadata"]["uid"].take();
    let operator = shop.start_operator(&[]);
    // A new workload is stopped only once the scaler has gone through the old ones.
    shop.namespace.workload("deployment/new", 1, "disabled");
    shop.namespace.becomes("connection/disabled", "/status/dependents/stopped", 2);
    shop.namespace.delete("deployment/new");
    shop.namespace.becomes("connection/disabled", "/status/dependents/count", 1);
    operator.pings("api", 2);
    operator.pings("orders", 2);
    let (stored, current) = stored_and_current(&shop);
    fixtures::assert_all_among("stored.yaml", &stored, &current);

    recovers(&mut shop);

    // The binding's Secret is still the resource's own, so it follows a new password in place.
    shop.postgres.sql("ALTER USER shop PASSWORD 'rotated'");
    shop.namespace.password("orders", "rotated");
    let binding = wait_for("the new password", || match shop.get("secret/orders-binding") {
        binding if binding["stringData"]["password"] == "rotated" => Ok(binding),
        binding => Err(binding),
    });
    assert_eq!(binding["metadata"]["uid"], binding_uid);
}

/// With `rbac.create: false`, or with only the image changed, an upgrade brings no new permissions.
#[test]
fn the_released_charts_default_rbac_is_enough_to_stop_and_restore() {
    let namespace = Namespace::within(cluster());
    let mut endpoint = Switch::on();
    let _operator = Operator::start(&namespace, &[]);
    let workloads = [("deployment/web", 3), ("statefulset/web", 2), ("cronjob/web", 1)];
    namespace.resource("connection/api", &endpoint.url(), json!({}));
    namespace.apply("scaledobject/web", json!({"spec": {"scaleTargetRef": {"name": "web"}}}));
    for (workload, count) in workloads {
        namespace.workload(workload, count, "api");
    }
    namespace.is_up("connection/api");

    endpoint.set(false);
    for (workload, count) in workloads {
        namespace.stops(workload, count);
        namespace.event(workload, "Stopped", "");
    }
    namespace.becomes("scaledobject/web", PAUSED, "0");

    endpoint.set(true);
    for (workload, count) in workloads {
        namespace.runs(workload, count);
    }
    namespace.becomes("scaledobject/web", PAUSED, Value::Null);
}
