//! From specs and Secrets to status.

use std::{
    io::Write,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::SeqCst},
    },
    time::Duration,
};

use jiff::civil::DateTime;
use serde_json::{Value, json};

use super::*;
use crate::support::{
    MARK, PASSWORD, WRONG_PASSWORD, feed,
    namespace::{manifest, merged},
    postgres::Postgres,
    printed,
    scripted::{Scripted, read_request, reply},
    wait_for,
};

const ORDERS: &str = "datasource/orders";

#[test]
fn a_manual_ping_sets_the_state_at_once_in_either_direction() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let never = json!({"interval": "24h", "retryInterval": "24h", "failureThreshold": 1000, "successThreshold": 1000});
    shop.patch(API, json!({"spec": {"monitor": never}}));
    shop.is_up(API);
    for (request, on, state) in [("first", false, "Down"), ("second", true, "Up"), ("third", true, "Up")] {
        endpoint.set(on);
        shop.annotate(API, "ping-requested-at", request);
        assert_eq!(shop.becomes(API, "/status/lastHandledPingAt", request)["status"]["state"], state);
    }
}

#[test]
fn a_wrong_password_is_down_until_the_secret_is_corrected() {
    let (shop, postgres) = (Namespace::new(), Postgres::start());
    let _operator = Operator::start(&shop, &["--log-level=trace"]);
    let more = json!({"monitor": {"interval": "24h"}, "dependents": {"loginGracePeriod": "2s", "stopAfter": "1s"}});
    shop.resource(ORDERS, &postgres.url(), merged(shop.password("orders", WRONG_PASSWORD), more));
    shop.workload(WEB, 3, "orders");
    shop.turns(ORDERS, "Down", "LoginRejected");
    shop.stops(WEB, 3);
    assert_eq!(shop.get(ORDERS)["status"]["loginRejected"]["graceOver"], true);
    // One login, and one at the end of the grace period.
    assert_eq!(postgres.log().matches("password authentication failed").count(), 2);

    shop.password("orders", PASSWORD);
    assert_eq!(shop.is_up(ORDERS)["loginRejected"], Value::Null);
    shop.runs(WEB, 3);
}

/// When PostgreSQL rejected each login of the user, by its log.
fn rejected_logins(postgres: &Postgres, user: &str) -> Vec<DateTime> {
    let rejection = format!("password authentication failed for user \"{user}\"");
    let log = postgres.log();
    let lines = log.lines().filter(|line| line.contains(&rejection));
    lines.map(|line| line[.."2000-01-01 00:00:00.000".len()].parse().unwrap()).collect()
}

/// The grace period is the default. Between the two steps, each login is rejected more often than `failureThreshold`.
#[test]
fn a_password_rotated_in_two_steps_in_either_order_stops_nothing() {
    let (shop, postgres) = (Namespace::new(), Postgres::start());
    let _operator = Operator::start(&shop, &[]);
    let (users, new) = (["secret_first", "server_first"], "MARKED-new");
    let name = |user: &str| user.replace('_', "-");
    for user in users {
        postgres.sql(&format!("CREATE USER {user} PASSWORD '{PASSWORD}'"));
        let spec = json!({"url": postgres.url(), "username": user, "monitor": {"interval": "500ms"}});
        let spec = merged(shop.password(&name(user), PASSWORD), spec);
        shop.apply(&format!("datasource/{}", name(user)), json!({"spec": spec}));
        shop.is_up(&format!("datasource/{}", name(user)));
    }
    shop.workload(WEB, 3, "secret-first, server-first");

    shop.password("secret-first", new);
    postgres.sql(&format!("ALTER USER server_first PASSWORD '{new}'"));
    users.iter().for_each(|user| drop(shop.turns(&format!("datasource/{}", name(user)), "Down", "LoginRejected")));
    for user in users {
        wait_for("five rejected logins", || match rejected_logins(&postgres, user) {
            logins if logins.len() >= 5 => Ok(()),
            logins => Err(logins),
        });
        assert_eq!(shop.get(&format!("datasource/{}", name(user)))["status"]["loginRejected"]["graceOver"], false);
    }
    scaler_catches_up(&shop);
    postgres.sql(&format!("ALTER USER secret_first PASSWORD '{new}'"));
    shop.password("server-first", new);

    users.iter().for_each(|user| drop(shop.is_up(&format!("datasource/{}", name(user)))));
    shop.was_left_alone(WEB);
    // The pauses are 1, 1, 2 and 4 intervals.
    let logins = rejected_logins(&postgres, "secret_first");
    let seconds = logins[4].duration_since(logins[0]).as_secs_f64();
    assert!(seconds >= 3.5, "five logins in {seconds} s; at the interval they would take 2 s");
}

#[test]
fn a_missing_secret_or_key_is_unknown_and_heals() {
    let (shop, _operator, endpoint) = with_api(&[]);
    let from = |kind: &str, key: &str| json!({kind: {"name": "api", "key": key}});
    let env = json!([{"name": "PORT", "valueFrom": from("configMapKeyRef", "port")},
                     {"name": "PASSWORD", "valueFrom": from("secretKeyRef", "PASSWORD")}]);
    shop.resource(API, "http://app:$PASSWORD@127.0.0.1:$PORT", json!({"env": env, "monitor": {"interval": "24h"}}));
    shop.workload(WEB, 3, "api");
    let says = |text: &str| {
        shop.until(API, text, |found| found["status"]["conditions"][0]["message"].as_str().unwrap().contains(text));
        assert_eq!(shop.turns(API, "Unknown", "MissingVariable")["conditions"][0]["status"], "Unknown");
    };
    says("spec.env[0].valueFrom: ConfigMap \"api\" was not found");
    shop.apply("configmap/api", json!({"data": {"port": endpoint.port.to_string()}}));
    says("spec.env[1].valueFrom: Secret \"api\" was not found");
    shop.apply("secret/api", json!({"stringData": {"other": PASSWORD}}));
    says("has no key \"PASSWORD\"");
    shop.password("api", PASSWORD);
    shop.is_up(API);
    shop.delete("secret/api");
    says("Secret \"api\" was not found");
    shop.was_left_alone(WEB);
}

