//! For a host that is a Service, its EndpointSlices are a second observer.

use super::{fleet::*, *};
use crate::support::black_hole::BlackHole;

#[test]
fn a_time_out_on_the_way_to_ready_endpoints_stops_nothing_until_they_go_or_a_ping_is_forced() {
    let mut fleet = Fleet::empty(&["--stop-after=0s"]);
    for i in fleet.add_services(2) {
        fleet.shop.patch(&connection(i), json!({"spec": {"connectTimeout": "1s"}}));
    }
    fleet.are_up(0..2);
    let _black_hole = BlackHole::at("127.0.0.3", fleet.endpoint.port);
    fleet.set_addresses(0..2, &["127.0.0.3"]);
    for i in 0..2 {
        let status = fleet.shop.turns(&connection(i), "Unknown", "LocalFault");
        assert!(status["conditions"][0]["message"].as_str().unwrap().contains("has ready endpoints"), "{status}");
        is_held_back(&fleet.shop, &fleet.operator, &dependent(i), "LocalFault");
    }

    fleet.set_ready(0, false);
    fleet.ping_fails(1, &["--force"]);
    fleet.are_stopped(0..2);
    for i in 0..2 {
        fleet.shop.turns(&connection(i), "Down", "Timeout");
    }
}

#[test]
fn a_service_that_loses_its_pods_stops_its_dependents_though_the_brake_is_engaged() {
    let mut fleet = Fleet::empty(&[]);
    fleet.add_services(6);
    fleet.endpoint.set(false);
    fleet.are_held_by_the_brake(0..6);

    fleet.set_ready(0, false);
    fleet.are_stopped(0..1);
    fleet.are_held_by_the_brake(1..6);
    fleet.were_left_alone(1..6);
}

#[test]
fn services_that_all_lose_their_pods_at_once_do_not_engage_the_brake() {
    let mut fleet = Fleet::empty(&[]);
    for i in fleet.add_services(6) {
        fleet.set_ready(i, false);
    }
    fleet.endpoint.set(false);
    fleet.are_stopped(0..6);
    fleet.brake_becomes(false);
}

/// One Service that is Up, and would not be pinged again for a day.
fn seldom_pinged() -> Fleet {
    let mut fleet = Fleet::empty(&[]);
    fleet.add_services(1);
    let spec = json!({"connectTimeout": "10m", "monitor": {"interval": "24h"}});
    fleet.shop.patch(&connection(0), json!({"spec": spec}));
    fleet.are_up(0..1);
    fleet
}

#[test]
fn a_service_is_pinged_when_its_endpoints_go_or_return_and_waits_little_to_connect_meanwhile() {
    let fleet = seldom_pinged();
    let _black_hole = BlackHole::at("127.0.0.3", fleet.endpoint.port);
    fleet.set_addresses(0..1, &["127.0.0.3"]);
    fleet.set_ready(0, false);
    let status = fleet.shop.turns(&connection(0), "Down", "Timeout");
    assert!(status["conditions"][0]["message"].as_str().unwrap().contains("no ready endpoint"), "{status}");

    fleet.set_addresses(0..1, WORKS);
    fleet.set_ready(0, true);
    fleet.are_up(0..1);
}

#[test]
fn endpoints_that_flap_cause_few_pings_and_no_change_of_state() {
    let fleet = seldom_pinged();
    let pings = || fleet.operator.metric("towline_pings_total", &[]).unwrap();
    let (before, since) = (pings(), fleet.shop.is_up(&connection(0))["since"].clone());
    for flip in 0..60 {
        fleet.set_ready(0, flip % 2 == 1);
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert!((1.0..=12.0).contains(&(pings() - before)), "{} pings", pings() - before);
    assert_eq!(fleet.shop.is_up(&connection(0))["since"], since);
    fleet.were_left_alone(0..1);
}
