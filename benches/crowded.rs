//! What 5,000 Connections that hang in one namespace cost the pings of another.

use std::net::TcpListener;

use jiff::Timestamp;
use serde_json::json;

use crate::{
    fleet,
    measure::{self, figure, in_parallel, seconds_until, target, until},
    support::{cluster::Cluster, namespace::Namespace, scripted::Switch},
};

const HANGING: usize = 5000;
const OTHERS: usize = 500;
/// At 16 pings each, these are enough to take all 4,096 turns.
const PORTS: usize = 320;

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let fleet = fleet::logging_each_ping(&cluster);
    fleet.grow(0, OTHERS);
    let mut endpoint = Switch::on();
    fleet.create(&fleet.shop, "connection/dying", json!({"spec": {"url": endpoint.url()}}));
    let mut arrivals = fleet.arrivals();
    let mut latest = |what: &str| {
        let windows = [(); 3].map(|()| {
            measure::window(&fleet.operator, 2);
            arrivals.lateness()
        });
        let pings: usize = windows.iter().map(|window| window.0.len()).sum();
        let runs = windows.map(|window| window.percentile(100) * 1e3);
        figure(&format!("{what}: the latest of {pings} pings is late by"), "ms", runs);
        runs
    };
    latest("Alone");

    // The kernel takes each connection, and nobody reads it.
    let listeners: Vec<_> = (0..PORTS).map(|_| TcpListener::bind("127.0.0.1:0").unwrap()).collect();
    let crowded = Namespace::within(&cluster);
    in_parallel(0..HANGING, |i| {
        let url = format!("http://{}", listeners[i % PORTS].local_addr().unwrap());
        let spec = json!({"url": url, "connectTimeout": "10m", "timeout": "10m"});
        fleet.create(&crowded, &format!("connection/h{i}"), json!({"spec": spec}));
    });
    until("every turn to be taken", || fleet.count("towline_pings_preempted_total", &[]) > 0);
    let runs = latest("From when 5,000 that hang are created");
    target("each under 1 s", runs.iter().all(|late| *late < 1e3));

    let runs = [(); 3].map(|()| {
        endpoint.set(true);
        fleet.shop.is_up("connection/dying");
        fleet.operator.pings("dying", 1);
        let began = Timestamp::now();
        endpoint.set(false);
        seconds_until(began, || fleet.shop.get("connection/dying")["status"]["state"] == "Down")
    });
    figure("Refused to Down, beside them", "s", runs);
    println!("  pings that gave up their turn: {}", fleet.count("towline_pings_preempted_total", &[]));
}
