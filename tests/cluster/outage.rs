//! An endpoint dies, its workloads go to zero, and they come back.

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::support::{PASSWORD, nginx, postgres::Postgres, run};

#[test]
fn a_datasource_takes_its_deployment_from_3_to_0_and_back() {
    let (shop, mut postgres) = (Namespace::new(), Postgres::start());
    let _operator = Operator::start(&shop, &[]);
    shop.resource("datasource/orders", &postgres.url(), shop.password("orders", PASSWORD));
    shop.workload(WEB, 3, "orders");
    let status = shop.is_up("datasource/orders");
    assert_eq!(status["endpoint"], format!("postgres://127.0.0.1:{}/orders", postgres.port));

    postgres.stop();
    let stopped = shop.stops(WEB, 3);
    assert_eq!(stopped["metadata"]["annotations"]["towline.dev/stopped-by"], "datasource/orders");
    shop.is_refused("datasource/orders");
    let dependents = json!({"count": 1, "stopped": 1, "replicas": 3, "names": ["deployment/web"]});
    shop.becomes("datasource/orders", "/status/dependents", dependents);
    shop.event(WEB, "Stopped", "Scaled from 3 to 0, because datasource/orders is Down (");
    shop.event("datasource/orders", "ConnectionRefused", "Down: ");
    let table = run(shop.tool("kubectl").args(["get", "towline"]).env("KUBECACHEDIR", postgres.path("kubectl")));
    let words: Vec<_> = table.split_whitespace().collect();
    assert_eq!(words[..8], ["NAME", "ENDPOINT", "STATE", "REASON", "DEPENDENTS", "STOPPED", "SINCE", "DRY-RUN"]);
    assert_eq!(words[10..14], ["Down", "ConnectionRefused", "1", "1"]);

    postgres.start();
    shop.runs(WEB, 3);
    shop.event(WEB, "Restored", "back to 3");
    shop.becomes("datasource/orders", "/status/dependents/stopped", 0);
}

#[test]
fn a_connection_stops_and_restores_each_kind_of_workload_but_raises_only_what_it_lowered() {
    let (shop, mut nginx) = (Namespace::new(), nginx::plain(""));
    let _operator = Operator::start(&shop, &[]);
    shop.resource(API, &format!("http://127.0.0.1:{}", nginx.port), json!({}));
    let running = [(WEB, 3), ("statefulset/web", 2), ("cronjob/web", 1)];
    let idle = ["deployment/idle", "statefulset/idle", "cronjob/idle"];
    running.iter().for_each(|(object, count)| shop.workload(object, *count, "connection/api"));
    idle.iter().for_each(|object| shop.workload(object, 0, "api"));
    shop.is_up(API);
    let mut job = shop.get("cronjob/web")["spec"].clone();

    nginx.stop();
    running.iter().for_each(|(object, count)| drop(shop.stops(object, *count)));
    job["suspend"] = true.into();
    assert_eq!(shop.get("cronjob/web")["spec"], job);

    nginx.start();
    running.iter().for_each(|(object, count)| drop(shop.runs(object, *count)));
    idle.iter().for_each(|object| shop.was_left_alone(object));
}

