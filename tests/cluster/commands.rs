//! The commands that talk to a cluster.

use serde_json::{Value, json};

use super::*;
use crate::support::{MARK, printed, run, server::Server, wait_for};

#[test]
fn status_shows_what_is_down_first_and_what_it_holds() {
    let (shop, _operator, _endpoint) = in_outage(&[]);
    let healthy = Switch::on();
    shop.resource("connection/a-fine-one", &healthy.url(), json!({}));
    shop.workload("cronjob/report", 1, "a-fine-one");
    shop.annotate(WEB, "depends-on", "api, a-fine-one");
    shop.is_up("connection/a-fine-one");

    let text = run(&mut shop.towline(&["status"]));
    let lines: Vec<_> = text.lines().map(str::trim).collect();
    assert!(lines[0].starts_with("Down     connection/api  http://127.0.0.1:"), "{text}");
    assert!(lines[1].starts_with("ConnectionRefused: "), "{text}");
    assert_eq!(lines[2], "└─ deployment/web  stopped, 3 saved");
    assert!(lines[3].starts_with("Up       connection/a-fine-one"), "{text}");
    let why = "(DependencyNotUp): connection/api is Down (ConnectionRefused)";
    assert_eq!(lines[4], format!("├─ deployment/web  stopped by connection/api, 3 saved {why}"));
    assert_eq!(lines[5..], ["└─ cronjob/report  scheduled"]);

    let view: Value = serde_json::from_str(&run(&mut shop.towline(&["status", "-A", "-o", "json"]))).unwrap();
    let api = view["resources"].as_array().unwrap().iter().find(|found| found["namespace"] == *shop.name).unwrap();
    let web = json!({"kind": "Deployment", "namespace": shop.name, "name": "web", "stopped": true, "replicas": 3,
                     "stoppedBy": ["connection/api"], "phase": "Stopped",
                     "why": {"reason": "DependencyNotUp", "message": "connection/api is Down (ConnectionRefused)"}});
    assert_eq!((&api["reason"], &api["dependents"]), (&json!("ConnectionRefused"), &json!([web])));
}

#[test]
fn status_watch_shows_a_change_as_it_comes() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    let mut watching = Server::new();
    watching.launch_with_no_port(shop.towline(&["status", "--watch"]));
    let shows = |text| wait_for(text, || watching.log().find(text).ok_or_else(|| watching.log()));
    shows("deployment/web  stopped, 3 saved");
    endpoint.set(true);
    shows("deployment/web  3 replicas");
    assert_eq!(watching.stop(), Some(0));
}

#[test]
fn ping_waits_for_the_answer_and_enable_and_disable_are_the_switch() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"monitor": {"interval": "24h"}}}));
    shop.workload(WEB, 3, "api");
    let ends = |arguments: &[&str], code, text: &str| {
        let output = shop.towline(arguments).output().unwrap();
        let printed = printed(&output);
        assert!(output.status.code() == Some(code) && printed.contains(text) && !printed.contains(MARK), "{printed}");
    };
    ends(&["ping", "api"], 0, "answered in");
    endpoint.set(false);
    ends(&["ping", "conn/api", "-o", "json"], 1, "\"reason\": \"ConnectionRefused\"");
    endpoint.set(true);
    ends(&["ping", "api"], 0, "Up ");
    shop.runs(WEB, 3);

    ends(&["disable", "api"], 0, "connection/api disabled");
    shop.stops(WEB, 3);
    ends(&["disable", "api"], 0, "was already disabled");
    ends(&["ping", "api"], 1, "Disabled");
    ends(&["enable", "api"], 0, "connection/api enabled");
    shop.runs(WEB, 3);

    ends(&["ping", "apu"], 1, "did you mean api?");
    ends(&["ping", "https://app:MARKED@example.com"], 2, "use `towline check`");
    drop(operator);
    ends(&["ping", "api", "--timeout=300ms"], 1, "is the operator running");
}

#[test]
fn it_is_a_kubectl_plugin_and_takes_flags_before_its_command() {
    let (shop, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_towline"), folder.path().join("kubectl-towline")).unwrap();
    let kubectl = |arguments: &[&str]| run(shop.cluster.tool("kubectl").env("PATH", folder.path()).args(arguments));
    let said = kubectl(&["towline", "-n", &shop.name, "--context=throw-away", "status"]);
    assert!(said.contains(&format!("no Connection or Datasource in the namespace {}", shop.name)), "{said}");
    assert!(kubectl(&["towline", "status", "--help"]).contains("Usage: kubectl towline status"));
}
