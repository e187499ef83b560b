//! When most hosts on a network path fail together, the fault is probably towline's own, and nothing is stopped.

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
};

use rustix::process::{Resource, Rlimit, prlimit};

use super::{fleet::*, *};
use crate::support::{
    PASSWORD,
    scripted::{Scripted, reply},
    wait_for,
};

#[test]
fn dns_failing_for_30_hosts_at_once_engages_the_brake_and_stops_nothing() {
    let mut fleet = Fleet::of(30, &[]);
    fleet.set_addresses(0..30, NO_SUCH_NAME);
    fleet.are_held_by_the_brake(0..30);

    // It still holds after a restart, when no host has been seen Up by this process.
    fleet.operator.stop();
    fleet.operator.start();
    fleet.brake_becomes(true);
    fleet.operator.pings("c0", 5);

    fleet.set_addresses(0..30, WORKS);
    fleet.are_up(0..30);
    fleet.brake_becomes(false);
    nothing_was_stopped(&fleet.shop);
}

#[test]
fn twenty_hosts_that_refuse_at_once_engage_it_and_only_a_forced_ping_overrules_it() {
    let mut fleet = Fleet::of(20, &[]);
    fleet.endpoint.set(false);
    fleet.are_held_by_the_brake(0..20);
    fleet.shop.event(&dependent(0), "LocalFault", "is engaged");
    is_held_back(&fleet.shop, &fleet.operator, &dependent(0), "LocalFault");
    assert!(fleet.ping_fails(0, &[]).contains("LocalFault"));
    nothing_was_stopped(&fleet.shop);

    assert!(fleet.ping_fails(0, &["--force"]).contains("ConnectionRefused"));
    fleet.are_stopped(0..1);
    fleet.operator.pings("c0", 2);
    fleet.shop.is_refused(&connection(0));
    fleet.are_held_by_the_brake(1..20);

    // The overruling ends with that outage.
    fleet.endpoint.set(true);
    fleet.are_up(0..20);
    fleet.shop.runs(&dependent(0), 1);
    fleet.endpoint.set(false);
    fleet.are_held_by_the_brake(0..20);
    fleet.were_left_alone(1..20);
}

#[test]
fn ten_outside_hosts_that_fail_beside_ten_services_engage_it_for_their_path_alone() {
    let mut fleet = Fleet::of(10, &[]);
    fleet.add_services(10);
    fleet.set_addresses(0..10, REFUSES);
    fleet.are_held_by_the_brake(0..10);

    fleet.set_addresses(10..11, REFUSES);
    fleet.are_stopped(10..11);
    fleet.are_held_by_the_brake(0..10);
    fleet.were_left_alone(0..10);
}

#[test]
fn with_60_of_100_hosts_failing_it_stays_engaged_until_most_of_those_recover() {
    let mut fleet = Fleet::empty(&[]);
    fleet.add_outside_hosts(100, "5s");
    fleet.set_addresses(0..60, NO_SUCH_NAME);
    fleet.are_held_by_the_brake(0..60);
    // That is 70 s, and more than twice the time within which failures begin together.
    fleet.operator.pings("c0", 14);
    fleet.are_held_by_the_brake(0..60);
    nothing_was_stopped(&fleet.shop);

    fleet.set_addresses(0..55, WORKS);
    fleet.are_stopped(55..60);
    fleet.brake_becomes(false);
    fleet.were_left_alone(0..55);
}

