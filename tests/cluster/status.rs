//! What `towline status` says of stops that are held back, and of operators that do not lead.

use std::process::Command;

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::Value;

use super::*;
use crate::support::{
    cluster::{Cluster, RELEASE},
    run,
    server::Server,
    wait_for,
};

pub(super) fn text(shop: &Namespace<'_>) -> String {
    run(&mut shop.towline(&["status"]))
}

fn parsed(command: &mut Command) -> Value {
    serde_json::from_str(&run(command)).unwrap()
}

pub(super) fn view(shop: &Namespace<'_>) -> Value {
    parsed(&mut shop.towline(&["status", "-o", "json"]))
}

/// Each warning's reason and Lease, and whether each resource is stale.
fn leadership(view: &Value) -> Value {
    let warnings = view["warnings"].as_array().unwrap().iter().map(|each| json!([each["reason"], each["lease"]]));
    let resources = view["resources"].as_array().unwrap().iter();
    let stale = resources.map(|each| (each["name"].as_str().unwrap().to_owned(), each["stale"].clone()));
    json!([warnings.collect::<Value>(), stale.collect::<Value>()])
}

#[track_caller]
fn leadership_becomes(shop: &Namespace<'_>, expected: Value) {
    wait_for(&format!("status to show {expected}"), || match leadership(&view(shop)) {
        found if found == expected => Ok(()),
        found => Err(found),
    });
}

/// Lets a ServiceAccount do these to the resources of one API group in the namespace.
pub(super) fn allow(shop: &Namespace<'_>, account: (&str, &str), group: &str, resources: &[&str], verbs: &[&str]) {
    let name = format!("{}-{}", account.1, resources[0]);
    let rule = json!({"apiGroups": [group], "resources": resources, "verbs": verbs});
    shop.apply(&format!("role/{name}"), json!({"rules": [rule]}));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": name});
    let subject = json!({"kind": "ServiceAccount", "namespace": account.0, "name": account.1});
    shop.apply(&format!("rolebinding/{name}"), json!({"roleRef": role, "subjects": [subject]}));
}

/// The kubeconfig of a user who may list only the namespace's Connections and Datasources.
fn guest(shop: &Namespace<'_>, folder: &Server) -> String {
    shop.apply("serviceaccount/guest", json!({}));
    allow(shop, (&shop.name, "guest"), "towline.dev", &["connections", "datasources"], &["list"]);
    let kubeconfig = folder.write("kubeconfig", shop.cluster.kubeconfig_for(&shop.name, "guest", shop.cluster.port));
    wait_for("the guest's Role to count", || {
        let output = shop.towline(&["status"]).env("KUBECONFIG", &kubeconfig).output().unwrap();
        if output.status.success() { Ok(()) } else { Err(output) }
    });
    kubeconfig
}

#[test]
fn a_stop_that_is_held_back_is_shown_beside_each_named_workload_and_as_a_count_for_the_rest() {
    let (shop, _operator, mut endpoint) = with_api(&["--stop-after=1h"]);
    for number in 10..32 {
        shop.workload(&format!("deployment/app-{number}"), 2, "api");
    }
    shop.workload(WEB, 3, "api");
    shop.annotate(WEB, "stop-after", "soon");
    endpoint.set(false);
    shop.becomes(API, "/status/stops/heldBack/0/count", 22);
    let status = shop.becomes(API, "/status/stops/heldBack/1/reason", "InvalidSetting")["status"].take();

    let why = "the outage has not yet lasted 1h (stopAfter)";
    let shown = text(&shop);
    for line in [
        format!("├─ deployment/app-29  2 replicas, not stopped (StopDelayed): {why}\n"),
        format!("├─ deployment/app-31  2 replicas, not stopped (StopDelayed): {why}\n"),
        "└─ deployment/web  3 replicas, not stopped (InvalidSetting): towline.dev/stop-after ".into(),
    ] {
        assert!(shown.contains(&line), "{line} is not in:\n{shown}");
    }
    assert_eq!(shown.lines().count(), 2 + 23 + 2, "{shown}");
    let api = view(&shop)["resources"][0].take();
    assert_eq!(api["heldBack"], status["stops"]["heldBack"]);
    assert_eq!(api["dependents"][0]["heldBack"], json!({"reason": "StopDelayed", "message": why}));

    // Someone who may not list workloads gets the same from status alone.
    let folder = Server::new();
    let shown = run(shop.towline(&["status"]).env("KUBECONFIG", guest(&shop, &folder)));
    assert!(shown.contains(&format!("deployment/app-10  not stopped (StopDelayed): {why}\n")), "{shown}");
    assert!(shown.contains(&format!("└─ 2 more of its dependents  not stopped (StopDelayed): {why}\n")), "{shown}");
    assert!(shown.contains("deployment/web  not stopped (InvalidSetting): "), "{shown}");
}

