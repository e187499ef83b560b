//! Two replicas, one leader.

use std::time::Instant;

use rustix::process::Signal;

use super::*;
use crate::support::{cluster::RELEASE, operator::allow_lease, relay::Relay, wait_for};

fn leads(operator: &Operator, leads: bool) {
    operator.metric_becomes("towline_leader", &[], Some(f64::from(u8::from(leads))));
}

#[test]
fn only_the_leader_pings_and_sigterm_hands_over_without_waiting_for_the_lease() {
    let (shop, mut first, mut endpoint) = with_api(&["--lease-duration=1h"]);
    let second = Operator::start(&shop, &["--lease-duration=1h"]);
    first.pings("api", 5);
    leads(&second, false);
    assert_eq!(second.metric("towline_pings_total", &[]), None);

    let began = Instant::now();
    assert_eq!(first.stop(), Some(0));
    leads(&second, true);
    println!("the hand-over took {:?}", began.elapsed());
    endpoint.set(false);
    shop.is_refused(API);
}

#[test]
fn a_leader_that_is_frozen_past_its_lease_does_no_harm_when_it_wakes() {
    let (shop, first, mut endpoint) = in_outage(&[]);
    let second = Operator::start(&shop, &[]);
    first.signal(Signal::STOP);
    let began = Instant::now();
    leads(&second, true);
    println!("the fail-over took {:?}", began.elapsed());

    // The frozen one still believes that the endpoint is Down, and wakes to a running dependent.
    endpoint.set(true);
    shop.runs(WEB, 3);
    shop.start_pods_until(WEB, |found| found["status"]["readyReplicas"] == 3);
    shop.until(API, "to say that all is back", |found| {
        found["status"]["dependents"]["stopped"] == 0 && found["status"]["progress"].is_null()
    });
    shop.event(WEB, "Restored", "");
    records::go_away(&shop);
    let writes = shop.writes();
    first.signal(Signal::CONT);
    leads(&first, false);
    first.metric_becomes("towline_pings_total", &[], None);
    second.pings("api", 10);
    let changes = |writes: Vec<String>| writes.into_iter().filter(|path| path != "events").collect::<Vec<_>>();
    assert_eq!(changes(shop.writes()), changes(writes));
    leads(&second, true);
}

#[test]
fn a_leader_that_is_cut_off_stops_before_another_starts() {
    let (shop, second, _endpoint) = with_api(&[]);
    drop(second);
    let relay = Relay::to(shop.cluster.port);
    let own = ["--watch-namespaces", &shop.name, "--lease-namespace", &shop.name, "--lease-duration=9s"];
    let first = Operator::of(shop.cluster, RELEASE, relay.port, &own);
    leads(&first, true);
    let second = Operator::start(&shop, &[]);

    relay.set_cut(true);
    leads(&second, true);
    assert_eq!(first.metric("towline_leader", &[]), Some(0.0));
    wait_for("it to be unready", || first.get("/readyz").find("waiting for the Lease").ok_or(()));
    relay.set_cut(false);
    first.wait_until_ready();
    assert_eq!(first.metric("towline_pings_total", &[]), None);
}

#[test]
fn two_shards_ping_each_resource_once_and_one_moves_between_them_with_no_change_of_state() {
    let (shop, endpoint, mut dead) = (Namespace::new(), Switch::on(), Switch::off());
    let shards = ["a", "b"].map(|shard| {
        let (selector, lease) = (format!("towline.dev/shard={shard}"), format!("towline-shard-{shard}"));
        allow_lease(&shop, &lease);
        Operator::start(&shop, &["--watch-label-selector", &selector, "--monitor-lease-name", &lease])
    });
    let assign = |object, shard| shop.patch(object, json!({"metadata": {"labels": {"towline.dev/shard": shard}}}));
    for (object, url, shard) in [(API, dead.url(), "b"), ("connection/fine", endpoint.url(), "a")] {
        shop.resource(object, &url, json!({}));
        assign(object, shard);
    }
    shop.workload(WEB, 3, "api");
    shop.stops(WEB, 3);
    shop.is_up("connection/fine");
    let pinging = |name| shards.each_ref().map(|s| s.metric("towline_pings_total", &[("name", name)]).is_some());
    assert_eq!([pinging("fine"), pinging("api")], [[true, false], [false, true]]);
    assert_eq!(shards.each_ref().map(|s| s.metric("towline_leader", &[("lease", "towline")])), [Some(1.0), Some(0.0)]);

    let status = drained_becomes(&shop, "True", "")["status"].clone();
    assign(API, "a");
    shards[0].pings("api", 5);
    assert_eq!(pinging("api"), [true, false]);
    assert_eq!(shop.get(API)["status"], status);
    shop.stops(WEB, 3);
    dead.set(true);
    shop.runs(WEB, 3);
}