#[test]
fn it_never_repeats_a_rejected_login() {
    let is_rotated = Arc::new(AtomicBool::new(false));
    let rejections = Arc::new(AtomicUsize::new(0));
    let (server, _) = Scripted::http({
        let is_rotated = is_rotated.clone();
        let rejections = rejections.clone();
        move |_| {
            if !is_rotated.load(SeqCst) {
                return reply(200, "", "");
            }
            rejections.fetch_add(1, SeqCst);
            reply(401, "", "")
        }
    });
    // Only the first host pings by itself, so the brake must ask all the others.
    let mut fleet = Fleet::of(1, &[]);
    fleet.add_outside_hosts(5, "1h");
    fleet.dns.set("witness.test", WORKS);
    let more = merged(fleet.shop.password("witness", PASSWORD), json!({"monitor": {"interval": "1h"}}));
    fleet.shop.resource("connection/witness", &format!("http://app:$PASSWORD@witness.test.:{}", server.port), more);
    fleet.shop.is_up("connection/witness");

    is_rotated.store(true, SeqCst);
    fleet.set_addresses(0..6, REFUSES);
    fleet.are_held_by_the_brake(0..6);
    wait_for("the witness to be asked", || if rejections.load(SeqCst) > 0 { Ok(()) } else { Err(()) });
    fleet.operator.pings("c0", 8);

    // The first recovery has every host that the brake holds pinged again.
    fleet.set_addresses(0..6, WORKS);
    fleet.are_up(0..6);
    fleet.operator.pings("c0", 2);
    assert_eq!(rejections.load(SeqCst), 1);
    nothing_was_stopped(&fleet.shop);
}

#[test]
fn one_host_of_many_that_dies_stops_its_dependents() {
    let mut fleet = Fleet::of(1, &[]);
    fleet.add_outside_hosts(40, "1h");
    fleet.set_addresses(0..1, REFUSES);
    fleet.are_stopped(0..1);
    fleet.shop.is_refused(&connection(0));
    assert_eq!(fleet.operator.metric("towline_brake_engaged", &[]), Some(0.0));
    fleet.were_left_alone(1..41);
}

#[test]
fn one_host_with_30_connections_failing_stops_all_their_dependents() {
    let mut fleet = Fleet::empty(&[]);
    fleet.add(vec!["one.test".to_owned(); 30], "1s");
    fleet.add_outside_hosts(4, "1s");
    fleet.set_addresses(0..30, NO_SUCH_NAME);
    fleet.are_stopped(0..30);
    fleet.shop.turns(&connection(0), "Down", "DnsFailed");
    assert_eq!(fleet.operator.metric("towline_brake_engaged", &[]), Some(0.0));
    fleet.were_left_alone(30..34);
}

#[test]
fn four_names_for_one_server_count_once_by_their_canonical_name_or_by_their_address_and_port() {
    for scheme in ["http", "tcp"] {
        let fleet = Fleet::of(2, &[]);
        let mut server = Switch::on();
        fleet.dns.set("db.test", WORKS);
        for i in 2..6 {
            let name = format!("team-{i}.test");
            if scheme == "http" {
                fleet.dns.add_alias(&name, "db.test")
            } else {
                fleet.dns.set(&name, WORKS)
            }
            fleet.shop.resource(&connection(i), &format!("{scheme}://{name}.:{}", server.port), json!({}));
            fleet.shop.workload(&dependent(i), 1, &format!("c{i}"));
        }
        fleet.are_up(2..6);
        server.set(false);
        fleet.are_stopped(2..6);
        assert_eq!(fleet.shop.is_refused(&connection(2))["history"][0]["reason"], "ConnectionRefused");
    }
}

#[test]
fn a_host_that_is_disabled_moved_or_deleted_has_not_recovered() {
    let mut fleet = Fleet::of(7, &[]);
    fleet.endpoint.set(false);
    fleet.are_held_by_the_brake(0..7);
    for i in [3, 4] {
        fleet.shop.patch(&connection(i), json!({"spec": {"enabled": false}}));
    }
    fleet.shop.patch(&connection(5), json!({"spec": {"url": "http://elsewhere.test."}}));
    fleet.shop.delete(&connection(6));
    fleet.are_stopped(3..5);
    fleet.operator.pings("c0", 6);
    fleet.are_held_by_the_brake(0..3);

    // Three hosts are too few to engage it, and are no reason to let go either.
    fleet.operator.stop();
    fleet.operator.start();
    fleet.operator.pings("c0", 6);
    fleet.are_held_by_the_brake(0..3);
    fleet.were_left_alone(0..3);
}