#[test]
fn a_resource_that_flaps_says_so() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    assert_eq!(view(&shop)["resources"][0].get("flapping"), None);
    flap(&shop, &mut endpoint);
    let shown = wait_for("Flapping", || Some(text(&shop)).filter(|text| text.contains("Flapping: ")).ok_or(()));
    let flapping = view(&shop)["resources"][0]["flapping"].take();
    assert_eq!(flapping["reason"], "RepeatedStops");
    assert!(shown.contains(flapping["message"].as_str().unwrap()), "{shown}");
}

#[test]
fn statuses_are_stale_while_no_operator_leads_and_not_after_a_restart() {
    let (shop, mut operator, _endpoint) = in_outage(&[]);
    let (_elsewhere, _another_operator, _its_endpoint) = with_api(&[]);
    let lease = format!("{}/towline", shop.name);
    assert_eq!(leadership(&view(&shop)), json!([[], {"api": false}]));
    let term = shop.get(API)["status"]["outage"]["monitor"].take();

    operator.stop();
    assert_eq!(leadership(&view(&shop)), json!([[["NoLeader", lease]], {"api": true}]));
    let shown = text(&shop);
    let lines: Vec<_> = shown.lines().collect();
    assert!(lines[0].starts_with(&format!("NoLeader: nobody holds the Lease {lease}, last renewed at 2")), "{shown}");
    assert!(lines[1].starts_with("Down ") && lines[1].ends_with("  (stale)"), "{shown}");

    let _operator = Operator::start(&shop, &[]);
    assert_eq!(leadership(&view(&shop)), json!([[], {"api": false}]));
    assert_eq!(shop.get(API)["status"]["outage"]["monitor"], term);
}

#[test]
fn a_watch_notices_a_leader_that_falls_silent_and_one_that_comes_back() {
    let (shop, operator, _endpoint) = with_api(&["--lease-duration=4s"]);
    let mut watching = Server::new();
    watching.launch_with_no_port(shop.towline(&["status", "--watch"]));
    let last_frame_starts_with = |start: &str| {
        wait_for(start, || match watching.log() {
            log if log.rsplit("\n\n").next().unwrap().starts_with(start) => Ok(()),
            log => Err(log),
        });
    };
    last_frame_starts_with("Up ");
    operator.signal(Signal::STOP);
    last_frame_starts_with("NoLeader: ");
    operator.signal(Signal::CONT);
    last_frame_starts_with("Up ");
    assert_eq!(watching.stop(), Some(0));
}

#[test]
fn a_user_who_may_not_read_every_lease_is_told_no_more_than_is_known() {
    let (shop, mut operator, _endpoint) = in_outage(&[]);
    let folder = Server::new();
    let kubeconfig = guest(&shop, &folder);
    let seen = || leadership(&parsed(shop.towline(&["status", "-o", "json"]).env("KUBECONFIG", &kubeconfig)));
    assert_eq!(seen(), json!([[], {"api": null}]));

    // The status of a Down resource names its Lease.
    allow(&shop, (&shop.name, "guest"), "coordination.k8s.io", &["leases"], &["get"]);
    wait_for(
        "the guest to see the leader",
        || if seen() == json!([[], {"api": false}]) { Ok(()) } else { Err(seen()) },
    );
    operator.stop();
    assert_eq!(seen(), json!([[["LeaderUnknown", format!("{}/towline", shop.name)]], {"api": null}]));
}

