//! `Fleet`: a custom kind whose count is not at `spec.replicas`, and that has no Pod template.

use serde_json::{Value, json};

use super::{cluster::Cluster, wait_for};

pub const FLEETS: &str = "fleets.example.com";

pub fn define(cluster: &Cluster, can_scale: bool) {
    let scale = json!({"specReplicasPath": ".spec.size.workers", "statusReplicasPath": ".status.workers"});
    let version = json!({
        "name": "v1", "served": true, "storage": true,
        "schema": {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}},
        "subresources": if can_scale { json!({"scale": scale}) } else { json!({}) },
    });
    let definition = json!({
        "apiVersion": "apiextensions.k8s.io/v1", "kind": "CustomResourceDefinition", "metadata": {"name": FLEETS},
        "spec": {"group": "example.com", "scope": "Namespaced", "versions": [version],
                 "names": {"kind": "Fleet", "plural": "fleets", "shortNames": ["fl"]}},
    });
    let path = format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{FLEETS}");
    cluster.request("APPLY", &path, &definition).unwrap();
    wait_for("the kind", || cluster.request("GET", "/apis/example.com/v1/fleets", &Value::Null));
}

/// All but the name of one. Its template is of another shape than a Deployment's.
pub fn with_workers(count: i32, depends_on: &str) -> Value {
    let spec = json!({"size": {"workers": count, "disk": "1Gi"}, "template": "small"});
    json!({"metadata": {"annotations": {"towline.dev/depends-on": depends_on}}, "spec": spec})
}