#[test]
fn kubectl_refuses_what_the_schema_can_tell_and_echoes_no_password() {
    let shop = Namespace::new();
    let url = "https://example.com";
    for (spec, expected) in [
        (json!({}), "spec.url: Required value"),
        (json!({"url": "app/MARKED@example.com"}), "must start with a scheme"),
        (json!({"url": url, "timeout": "5"}), "spec.timeout"),
        (json!({"url": url, "monitor": {"interval": "10ms"}}), "must be from 100ms"),
        (json!({"url": url, "monitor": {"failureThreshold": 0}}), "spec.monitor.failureThreshold"),
        (json!({"url": url, "pasword": "x"}), "unknown field \"spec.pasword\""),
        (json!({"url": url, "dependents": {"ignoreReasons": ["Slow"]}}), "Unsupported value"),
        (
            json!({"url": url, "env": [{"name": "A", "value": MARK, "valueFrom": {"secretKeyRef": {"name": "a", "key": "b"}}}]}),
            "not both",
        ),
    ] {
        let output =
            feed(shop.tool("kubectl").args(["apply", "-f", "-"]), manifest(API, json!({"spec": spec})).to_string());
        let printed = printed(&output);
        assert!(!output.status.success() && printed.contains(expected) && !printed.contains(MARK), "{printed}");
    }
    let stored = shop.apply(API, json!({"spec": {"url": url}}));
    assert_eq!(stored["spec"]["monitor"]["interval"], "10s");
    assert_eq!(stored["spec"]["dependents"]["loginGracePeriod"], "5m");
    assert_eq!(shop.get(API)["status"]["observedGeneration"], -1);
}

#[test]
fn any_other_bad_spec_is_stalled_names_its_field_and_harms_no_other() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    shop.workload("deployment/other", 1, "bad");
    for (spec, expected) in [
        (json!({"url": "htps://app:MARKED@example.com"}), "spec.url: the scheme htps is unknown; did you mean http"),
        (json!({"url": "postgres://example.com/db"}), "belongs in a Datasource"),
        (
            json!({"url": endpoint.url(), "warnings": {"slowerThan": "99999999h"}}),
            "spec.warnings.slowerThan: must be at most",
        ),
    ] {
        shop.apply("connection/bad", json!({"spec": spec}));
        let conditions = &shop.turns("connection/bad", "Unknown", "InvalidSpec")["conditions"];
        assert_eq!((&conditions[0]["status"], &conditions[1]["type"]), (&json!("False"), &json!("Stalled")));
        assert!(conditions[1]["message"].as_str().unwrap().contains(expected), "{conditions}");
    }
    endpoint.set(false);
    shop.is_refused(API);
    shop.was_left_alone("deployment/other");
}

#[test]
fn a_slow_endpoint_is_degraded_but_up() {
    let (shop, operator, _endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"warnings": {"slowerThan": "1ns"}}}));
    assert_eq!(shop.becomes(API, "/status/conditions/1/reason", "Slow")["status"]["state"], "Up");
    shop.event(API, "Slow", "warnings.slowerThan");
    assert_eq!(operator.metric("towline_connection_degraded", &[("reason", "Slow")]), Some(1.0));
    assert!(operator.metric("towline_socket_warnings_total", &[]) >= Some(1.0));

    shop.patch(API, json!({"spec": {"warnings": {"ignoreSocket": true}}}));
    shop.becomes(API, "/status/conditions/1", Value::Null);
    shop.event(API, "WarningCleared", "Slow");
}

#[test]
fn pings_to_one_host_wait_their_turn_and_waiting_is_no_failure() {
    let (in_flight, most) = (Arc::new(AtomicUsize::new(0)), Arc::new(AtomicUsize::new(0)));
    let seen = most.clone();
    let server = Scripted::start(move |mut socket| {
        read_request(&mut socket)?;
        seen.fetch_max(in_flight.fetch_add(1, SeqCst) + 1, SeqCst);
        std::thread::sleep(Duration::from_millis(500));
        in_flight.fetch_sub(1, SeqCst);
        socket.write_all(reply(200, "", "").as_bytes())
    });
    let shop = Namespace::new();
    let operator = Operator::start(&shop, &["--max-pings-per-host=2"]);
    // A round takes 6 s, which is more than both time-outs together.
    for i in 0..24 {
        let more = json!({"connectTimeout": "2s", "timeout": "3s"});
        shop.resource(&format!("connection/c{i}"), &format!("http://127.0.0.1:{}", server.port), more);
    }
    operator.pings("c23", 2);
    assert_eq!(operator.metric("towline_pings_total", &[("result", "failure")]), Some(0.0));
    assert_eq!(most.load(SeqCst), 2);
}

#[test]
fn the_log_can_be_json_and_sigterm_is_a_clean_stop() {
    let (shop, mut operator, _endpoint) = with_api(&["--log-format=json"]);
    wait_for("the log", || operator.log().find("Reachable").ok_or(()));
    assert_eq!(operator.get("/healthz"), "ok\n");
    assert_eq!(operator.stop(), Some(0));
    let lines: Vec<Value> = operator.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(lines.iter().any(|line| line["name"] == "api" && line["reason"] == "Reachable" && line["level"] == "INFO"));
    assert_eq!(shop.get("lease/towline")["spec"]["holderIdentity"], Value::Null);
}
