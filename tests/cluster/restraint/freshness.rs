//! The last word of a monitor that has died stops nothing new.

use rustix::process::Signal;

use super::*;
use crate::support::operator::allow_lease;

const NEW: &str = "deployment/new";

/// `monitor` pings the Connection in one process, and `scaler` acts in another.
fn dead_monitors_down_stops_nothing_new(shop: &Namespace<'_>, scaler: &Operator, mut monitor: Operator) {
    let mut endpoint = Switch::off();
    shop.resource(API, &endpoint.url(), json!({}));
    shop.patch(API, json!({"metadata": {"labels": {"towline.dev/shard": "a"}}}));
    shop.workload(WEB, 3, "api");
    shop.stops(WEB, 3);
    // While it lives, its word stops a workload that comes in mid-outage.
    shop.workload("deployment/late", 1, "api");
    shop.stops("deployment/late", 1);

    monitor.stop_signal = Signal::KILL;
    monitor.stop();
    let its_lease = shop.get(API)["status"]["outage"]["monitor"]["lease"].take();
    if let Some((_, lease)) = its_lease.as_str().and_then(|lease| lease.split_once('/')) {
        shop.until(&format!("lease/{lease}"), "to run out", has_run_out);
    }
    shop.workload(NEW, 2, "api");
    assert_eq!(shop.event(NEW, "StaleStatus", "no longer the leader")["type"], "Warning");
    is_held_back(shop, scaler, NEW, "StaleStatus");
    shop.stops(WEB, 3);

    monitor.start();
    shop.stops(NEW, 2);
    endpoint.set(true);
    shop.runs(WEB, 3);
    shop.runs(NEW, 2);
}

fn has_run_out(lease: &Value) -> bool {
    let renewed: Timestamp = lease["spec"]["renewTime"].as_str().unwrap().parse().unwrap();
    Timestamp::now().duration_since(renewed).as_secs() > lease["spec"]["leaseDurationSeconds"].as_i64().unwrap()
}

#[test]
fn a_dead_shards_down_stops_nothing_new() {
    let shop = Namespace::new();
    allow_lease(&shop, "towline-shard-a");
    let main =
        Operator::start(&shop, &["--watch-label-selector=!towline.dev/shard", "--monitor-lease-name=towline-monitor"]);
    let arguments = [
        "--controllers=monitor",
        "--watch-label-selector=towline.dev/shard=a",
        "--monitor-lease-name=towline-shard-a",
        "--lease-duration=3s",
    ];
    dead_monitors_down_stops_nothing_new(&shop, &main, Operator::start(&shop, &arguments));
}

#[test]
fn the_down_of_a_dead_monitor_with_no_lease_stops_nothing_new() {
    let shop = Namespace::new();
    let scaler = Operator::start(&shop, &["--controllers=scaler"]);
    let monitor = Operator::start(&shop, &["--controllers=monitor", "--leader-elect=false"]);
    dead_monitors_down_stops_nothing_new(&shop, &scaler, monitor);
}

#[test]
fn that_is_so_too_if_the_scaler_has_no_lease_either() {
    let shop = Namespace::new();
    let scaler = Operator::start(&shop, &["--controllers=scaler", "--leader-elect=false"]);
    let monitor = Operator::start(&shop, &["--controllers=monitor", "--leader-elect=false"]);
    dead_monitors_down_stops_nothing_new(&shop, &scaler, monitor);
}

#[test]
fn a_new_leader_pings_before_it_stops_more_however_long_the_interval() {
    let shop = Namespace::new();
    let mut operator = Operator::start(&shop, &["--stop-after=0s"]);
    let mut endpoints = [Switch::off(), Switch::off()];
    for (name, endpoint) in ["healed", "broken"].into_iter().zip(&endpoints) {
        shop.resource(&format!("connection/{name}"), &endpoint.url(), json!({"monitor": {"interval": "24h"}}));
        shop.is_refused(&format!("connection/{name}"));
    }
    operator.stop();
    endpoints[0].set(true);
    shop.workload("deployment/healed", 1, "healed");
    shop.workload("deployment/broken", 1, "broken");

    operator.start();
    shop.stops("deployment/broken", 1);
    shop.is_up("connection/healed");
    shop.was_left_alone("deployment/healed");
}
