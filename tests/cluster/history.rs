//! `status.history` and `towline history`.

use serde_json::Value;

use super::*;
use crate::support::{namespace::merged, run, server::Server, wait_for};

#[test]
fn an_outage_is_kept_through_a_restart_with_what_it_stopped() {
    let (shop, mut operator, mut endpoint) = with_api(&[]);
    assert_eq!(run(&mut shop.towline(&["history", "api"])), "It has had no outage.\n");
    shop.workload(WEB, 3, "api");
    shop.workload("cronjob/report", 1, "api");
    shop.workload("deployment/idle", 0, "api");
    shop.resource("connection/off", &endpoint.url(), json!({"enabled": false}));
    shop.workload("deployment/other", 1, "off");
    shop.stops("deployment/other", 1);

    endpoint.set(false);
    let open = shop.becomes(API, "/status/history/0/stopped", 2)["status"]["history"][0].take();
    assert_eq!((&open["reason"], &open["end"]), (&json!("ConnectionRefused"), &Value::Null));
    let text = run(&mut shop.towline(&["history", "api"]));
    let lines: Vec<Vec<_>> = text.lines().map(|line| line.split_whitespace().collect()).collect();
    assert_eq!(lines[0], ["START", "LASTED", "RESOURCE", "REASON", "STOPPED"]);
    assert_eq!(lines[1][4..], ["so", "far", "connection/api", "ConnectionRefused", "2"]);

    operator.stop();
    endpoint.set(true);
    operator.start();
    shop.runs(WEB, 3);
    let history = shop.is_up(API)["history"].take();
    assert_eq!(history, json!([merged(open, json!({"end": history[0]["end"].as_str().unwrap()}))]));

    let rows: Value = serde_json::from_str(&run(&mut shop.towline(&["history", "-o", "json"]))).unwrap();
    let row = |name: &str| rows.as_array().unwrap().iter().find(|row| row["name"] == name).unwrap();
    let known = json!({"kind": "Connection", "namespace": shop.name, "name": "api", "state": "Down",
                       "durationSeconds": row("api")["durationSeconds"].as_u64().unwrap()});
    assert_eq!(*row("api"), merged(history[0].clone(), known));
    assert_eq!((&row("off")["state"], &row("off")["end"]), (&json!("Disabled"), &Value::Null));
}

#[test]
fn it_is_bounded_and_costs_no_write_of_its_own() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"monitor": {"successThreshold": 1}}}));
    shop.is_up(API);
    // The audit log would also count the writes that met a conflict, which are more on a busy machine.
    let mut watching = Server::new();
    let mut kubectl = shop.tool("kubectl");
    kubectl.args(["get", API, "--watch", "-o", r#"jsonpath={.status}{"\n"}"#]);
    watching.launch_with_no_port(kubectl);
    let statuses = || watching.log().lines().flat_map(serde_json::from_str).collect::<Vec<Value>>();
    wait_for("the watch to begin", || statuses().pop().ok_or_else(|| watching.log()));

    for _ in 0..12 {
        endpoint.set(false);
        drained_becomes(&shop, "True", "");
        endpoint.set(true);
        shop.is_up(API);
    }
    let last = shop.is_up(API);
    assert_eq!(last["history"].as_array().unwrap().len(), 10);

    wait_for("the watch to catch up", || statuses().contains(&last).then_some(()).ok_or_else(|| watching.log()));
    let mut statuses = statuses();
    assert!(statuses.len() > 24, "{statuses:?}");
    statuses.iter_mut().for_each(|status| drop(status["history"].take()));
    for pair in statuses.windows(2) {
        assert_ne!(pair[0], pair[1], "a write changed nothing but the history");
    }
}