#[test]
fn with_two_dependencies_down_it_is_restored_only_after_both() {
    let (shop, _operator, mut api) = in_outage(&[]);
    let mut mail = Switch::off();
    shop.resource("connection/mail", &mail.url(), json!({}));
    shop.annotate(WEB, "depends-on", "api, mail");
    let hint = "/metadata/annotations/towline.dev~1stopped-by";
    shop.becomes(WEB, hint, "connection/api, connection/mail");

    api.set(true);
    assert_eq!(shop.becomes(WEB, hint, "connection/mail")["spec"]["replicas"], 0);
    mail.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn disabling_stops_the_pings_and_the_dependents() {
    let (shop, operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    shop.patch(API, json!({"spec": {"enabled": false}}));
    let status = shop.turns(API, "Disabled", "Disabled");
    assert_eq!(status["conditions"].as_array().unwrap().len(), 1, "Ready must be absent: {status}");
    shop.stops(WEB, 3);
    let pings = operator.metric("towline_pings_total", &[("name", "api")]);
    scaler_catches_up(&shop);
    assert_eq!(operator.metric("towline_pings_total", &[("name", "api")]), pings);
    assert_eq!(operator.metric("towline_connection_up", &[("name", "api")]), None);

    shop.patch(API, json!({"spec": {"enabled": true, "monitor": {"interval": "24h"}}}));
    shop.runs(WEB, 3);
}

#[test]
fn unknown_neither_stops_nor_releases() {
    let (shop, _operator, mut endpoint) = in_outage(&[]);
    shop.patch(API, json!({"spec": {"envFrom": [{"secretRef": {"name": "later"}}]}}));
    shop.turns(API, "Unknown", "MissingVariable");
    endpoint.set(true);
    shop.workload("deployment/new", 2, "api");
    scaler_catches_up(&shop);
    shop.stops(WEB, 3);
    shop.was_left_alone("deployment/new");

    shop.password("later", PASSWORD);
    shop.runs(WEB, 3);
}

#[test]
fn a_restart_in_mid_outage_writes_nothing_and_loses_nothing() {
    let (shop, mut operator, mut endpoint) = in_outage(&["--lease-duration=3s"]);
    let status = shop.becomes(API, "/status/dependents/stopped", 1)["status"].clone();
    shop.event(WEB, "Stopped", "");
    let writes = shop.writes();

    operator.stop_signal = Signal::KILL;
    operator.stop();
    operator.start();
    operator.pings("api", 10);
    assert_eq!(shop.get(API)["status"], status);
    assert_eq!(shop.writes(), writes);

    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn a_down_that_ended_while_no_operator_ran_stops_nothing() {
    let (shop, mut operator, mut endpoint) = in_outage(&[]);
    assert_eq!(operator.stop(), Some(0));
    endpoint.set(true);
    shop.workload("deployment/new", 2, "api");
    operator.start();
    shop.runs(WEB, 3);
    shop.was_left_alone("deployment/new");
}

#[test]
fn neither_a_steady_state_nor_a_steady_outage_makes_writes() {
    let (shop, operator, _endpoint) = in_outage(&[]);
    let healthy = Switch::on();
    shop.resource("connection/healthy", &healthy.url(), json!({}));
    shop.workload("deployment/fine", 1, "healthy");
    shop.becomes("connection/healthy", "/status/dependents/count", 1);
    shop.becomes(API, "/status/dependents/stopped", 1);
    shop.event("connection/healthy", "Reachable", "");
    operator.pings("api", 3);

    let writes = shop.writes();
    operator.pings("api", 15);
    assert_eq!(shop.writes(), writes);
}

#[test]
fn restores_are_paced() {
    let (shop, _operator, mut endpoint) = with_api(&["--restore-rate=2"]);
    let names: Vec<_> = (0..5).map(|i| format!("deployment/web-{i}")).collect();
    names.iter().for_each(|name| shop.workload(name, 1, "api"));
    endpoint.set(false);
    names.iter().for_each(|name| drop(shop.stops(name, 1)));

    let recovered = Timestamp::now();
    endpoint.set(true);
    names.iter().for_each(|name| drop(shop.runs(name, 1)));

    // The API server's times leave out how long the recovery took to notice, and how slowly this test polls.
    let mut restores: Vec<_> = names.iter().map(|name| shop.first_write_after(name, recovered)).collect();
    restores.sort();
    let seconds: Vec<_> = restores.iter().map(|time| time.duration_since(restores[0]).as_secs_f64()).collect();
    // They are sent half a second apart, and on a busy machine one may take as long again to arrive.
    assert!(seconds[4] >= 1.5, "five restores at two a second came at {seconds:?}");
    assert!(seconds.windows(3).all(|three| three[2] - three[0] >= 0.5), "three restores came at once: {seconds:?}");
}
