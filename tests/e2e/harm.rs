//! With default settings, towline makes none of the stops that would make an outage worse.

use std::time::Duration;

use super::*;
use crate::support::node::{
    NodeNamespace,
    filter::Filter,
    pods::{httpd, is_ready},
    scene::Scene,
};

const DB: &str = "connection/db";

#[test]
#[ignore = "runs in `make test-e2e`"]
fn silent_cluster_dns_stops_nothing() {
    is_a_local_fault(|scene| scene.silence_dns(), "check towline's DNS");
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn an_operator_that_is_cut_off_from_a_healthy_service_stops_nothing() {
    is_a_local_fault(|scene| scene.block_the_operator(HTTP_PORT), "its Service has ready endpoints");
}

#[track_caller]
fn is_a_local_fault(fault: impl Fn(&Scene<'_>) -> Filter, advice: &str) {
    let shop = NodeNamespace::shared();
    let mut scene = Scene::new(&shop, &[]);
    scene.open_db(Duration::ZERO, &["web"]);

    let filter = fault(&scene);
    let status = shop.turns(DB, "Unknown", "LocalFault");
    assert!(status["conditions"][0]["message"].as_str().unwrap().contains(advice), "{status}");
    // A stop would have fallen due by the second.
    scene.pings("db", 2);
    assert_eq!(shop.get(DB)["status"]["state"], "Unknown");
    scene.serves("web");

    drop(filter);
    scene.recovers();
    shop.was_left_alone(WEB);
    scene.release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn two_that_need_each_other_both_run_after_one_was_away() {
    let shop = NodeNamespace::shared();
    let mut scene = Scene::new(&shop, &[]);
    scene.open_cycle();
    for member in ["deployment/a", "deployment/b"] {
        let event = shop.event(member, "NeverStopped", "cycle");
        let message = event["message"].as_str().unwrap();
        assert!(message.contains("deployment/a") && message.contains("deployment/b"), "{message}");
    }

    scene.interrupt_the_cycle();
    shop.event("connection/a", "ConnectionRefused", "Down");
    scene.recovers();
    for name in ["a", "b"] {
        scene.serves(name);
        shop.was_left_alone(&format!("deployment/{name}"));
    }
    scene.release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn in_a_chain_of_four_nothing_is_stopped_once_the_first_is_back() {
    let shop = NodeNamespace::shared();
    let mut scene = Scene::new(&shop, &[]);
    scene.open_chain();

    scene.interrupt_the_chain();
    scene.serves("db");
    scene.recovers();
    scene.serves("edge");
    // A stop can follow the last failed ping by a moment, which a busy machine stretches. So this goes by towline's own pings.
    let db_is_back = scene.times_of("deployment/api", "Restored")[0];

    let mut held_back = 0;
    for object in [WEB, "deployment/edge"] {
        let stops = scene.times_of(object, "Stopped");
        assert!(stops.iter().all(|stop| *stop < db_is_back), "{object} was stopped at {stops:?}, after {db_is_back}");
        held_back += scene.times_of(object, "DependencyStarting").len();
    }
    assert!(held_back > 0, "no stop fell due while api was starting");
    scene.release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_stuck_rollout_keeps_its_good_pods_through_an_outage() {
    let shop = NodeNamespace::shared();
    let mut scene = Scene::new(&shop, &[]);
    scene.open_db(Duration::ZERO, &["api"]);
    shop.deploy_httpd("web", 3, "db");
    let good_pods = shop.has_pods("web", 3);
    shop.patch(WEB, json!({"spec": {"strategy": {"rollingUpdate": {"maxSurge": 2, "maxUnavailable": 0}}}}));
    let never_ready = merged(httpd(), json!({"command": ["sleep", "infinity"]}));
    shop.deploy("web", 3, "db", json!({"containers": [never_ready]}));
    shop.becomes(WEB, "/status/updatedReplicas", 2);

    shop.scale("db", 0);
    shop.stops("deployment/api", 1);
    shop.event(WEB, "NeverStopped", "Pods of an older revision still serve");
    shop.scale("db", 1);
    scene.recovers();

    for pod in good_pods {
        assert!(is_ready(&shop.get(&format!("pod/{pod}"))), "{pod} is not ready");
    }
    scene.serves("web");
    shop.was_left_alone(WEB);
    scene.release.ran_cleanly(1);
}
