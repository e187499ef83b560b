//! From zero, Kubernetes raises only the newest revision. So a workload is not stopped in the middle of a rollout.

use std::collections::BTreeSet;

use super::*;
use crate::{
    cluster::drained_becomes,
    support::{namespace::replicas, printed, run, wait_for},
};

const GOOD: &str = "example.com/app";
const NEW: &str = "example.com/app:new";

/// The UIDs of the Pods with this image.
fn pods_of(shop: &Namespace<'_>, image: &str) -> BTreeSet<String> {
    let pods = shop.list("pod").into_iter().filter(|pod| pod["spec"]["containers"][0]["image"] == image);
    pods.map(|pod| pod["metadata"]["uid"].to_string()).collect()
}

/// `stuck_at` is how many good Pods serve, and how many new ones never become ready.
fn begin_stuck_rollout(shop: &Namespace<'_>, object: &str, stuck_at: (usize, usize)) {
    shop.workload(object, 4, "api");
    shop.start_pods_until(object, |found| found["status"]["readyReplicas"] == 4);
    shop.patch(object, json!({"spec": {"template": {"spec": {"containers": [{"name": "app", "image": NEW}]}}}}));
    wait_for("the rollout to be stuck", || match (pods_of(shop, GOOD).len(), pods_of(shop, NEW).len()) {
        counts if counts == stuck_at => Ok(()),
        counts => Err(counts),
    });
}

fn is_stopped_only_once_its_rollout_ends(object: &str, stuck_at: (usize, usize)) {
    let (shop, operator, mut endpoint) = with_api(&[]);
    begin_stuck_rollout(&shop, object, stuck_at);
    let good_pods = pods_of(&shop, GOOD);

    endpoint.set(false);
    shop.event(object, "NeverStopped", "Pods of an older revision still serve");
    is_held_back(&shop, &operator, object, "Rollout");
    endpoint.set(true);
    shop.is_up(API);
    assert_eq!(pods_of(&shop, GOOD), good_pods);

    endpoint.set(false);
    is_held_back(&shop, &operator, object, "Rollout");
    shop.start_pods_until(object, |found| replicas(found) == 0);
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

#[test]
fn with_during_rollout_stop_it_is_stopped_and_told_what_it_returns_on() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"dependents": {"duringRollout": "Stop"}}}));
    begin_stuck_rollout(&shop, WEB, (3, 2));
    endpoint.set(false);
    shop.stops(WEB, 4);
    shop.event(WEB, "Stopped", "it will return on the newest revision");
}

#[test]
fn disable_warns_of_it_and_force_stops_it_for_that_one_disabling() {
    for length in [&[][..], &["--for=1h"]] {
        let (shop, operator, _endpoint) = with_api(&[]);
        begin_stuck_rollout(&shop, WEB, (3, 2));
        wait_for("a warning", || {
            let output = shop.towline(&["disable", "api"]).output().unwrap();
            let warning = "deployment/web keeps running: it is not stopped: Pods of an older revision still serve";
            if output.status.success() && printed(&output).contains(warning) { Ok(()) } else { Err(printed(&output)) }
        });
        run(shop.towline(&["disable", "api", "--force", "--wait"]).args(length));
        shop.event(WEB, "Stopped", "it will return on the newest revision");

        // It is enabled in a way that leaves the annotation of --force behind.
        shop.delete(WEB);
        shop.patch(
            API,
            json!({"metadata": {"annotations": {"towline.dev/disabled-until": null}}, "spec": {"enabled": true}}),
        );
        shop.is_up(API);
        begin_stuck_rollout(&shop, WEB, (3, 2));
        shop.patch(API, json!({"spec": {"enabled": false}}));
        operator.metric_becomes("towline_workload_stop_held_back", &[("reason", "Rollout")], Some(1.0));
        drained_becomes(&shop, "False", "Pods of an older revision still serve");
    }
}
