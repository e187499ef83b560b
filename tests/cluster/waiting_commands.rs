//! `disable` and `enable` with `--wait`, `-A` and `--endpoint`.

use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};

use super::{drained::slow_to_end, *};
use crate::support::{
    MARK,
    namespace::{merged, workload},
    printed, run,
};

#[track_caller]
fn fails(command: &mut Command, code: i32, expected: &[&str]) -> String {
    let output = command.output().unwrap();
    let said = printed(&output);
    assert!(output.status.code() == Some(code) && expected.iter().all(|text| said.contains(text)), "{said}");
    said
}

#[test]
fn one_command_takes_every_namespaces_resources_on_a_server_and_no_others() {
    let (shop, blog) = (Namespace::new(), Namespace::new());
    let (server, other) = (Switch::on(), Switch::on());
    let _operator = Operator::start(&shop, &["--watch-namespaces", &blog.name]);
    shop.resource("connection/other", &other.url(), json!({}));
    shop.is_up("connection/other");
    for namespace in [&shop, &blog] {
        namespace.resource(API, &server.url(), json!({}));
        namespace.workload(WEB, 2, "api");
        namespace.becomes(API, "/status/dependents/count", 1);
        namespace.is_up(API);
    }
    let endpoint = format!("--endpoint=127.0.0.1:{}", server.port);
    let said = run(&mut shop.towline(&["disable", "-A", &endpoint, "--reason=upgrade: to 18", "--wait"]));
    for namespace in [&shop, &blog] {
        assert!(namespace.list("pod").is_empty());
        for line in ["disabled", "is drained"] {
            assert!(said.contains(&format!("{}/connection/api {line}", namespace.name)), "{said}");
        }
    }
    assert_eq!(shop.get("connection/other")["spec"]["enabled"], true);

    let enable = ["enable", "-A", &endpoint];
    fails(shop.towline(&enable).arg("--wait=4s"), 1, &["is not ready:", "not ready after 4s", "it stays enabled"]);
    blog.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 2);
    shop.becomes(API, "/status/progress/starting", 1);
    fails(shop.towline(&enable).arg("--wait=1s"), 1, &["deployment/web is Starting (Starting): 0 of 2 Pods ready"]);
    shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 2);
    let rows: Value = serde_json::from_str(&run(shop.towline(&enable).args(["--wait", "-o=json"]))).unwrap();
    assert_eq!((&rows[0]["ready"], &rows[1]["ready"], &rows[2]), (&json!(true), &json!(true), &Value::Null));
    assert!(run(&mut shop.towline(&["history"])).contains("upgrade: to 18"));

    fails(
        &mut shop.towline(&["disable", "-A", "--endpoint=db.example.org"]),
        1,
        &["on db.example.org in any namespace"],
    );
    fails(&mut shop.towline(&["disable", "-A", "api"]), 2, &["cannot be used with"]);
    fails(&mut shop.towline(&["disable", "-A"]), 2, &["required arguments"]);
    fails(&mut shop.towline(&["disable", "api", "--wait=soon"]), 2, &["must be a duration"]);
    for bad in ["", "postgres://app:MARKED@db.example.com"] {
        assert!(!fails(&mut shop.towline(&["disable", "--endpoint", bad]), 2, &["write one host"]).contains(MARK));
    }
}

#[test]
fn it_lists_what_is_left_and_without_wait_it_warns_of_what_keeps_running() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    let opt_out = json!({"metadata": {"labels": {"towline.dev/managed": "false"}}});
    shop.apply("deployment/free", merged(workload("deployment/free", 1, "api"), opt_out));
    slow_to_end(&shop, WEB, 1, 3600);
    run(&mut shop.towline(&["disable", "api"]));
    drained_becomes(&shop, "False", "is terminating");
    let warned = fails(&mut shop.towline(&["disable", "api"]), 0, &["deployment/free keeps running", "opted out"]);
    assert!(!warned.contains("deployment/web"), "{warned}");

    let left = [
        "deployment/free is Running (DryRun)",
        "deployment/web is Stopping (Terminating)",
        "waiting for connection/api",
    ];
    fails(&mut shop.towline(&["disable", "api", "--wait=3s"]), 1, &left);
    let output = shop.towline(&["disable", "api", "--wait=1s", "-o=json"]).output().unwrap();
    let row: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&row["drained"], row["left"].as_array().unwrap().len()), (&json!(false), 2));
}

#[test]
fn ctrl_c_undoes_nothing_and_says_so() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    slow_to_end(&shop, WEB, 1, 3600);
    let command =
        shop.towline(&["disable", "api", "--wait"]).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    shop.stops(WEB, 1);
    kill_process(Pid::from_child(&command), Signal::INT).unwrap();
    let output = command.wait_with_output().unwrap();
    assert!(
        output.status.code() == Some(1) && printed(&output).contains("interrupted. Nothing is undone"),
        "{output:?}"
    );
    assert_eq!(shop.get(API)["spec"]["enabled"], false);
}

#[test]
fn with_no_operator_it_says_so_even_if_status_still_says_drained() {
    let (shop, mut operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 1, "api");
    run(&mut shop.towline(&["disable", "api", "--wait"]));
    operator.stop();
    for command in ["disable", "enable"] {
        fails(&mut shop.towline(&[command, "api", "--wait=1h"]), 1, &["no operator is running"]);
    }
}

#[test]
fn enable_waits_for_up_and_not_for_what_is_meant_to_stay_stopped() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.resource("connection/mail", "tcp://127.0.0.1:1", json!({"enabled": false}));
    shop.workload(WEB, 1, "api, mail");
    let by_hand = json!({"metadata": {"labels": {"towline.dev/autostart": "false"}}});
    shop.apply("deployment/by-hand", merged(workload("deployment/by-hand", 1, "api"), by_hand));
    run(&mut shop.towline(&["disable", "api", "--wait"]));
    endpoint.set(false);
    shop.patch(API, json!({"spec": {"enabled": true}}));
    shop.is_refused(API);
    fails(&mut shop.towline(&["enable", "api", "--wait=1s"]), 1, &["it is Down (ConnectionRefused)"]);
    endpoint.set(true);
    fails(&mut shop.towline(&["enable", "api", "--wait"]), 0, &["(StoppedByAnother)", "(AwaitingStart)"]);
}
