//! From zero, Kubernetes raises only the newest revision. So a workload is not stopped in the middle of a rollout.

use std::collections::BTreeSet;

use super::*;
use crate::support::{namespace::replicas, wait_for};

const GOOD: &str = "example.com/app";
const NEW: &str = "example.com/app:new";

/// The UIDs of the Pods with this image.
fn pods_of(shop: &Namespace<'_>, image: &str) -> BTreeSet<String> {
    let pods = shop.list("pod").into_iter().filter(|pod| pod["spec"]["containers"][0]["image"] == image);
    pods.map(|pod| pod["metadata"]["uid"].to_string()).collect()
}

/// No kubelet runs here, so this plays its part: every Pod becomes ready, until `is_done` holds for the workload.
#[track_caller]
fn start_pods_until(shop: &Namespace<'_>, object: &str, is_done: impl Fn(&Value) -> bool) {
    let ready = json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}});
    wait_for("the Pods", || {
        for pod in shop.list("pod") {
            let status = shop.path(&format!("pod/{}/status", pod["metadata"]["name"].as_str().unwrap()));
            shop.cluster.request("PATCH", &status, &ready)?;
        }
        let found = shop.get(object);
        if is_done(&found) { Ok(()) } else { Err(found["status"].to_string()) }
    });
}

/// `stuck_at` is how many good Pods serve, and how many new ones never become ready.
fn is_stopped_only_once_its_rollout_ends(object: &str, stuck_at: (usize, usize)) {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.workload(object, 4, "api");
    start_pods_until(&shop, object, |found| found["status"]["readyReplicas"] == 4);
    shop.patch(object, json!({"spec": {"template": {"spec": {"containers": [{"name": "app", "image": NEW}]}}}}));
    wait_for("the rollout to be stuck", || match (pods_of(&shop, GOOD).len(), pods_of(&shop, NEW).len()) {
        counts if counts == stuck_at => Ok(()),
        counts => Err(counts),
    });
    let good_pods = pods_of(&shop, GOOD);

    endpoint.set(false);
    shop.event(object, "NeverStopped", "Pods of an older revision still serve");
    is_held_back(&shop, &operator, object, "Rollout");
    endpoint.set(true);
    shop.is_up(API);
    assert_eq!(pods_of(&shop, GOOD), good_pods);

    endpoint.set(false);
    is_held_back(&shop, &operator, object, "Rollout");
    start_pods_until(&shop, object, |found| replicas(found) == 0);
    shop.stops(object, 4);
    assert_eq!(pods_of(&shop, GOOD).len(), 0);
}

#[test]
fn a_deployment_whose_rollout_is_stuck_keeps_its_good_pods() {
    is_stopped_only_once_its_rollout_ends(WEB, (3, 2));
}

#[test]
fn a_stateful_set_whose_rollout_is_stuck_keeps_its_good_pods() {
    is_stopped_only_once_its_rollout_ends("statefulset/web", (3, 1));
}
