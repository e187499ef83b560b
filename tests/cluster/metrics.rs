//! What `/metrics` says, and for how long.

use std::{collections::BTreeSet, fs, process::Command};

use regex::Regex;
use serde_json::json;

use super::*;
use crate::support::{certs, nginx, repository, run};

#[test]
fn a_resource_has_its_series_and_they_go_with_it() {
    let (shop, nginx) = (Namespace::new(), nginx::secure(&certs::good(), ""));
    let operator = Operator::start(&shop, &[]);
    let endpoint = format!("https://localhost:{}", nginx.port);
    shop.resource(API, &format!("{endpoint}/?token=MARKED"), json!({"tls": {"ca": certs::ca()}}));
    shop.is_up(API);

    let own = [("kind", "Connection"), ("namespace", &shop.name), ("name", "api")];
    let value = |name, more: &[(&str, &str)]| operator.metric(name, &[&own, more].concat()).unwrap_or_default();
    assert_eq!(value("towline_connection_up", &[]), 1.0);
    assert_eq!(value("towline_connection_info", &[("scheme", "https"), ("endpoint", &endpoint), ("state", "Up")]), 1.0);
    for (name, more) in [
        ("towline_pings_total", &[("result", "success")][..]),
        ("towline_ping_phase_seconds", &[("phase", "tls")]),
        ("towline_ping_seconds_total", &[]),
        ("towline_socket_bytes_total", &[("direction", "sent")]),
        ("towline_socket_bytes_total", &[("direction", "received")]),
        ("towline_socket_throughput_bytes_per_second", &[]),
        ("towline_tls_expiry_timestamp_seconds", &[]),
    ] {
        assert!(value(name, more) > 0.0, "{name} {more:?}");
    }
    let of_all = ["towline_ping_duration_seconds_count", "towline_ping_lag_seconds_count", "towline_leader"];
    for name in of_all.into_iter().chain(["towline_build_info", "process_resident_memory_bytes"]) {
        assert!(operator.metric(name, &[]) > Some(0.0), "{name}");
    }
    assert!(operator.get("/metrics").matches(",name=\"api\"").count() <= 20);

    shop.delete(API);
    operator.metric_becomes("towline_connection_info", &[], None);
    let text = operator.get("/metrics");
    assert!(!text.contains(&format!("namespace=\"{}\"", shop.name)), "{text}");
}

#[test]
fn an_outage_shows_what_is_down_why_and_what_it_holds() {
    let (shop, operator, mut endpoint) = in_outage(&["--histogram-per-resource"]);
    let web = [("kind", "Deployment"), ("name", "web")];
    operator.metric_becomes("towline_workload_stopped", &web, Some(1.0));
    assert_eq!(operator.metric("towline_workload_dependency", &[("dependency_name", "api")]), Some(1.0));
    assert_eq!(operator.metric("towline_connection_up", &[("name", "api")]), Some(0.0));
    assert_eq!(operator.metric("towline_connection_reason", &[("reason", "ConnectionRefused")]), Some(1.0));
    assert!(operator.metric("towline_ping_duration_seconds_count", &[("name", "api")]) >= Some(4.0));

    endpoint.set(true);
    operator.metric_becomes("towline_workload_stopped", &web, Some(0.0));
    for operation in ["stop", "restore"] {
        operator.metric_becomes("towline_scale_operations_total", &[("operation", operation)], Some(1.0));
    }
    shop.delete(WEB);
    operator.metric_becomes("towline_workload_stopped", &[], None);
}

fn families(text: &str) -> BTreeSet<&str> {
    text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect()
}

#[test]
fn a_scrape_is_compressed_only_when_that_is_asked_for() {
    let (_shop, operator, _endpoint) = with_api(&[]);
    let scrape = |more: &[&str]| {
        let url = format!("http://127.0.0.1:{}/metrics", operator.port);
        run(Command::new("curl").args(["-qsSfi", "--noproxy", "*", &url]).args(more))
    };
    let (plain, compressed) = (scrape(&[]), scrape(&["--compressed"]));
    assert!(!plain.contains("content-encoding") && compressed.contains("content-encoding: gzip"), "{compressed}");
    assert!(families(&plain).contains("towline_socket_warnings_total"));
    assert_eq!(families(&compressed), families(&plain));
}

#[test]
fn with_only_the_alerts_series_none_that_they_read_is_lost() {
    let rules = fs::read_to_string(repository("charts/towline/files/alerts.yaml")).unwrap();
    let read: BTreeSet<_> = Regex::new(r"towline_\w+").unwrap().find_iter(&rules).map(|name| name.as_str()).collect();
    let scrape = |arguments| {
        let (shop, operator, _endpoint) = in_outage(arguments);
        let secure = nginx::secure(&certs::good(), "");
        let folder = format!("dir://{}", std::env::temp_dir().display());
        let full = json!({"warnings": {"slowerThan": "1ns"}});
        shop.resource("connection/folder", &folder, full);
        shop.resource(
            "connection/tls",
            &format!("https://localhost:{}", secure.port),
            json!({"tls": {"ca": certs::ca()}}),
        );
        shop.is_up("connection/folder");
        shop.is_up("connection/tls");
        operator.metric_becomes("towline_workload_stopped", &[], Some(1.0));
        operator.get("/metrics")
    };
    let roots = format!("--file-roots={}", std::env::temp_dir().display());
    let (all_flags, few_flags) = ([roots.as_str()], [roots.as_str(), "--alert-metrics-only"]);
    let (all, few) = (scrape(&all_flags), scrape(&few_flags));
    let (all, few) = (families(&all), families(&few));
    assert_eq!(all.intersection(&read).collect::<Vec<_>>(), few.intersection(&read).collect::<Vec<_>>());
    let operators_own = ["towline_pings_overdue_total", "towline_pings_preempted_total"];
    let subjects = ["connection", "workload", "pings", "socket", "tls", "filesystem"];
    for name in few.iter().filter(|name| subjects.contains(&name.split('_').nth(1).unwrap())) {
        assert!(read.contains(name) || operators_own.contains(name), "no alert reads {name}");
    }
    assert!(!few.contains("towline_ping_duration_seconds") && !few.contains("towline_ping_phase_seconds"));
}
