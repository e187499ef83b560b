//! What the cluster itself needs is never stopped.

use super::*;
use crate::support::cluster::Cluster;

const WEBHOOKS: &str = "/apis/admissionregistration.k8s.io/v1";

#[test]
fn a_not_in_selector_in_kube_system_leaves_the_critical_workloads_alone() {
    let system = Namespace { cluster: Cluster::shared(), name: "kube-system".into() };
    let endpoint = Switch::off();
    let operator = Operator::start(&system, &[]);
    let critical = [("deployment/coredns", "system-cluster-critical"), ("statefulset/csi", "system-node-critical")];
    for (object, class) in critical {
        workload_with(&system, object, "", json!({"spec": {"template": {"spec": {"priorityClassName": class}}}}));
    }
    system.workload("deployment/dashboard", 1, "");
    let selector = json!({"matchExpressions": [{"key": "app", "operator": "NotIn", "values": ["other"]}]});
    system.resource(API, &endpoint.url(), json!({"dependents": {"selector": selector}}));

    system.stops("deployment/dashboard", 1);
    for (object, class) in critical {
        system.event(object, "NeverStopped", class);
        is_held_back(&system, &operator, object, "Critical");
    }
}

/// Registers the Service of this name as a webhook on Deployments. It selects no object, since no Pod could answer.
fn register_webhook(shop: &Namespace<'_>, plural: &str, name: &str, failure_policy: &str) -> String {
    let configuration = format!("{}-{name}", shop.name);
    let webhook = json!({
        "name": "policy.example.com", "admissionReviewVersions": ["v1"], "sideEffects": "None",
        "failurePolicy": failure_policy,
        "clientConfig": {"service": {"namespace": shop.name, "name": name}},
        "rules": [{"apiGroups": ["apps"], "apiVersions": ["v1"], "resources": ["deployments"], "operations": ["*"]}],
        "objectSelector": {"matchLabels": {"example.com/checked": "true"}},
    });
    let body = json!({"metadata": {"name": configuration}, "webhooks": [webhook]});
    shop.cluster.request("POST", &format!("{WEBHOOKS}/{plural}"), &body).unwrap();
    format!("{WEBHOOKS}/{plural}/{configuration}")
}

#[test]
fn the_backend_of_a_webhook_is_never_stopped_if_that_fails_closed() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    let mut configurations = Vec::new();
    for (name, plural, failure_policy) in [
        ("validator", "validatingwebhookconfigurations", "Fail"),
        ("mutator", "mutatingwebhookconfigurations", "Fail"),
        ("lenient", "validatingwebhookconfigurations", "Ignore"),
    ] {
        configurations.push(register_webhook(&shop, plural, name, failure_policy));
        service(&shop, name);
        shop.workload(&format!("deployment/{name}"), 1, "api");
    }

    endpoint.set(false);
    shop.stops("deployment/lenient", 1);
    for name in ["validator", "mutator"] {
        let object = format!("deployment/{name}");
        shop.event(&object, "NeverStopped", &format!("WebhookConfiguration/{}-{name}", shop.name));
        is_held_back(&shop, &operator, &object, "Critical");
    }

    // The rule follows the configurations in mid-outage, in both directions.
    shop.cluster.request("DELETE", &configurations[0], &Value::Null).unwrap();
    shop.stops("deployment/validator", 1);
    register_webhook(&shop, "mutatingwebhookconfigurations", "validator", "Fail");
    shop.runs("deployment/validator", 1);
}

/// An APIService that does not answer breaks discovery for every client, so this has a cluster of its own.
#[test]
fn the_backend_of_an_api_service_is_never_stopped() {
    let cluster = Cluster::with_controllers("");
    cluster.install_chart("helm", &[]);
    let shop = Namespace::within(&cluster);
    let spec = json!({
        "group": "metrics.example.com", "version": "v1", "groupPriorityMinimum": 100, "versionPriority": 100,
        "service": {"namespace": shop.name, "name": "metrics"},
    });
    let api_service = json!({"metadata": {"name": "v1.metrics.example.com"}, "spec": spec});
    cluster.request("POST", "/apis/apiregistration.k8s.io/v1/apiservices", &api_service).unwrap();
    service(&shop, "metrics");
    shop.workload("deployment/metrics", 1, "api");
    shop.workload(WEB, 1, "api");
    // Disabled stops at once, so an operator that did not wait for its list of APIServices could be too early.
    shop.resource(API, &Switch::off().url(), json!({"enabled": false}));

    let operator = Operator::start(&shop, &[]);
    shop.stops(WEB, 1);
    shop.event("deployment/metrics", "NeverStopped", "APIService/v1.metrics.example.com");
    is_held_back(&shop, &operator, "deployment/metrics", "Critical");
}