#[test]
fn an_operator_with_no_lease_is_not_called_dead() {
    let (shop, mut unelected, mut endpoint) = with_api(&["--leader-elect=false"]);
    assert_eq!(leadership(&view(&shop)), json!([[["LeaderUnknown", null]], {"api": null}]));
    unelected.stop();

    // Nor by the Lease that an earlier one has left, once it has written a status.
    Operator::start(&shop, &["--lease-duration=2s"]).stop();
    let _unelected = Operator::start(&shop, &["--leader-elect=false"]);
    let expected = json!([[["LeaderUnknown", format!("{}/towline", shop.name)]], {"api": null}]);
    endpoint.set(false);
    wait_for("a ping after the Lease has run out", || {
        shop.towline(&["ping", "api"]).output().unwrap();
        Some(leadership(&view(&shop))).filter(|found| *found == expected).ok_or_else(|| text(&shop))
    });
}

/// It has a cluster of its own, because every `status` reads the Lease towline/towline.
#[test]
fn the_unlabelled_lease_of_an_older_release_is_not_called_dead() {
    let cluster = Cluster::with_chart();
    let shop = Namespace::within(&cluster);
    let home = Namespace { cluster: &cluster, name: RELEASE.into() };
    shop.resource(API, "https://example.com", json!({}));
    let renew_at = |time: String| {
        let spec =
            json!({"holderIdentity": "old", "acquireTime": time, "renewTime": time, "leaseDurationSeconds": 600});
        home.apply("lease/towline", json!({"spec": spec}));
    };
    renew_at(format!("{:.6}", Timestamp::now()));
    assert_eq!(leadership(&view(&shop)), json!([[], {"api": null}]));
    renew_at("2020-01-01T00:00:00.000000Z".into());
    assert_eq!(leadership(&view(&shop)), json!([[["LeaderUnknown", "towline/towline"]], {"api": null}]));
}

#[test]
fn a_dead_shard_makes_only_its_own_resources_stale_and_only_until_another_monitor_has_them() {
    let shop = Namespace::new();
    let endpoint = Switch::on();
    allow(&shop, (RELEASE, RELEASE), "coordination.k8s.io", &["leases"], &["get", "update"]);
    let others = ["--watch-label-selector=towline.dev/shard notin (a,b)", "--monitor-lease-name=towline-monitor"];
    let mut main = Operator::start(&shop, &others);
    let own = ["--controllers=monitor", "--watch-label-selector=towline.dev/shard=a", "--monitor-lease-name=shard-a"];
    let mut shard = Operator::start(&shop, &own);
    for object in [API, "connection/sharded"] {
        shop.resource(object, &endpoint.url(), json!({}));
        shop.is_up(object);
    }
    shop.patch("connection/sharded", json!({"metadata": {"labels": {"towline.dev/shard": "a"}}}));
    leadership_becomes(&shop, json!([[], {"api": false, "sharded": false}]));

    shard.stop();
    let lease = format!("{}/shard-a", shop.name);
    leadership_becomes(&shop, json!([[["NoLeader", lease]], {"api": false, "sharded": true}]));

    main.stop();
    let _unsharded = Operator::start(&shop, &[]);
    leadership_becomes(&shop, json!([[], {"api": false, "sharded": false}]));
    assert_eq!(shop.list("lease").len(), 3);
}

#[test]
fn a_scaler_that_does_not_lead_is_named_and_makes_no_status_stale() {
    let (shop, _monitor, _endpoint) = with_api(&["--controllers=monitor", "--monitor-lease-name=towline-monitor"]);
    assert_eq!(leadership(&view(&shop)), json!([[], {"api": false}]));
    Operator::start(&shop, &["--controllers=scaler"]).stop();
    assert_eq!(leadership(&view(&shop)), json!([[["NoLeader", format!("{}/towline", shop.name)]], {"api": false}]));
    assert!(text(&shop).contains("=false, nothing is stopped or restored\n"));
}
