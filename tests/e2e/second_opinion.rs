//! A host outside the cluster that towline cannot reach is tried again from a dependent's Pod.

use std::sync::{Arc, Mutex};

use serde_json::Value;

use super::*;
use crate::support::node::{NodeNamespace, outside::OutsideHost, pods::is_ready, scene::Scene};

const OUTSIDE: &str = "connection/outside";

/// `web` needs the host, in a namespace that enforces the restricted Pod Security level.
fn open<'a>(shop: &'a NodeNamespace, host: &OutsideHost) -> Scene<'a> {
    let labels = json!({"metadata": {"labels": {"pod-security.kubernetes.io/enforce": "restricted"}}});
    shop.cluster.request("PATCH", &format!("/api/v1/namespaces/{}", shop.name), &labels).unwrap();
    // A kubelet that starts every other test's Pods can take more than the default to report a container's end.
    let mut scene = Scene::new(shop, &["--set=secondOpinion.enabled=true,secondOpinion.timeout=100s"]);
    scene.open_outside(host);
    scene
}

fn opinions(scene: &Scene<'_>, result: &str) -> f64 {
    scene.release.metric("towline_second_opinions_total", &[("result", result)])
}

fn ready_since(pod: &Value) -> &str {
    assert!(is_ready(pod), "{pod}");
    let mut conditions = pod["status"]["conditions"].as_array().unwrap().iter();
    conditions.find(|condition| condition["type"] == "Ready").unwrap()["lastTransitionTime"].as_str().unwrap()
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_workload_whose_pod_gets_through_is_spared_and_stays_ready() {
    let shop = NodeNamespace::shared();
    let host = OutsideHost::start(|_| 200);
    let scene = open(&shop, &host);
    let name = shop.has_pods("web", 1).remove(0);
    let pod = format!("pod/{name}");
    let before = shop.get(&pod);

    let filter = scene.block_the_operator(host.port);
    shop.turns(OUTSIDE, "Down", "Timeout");
    shop.event(WEB, "ReachableFromPod", &name);
    shop.becomes(OUTSIDE, "/status/stops/heldBack/0/reason", "ReachableFromPod");
    // The outage goes on, and the Pod is not asked again.
    scene.pings("outside", 1);
    drop(filter);
    scene.recovers();

    let after = shop.get(&pod);
    let containers = after["status"]["ephemeralContainerStatuses"].as_array().unwrap();
    assert_eq!(containers.len(), 1, "{containers:?}");
    assert_eq!(containers[0]["state"]["terminated"]["exitCode"], 0);
    assert_eq!(ready_since(&after), ready_since(&before));
    assert_eq!(opinions(&scene, "reached"), 1.0);
    shop.was_left_alone(WEB);
    scene.release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_workload_whose_pod_is_blocked_too_is_stopped() {
    let shop = NodeNamespace::shared();
    let host = OutsideHost::start(|_| 200);
    let scene = open(&shop, &host);

    let filter = scene.block_all(host.port);
    shop.turns(OUTSIDE, "Down", "Timeout");
    shop.stops(WEB, 1);
    assert_eq!(opinions(&scene, "failed"), 1.0, "it was stopped with no answer from its Pod");
    shop.has_pods("web", 0);

    drop(filter);
    scene.recovers();
    scene.release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_server_that_hangs_up_on_towline_alone_is_no_outage_but_one_that_hangs_up_on_all_is() {
    let shop = NodeNamespace::shared();
    let refused = Arc::new(Mutex::new(Vec::new()));
    let known = refused.clone();
    // It stands for a mesh with strict mutual TLS, and then for a proxy with a dead server behind it.
    let host = OutsideHost::serving(move |client| !known.lock().unwrap().contains(&client.to_string()), |_| 200);
    let scene = open(&shop, &host);
    shop.patch(OUTSIDE, json!({"spec": {"monitor": {"interval": "1s"}}}));
    let pod = format!("pod/{}", shop.has_pods("web", 1).remove(0));

    *refused.lock().unwrap() = scene.release.home.pod_addresses();
    assert_eq!(shop.turns(OUTSIDE, "Down", "BadResponse")["outage"]["hungUp"], true);
    shop.becomes(OUTSIDE, "/status/stops/heldBack/0/reason", "ReachableFromPod");
    let container = shop.get(&pod)["spec"]["ephemeralContainers"][0].take();
    assert!(
        container["args"][1] == "--step=answer" && container["securityContext"]["runAsUser"].is_null(),
        "{container}"
    );
    refused.lock().unwrap().clear();
    scene.recovers();
    shop.was_left_alone(WEB);

    *refused.lock().unwrap() = [scene.release.home.pod_addresses(), shop.pod_addresses()].concat();
    shop.stops(WEB, 1);
    assert_eq!((opinions(&scene, "reached"), opinions(&scene, "failed")), (1.0, 1.0));
    scene.release.ran_cleanly(1);
}