#[test]
fn a_stop_that_waits_is_held_once_the_others_fail_and_its_outage_keeps_its_start() {
    let fleet = Fleet::of(6, &[]);
    fleet.shop.patch(&connection(0), json!({"spec": {"dependents": {"stopAfter": "30s"}}}));
    fleet.are_up(0..1);
    fleet.set_addresses(0..1, REFUSES);
    let began = outage_began(&fleet.shop, &connection(0));
    fleet.set_addresses(1..6, REFUSES);
    fleet.are_held_by_the_brake(0..6);
    wait_for("the wait to be over", || (Timestamp::now().duration_since(began).as_secs() > 32).then_some(()).ok_or(()));
    nothing_was_stopped(&fleet.shop);

    // The second host was never Down, and has failed all this time.
    let let_through_after = Timestamp::now();
    fleet.set_addresses(2..6, WORKS);
    fleet.are_stopped(0..2);
    assert_eq!(outage_began(&fleet.shop, &connection(0)), began);
    let start = fleet.shop.is_refused(&connection(1))["history"][0]["start"].take();
    assert!(start.as_str().unwrap().parse::<Timestamp>().unwrap() < let_through_after, "{start}");
    assert!(outage_began(&fleet.shop, &connection(1)) < let_through_after);
}

#[test]
fn recoveries_before_a_restart_are_not_forgotten() {
    let mut fleet = Fleet::of(8, &[]);
    fleet.set_addresses(0..6, REFUSES);
    fleet.are_held_by_the_brake(0..6);
    fleet.set_addresses(0..3, WORKS);
    fleet.are_up(0..3);
    fleet.are_held_by_the_brake(3..6);
    fleet.operator.stop();
    fleet.operator.start();
    fleet.set_addresses(3..4, WORKS);
    fleet.are_stopped(4..6);
    fleet.brake_becomes(false);
}

#[test]
fn hosts_that_one_namespace_has_retired_do_not_hide_anothers_outage() {
    let blog = Namespace::new();
    let fleet = Fleet::of(7, &["--watch-namespaces", &blog.name]);
    for i in 0..5 {
        fleet.dns.set(&format!("blog-{i}.test"), WORKS);
        let url = format!("http://blog-{i}.test.:{}", fleet.endpoint.port);
        blog.resource(&format!("connection/b{i}"), &url, json!({"monitor": {"interval": "1s"}}));
        blog.is_up(&format!("connection/b{i}"));
    }
    blog.workload(WEB, 1, "b0");
    fleet.set_addresses(0..7, NO_SUCH_NAME);
    fleet.are_held_by_the_brake(0..7);
    fleet.operator.pings("b0", 33);

    fleet.dns.set("blog-0.test", REFUSES);
    blog.stops(WEB, 1);
    fleet.are_held_by_the_brake(0..7);
    assert!(!fleet.shop.writes().iter().any(|path| path.starts_with("cronjobs")));
}

#[test]
fn it_can_be_switched_off() {
    let fleet = Fleet::of(5, &["--brake=false"]);
    fleet.set_addresses(0..5, NO_SUCH_NAME);
    fleet.are_stopped(0..5);
}

#[test]
fn running_out_of_file_descriptors_stops_nothing() {
    let (shop, operator, _endpoint) = with_api(&["--log-level=debug"]);
    shop.workload(WEB, 3, "api");
    shop.becomes(API, "/status/dependents/count", 1);
    let none = Rlimit { current: Some(0), maximum: rustix::process::getrlimit(Resource::Nofile).maximum };
    let usual = prlimit(Some(operator.pid()), Resource::Nofile, none).unwrap();
    wait_for("ten pings to fail", || match operator.log().matches("reason=\"LocalFault\"").count() {
        10.. => Ok(()),
        _ => Err(operator.log()),
    });
    prlimit(Some(operator.pid()), Resource::Nofile, usual).unwrap();
    operator.pings("api", 3);
    shop.is_up(API);
    shop.was_left_alone(WEB);
    assert!(!operator.log().contains("Down"), "{}", operator.log());
}
