//! The fault is the endpoint's, and not towline's.

use std::ops::Range;

use serde_json::json;

use super::*;
use crate::{api::State, simulation::pings::Trouble};

/// `web` depends on `db`, which is a Service.
fn behind_a_service() -> World {
    running(Chart::default(), vec![served("db")], vec![deployment("db", &[]), deployment("web", &["db"])])
}

/// The hosts `h0`, `h1`, ... outside the cluster and the Services `s0`, `s1`, ..., each with one dependent.
fn fleet(outside: usize, services: usize) -> World {
    let mut endpoints: Vec<_> = (0..outside).map(|i| Endpoint::new(&format!("h{i}"))).collect();
    endpoints.extend((0..services).map(|i| served(&format!("s{i}"))));
    let mut applications: Vec<_> = (0..services).map(|i| deployment(&format!("s{i}"), &[])).collect();
    for Endpoint { id, .. } in &endpoints {
        applications.push(deployment(&format!("on-{}", id.name), &[&id.name]));
    }
    running(Chart::default(), endpoints, applications)
}

impl World {
    fn set_hosts(&mut self, hosts: Range<usize>, reason: Option<Reason>) {
        hosts.for_each(|i| self.set_broken(&connection(&format!("h{i}")), reason));
    }

    fn held_by_brake(&self) -> usize {
        self.endpoints.keys().filter(|id| self.status(&id.name).held_by_brake).count()
    }
}

#[test]
fn silent_dns_or_dropped_packets_to_a_ready_service_are_unknown() {
    for trouble in [Trouble::SilentDns, Trouble::NoPathToServices] {
        let mut world = behind_a_service();
        world.inject(Fault::OwnTrouble(trouble.clone(), seconds(600)));
        world.run_for(seconds(590));
        assert_eq!((world.reason("db"), world.stopped().len()), (Reason::LocalFault, 0), "{trouble:?}");
        world.says_why("web", "LocalFault", "towline's own", "db", "LocalFault");
    }
}

#[test]
fn services_that_lose_their_pods_are_down_however_many_they_are_and_whatever_dns_does() {
    for trouble in [None, Some(Trouble::SilentDns), Some(Trouble::NoPathToServices)] {
        let mut world = fleet(0, 6);
        trouble.iter().cloned().for_each(|trouble| world.inject(Fault::OwnTrouble(trouble, seconds(600))));
        (0..6).for_each(|i| world.inject(Fault::Rescale(id(&format!("s{i}")), 0)));
        world.run_for(seconds(if trouble.is_some() { 30 } else { 21 }));
        assert_eq!(world.stopped().len(), 6, "{trouble:?}");
    }
}

#[test]
fn one_dead_host_of_many_stops_the_dependents_of_all_its_30_resources() {
    let mut world = fleet(10, 0);
    for i in 0..30 {
        let name = format!("r{i}");
        world.add_endpoint(Endpoint { host: "one".into(), ..Endpoint::new(&name) });
        world.add_application(deployment(&name, &[&name]));
    }
    world.run_for(seconds(30));
    (0..30).for_each(|i| world.outage(&format!("r{i}"), seconds(600)));
    world.run_for(seconds(21));
    assert_eq!((world.stopped().len(), world.held_by_brake()), (30, 0));
}

#[test]
fn the_brake_engages_for_any_reason_on_the_path_that_fails() {
    for reason in [Reason::ConnectionRefused, Reason::BadResponse, Reason::Timeout, Reason::LoginRejected] {
        let mut world = fleet(10, 12);
        world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(reason), seconds(100)));
        world.run_for(seconds(40));
        assert_eq!(world.held_by_brake(), 10, "{reason}");
        world.says_why("on-h0", "LocalFault", "is engaged", "h0", "LocalFault");

        // The other path is still judged.
        world.outage("s0", seconds(30));
        world.run_for(seconds(200));
        assert_eq!(world.stopped(), ["on-s0"], "{reason}");
        world.check_restored();
    }
}

#[test]
fn a_ping_that_times_out_just_after_towlines_network_is_back_stops_nothing() {
    for failure_threshold in [1, 3] {
        for length in 1..30 {
            let slow = |name| Endpoint { spec: json!({"monitor": {"interval": "1h"}}), ..Endpoint::new(name) };
            let spec = json!({"monitor": {"failureThreshold": failure_threshold}, "dependents": {"stopAfter": "0s"}});
            let endpoints = vec![Endpoint { spec, ..Endpoint::new("db") }, slow("x"), slow("y"), slow("z")];
            let mut world = running(Chart::default(), endpoints, vec![deployment("web", &["db"])]);
            world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(Reason::Timeout), seconds(length)));
            world.run_for(seconds(90));
            assert!(world.stopped().is_empty(), "{length} s, with a threshold of {failure_threshold}");
        }
    }
}

#[test]
fn nor_does_a_network_that_works_for_a_moment_between_two_pings() {
    [Reason::Timeout, Reason::BadResponse].into_iter().for_each(comes_back_and_then_fails_with);
}

fn comes_back_and_then_fails_with(reason: Reason) {
    let slow = |name| Endpoint { spec: json!({"monitor": {"interval": "1h"}}), ..Endpoint::new(name) };
    let endpoints = vec![Endpoint::new("db"), slow("x"), slow("y"), slow("z")];
    let mut world = running(Chart::default(), endpoints, vec![deployment("web", &["db"])]);
    // The second ping times out after 11 s, and the third begins a second later.
    world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(Reason::Timeout), seconds(600)));
    world.run_to_failed_ping("db");
    world.run_for(seconds(10));
    world.network.troubles.clear();
    world.run_for(Duration::from_millis(1500));
    world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(reason), seconds(60)));
    world.run_for(seconds(90));
    assert!(world.stopped().is_empty());
}

#[test]
fn a_ping_that_is_under_way_as_the_brake_lets_go_is_not_down() {
    for length in 40..60 {
        let quick = |name| Endpoint { spec: json!({"monitor": {"interval": "1s"}}), ..Endpoint::new(name) };
        let spec = json!({"monitor": {"failureThreshold": 1}, "dependents": {"stopAfter": "0s"}});
        let endpoints = vec![Endpoint { spec, ..Endpoint::new("db") }, quick("h0"), quick("h1"), quick("h2")];
        let mut world = running(Chart::default(), endpoints, vec![deployment("web", &["db"])]);
        world.set_hosts(0..3, Some(Reason::ConnectionRefused));
        world.set_broken(&connection("db"), Some(Reason::Timeout));
        world.run_for(seconds(length));
        assert!(world.status("db").held_by_brake);

        world.set_hosts(0..3, None);
        world.set_broken(&connection("db"), None);
        for _ in 0..200 {
            world.run_for(Duration::from_millis(50));
            assert_ne!(world.status("db").state, Some(State::Down), "{length} s");
        }
    }
}

#[test]
fn with_60_of_100_hosts_failing_it_stays_engaged_until_most_of_them_recover() {
    let mut world = fleet(100, 0);
    world.set_hosts(0..60, Some(Reason::ConnectionRefused));
    world.run_for(seconds(90));
    assert_eq!((world.held_by_brake(), world.stopped().len()), (60, 0));

    // Now fewer than half of all hosts fail.
    world.set_hosts(0..20, None);
    world.run_for(seconds(75));
    assert_eq!((world.held_by_brake(), world.stopped().len()), (40, 0));

    world.set_hosts(20..45, None);
    world.run_for(seconds(30));
    assert_eq!((world.held_by_brake(), world.stopped().len()), (0, 15));
    assert_eq!(world.status("h59").state, Some(State::Down));
}

#[test]
fn a_new_process_asks_again_and_only_other_hosts_successes_let_a_failure_through() {
    for (recovered, still_held) in [(0..1, 5), (0..3, 0)] {
        let mut world = fleet(8, 0);
        world.set_hosts(0..6, Some(Reason::ConnectionRefused));
        world.run_for(seconds(60));
        world.set_hosts(recovered.clone(), None);
        world.run_for(seconds(15));
        assert_eq!(world.held_by_brake(), 6 - recovered.len());
        world.inject(Fault::KillOperator(seconds(5)));
        world.run_for(seconds(60));
        assert_eq!((world.held_by_brake(), world.stopped().len()), (still_held, 6 - recovered.len() - still_held));
    }
}

#[test]
fn hosts_that_are_all_disabled_and_enabled_again_are_held_again() {
    let mut world = fleet(5, 0);
    world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(Reason::ConnectionRefused), seconds(300)));
    world.run_for(seconds(30));
    (0..5).for_each(|i| world.inject(Fault::Disable(connection(&format!("h{i}")), seconds(60 + i * 10))));
    world.run_for(seconds(200));
    assert_eq!(world.held_by_brake(), 5);
}

#[test]
fn a_host_that_has_worked_beside_retired_ones_is_down_when_it_dies_unless_its_success_was_luck() {
    let mut world = fleet(12, 0);
    world.set_hosts(0..7, Some(Reason::ConnectionRefused));
    world.run_for(seconds(70));
    world.set_hosts(7..8, Some(Reason::ConnectionRefused));
    world.run_for(seconds(25));
    assert_eq!((world.held_by_brake(), world.stopped()), (7, vec!["on-h7"]));

    world.set_hosts(0..1, None);
    world.run_for(seconds(11));
    world.set_hosts(0..1, Some(Reason::ConnectionRefused));
    world.run_for(seconds(60));
    assert_eq!((world.held_by_brake(), world.stopped()), (7, vec!["on-h7"]));
}

#[test]
fn a_stop_that_waits_is_held_when_the_others_fail_and_is_made_at_once_when_they_recover() {
    let mut world = fleet(6, 0);
    world.edit_spec(&connection("h0"), "/dependents/stopAfter", json!("60s"));
    world.set_hosts(0..1, Some(Reason::ConnectionRefused));
    world.run_to_failed_ping("h0");
    let began = world.now().wall;
    world.run_for(seconds(58));
    world.set_hosts(1..6, Some(Reason::ConnectionRefused));
    world.run_for(seconds(30));
    world.inject(Fault::KillOperator(seconds(1)));
    world.run_for(seconds(30));
    assert_eq!((world.held_by_brake(), world.stopped().len()), (6, 0));

    world.set_hosts(1..6, None);
    world.run_for(seconds(15));
    assert_eq!(world.stopped(), ["on-h0"]);
    assert!(world.status("h0").outage.as_ref().unwrap().since.0 <= began);
}

#[test]
fn asking_a_witness_never_repeats_a_rejected_login() {
    let mut world = fleet(6, 0);
    world.add_endpoint(Endpoint { spec: json!({"monitor": {"interval": "1h"}}), ..Endpoint::new("locked") });
    world.run_for(seconds(5));
    world.set_broken(&connection("locked"), Some(Reason::LoginRejected));
    world.set_hosts(0..6, Some(Reason::ConnectionRefused));
    world.run_for(seconds(60));
    world.set_hosts(0..1, None);
    world.run_for(seconds(200));
    assert!(world.held_by_brake() >= 5);
    let logins = world.tally.failed_pings.iter().filter(|(_, id)| id.name == "locked").count();
    assert_eq!(logins, 1);
}

#[test]
fn a_forced_ping_overrules_the_brake_for_one_resource_and_a_plain_one_does_not() {
    let mut world = fleet(6, 0);
    world.set_hosts(0..6, Some(Reason::ConnectionRefused));
    world.run_for(seconds(30));
    world.request_ping("h0", false);
    world.request_ping("h1", true);
    world.run_for(seconds(1));
    assert_eq!(world.stopped(), ["on-h1"]);
    world.inject(Fault::KillOperator(seconds(1)));
    world.run_for(seconds(60));
    assert_eq!((world.reason("h1"), world.held_by_brake()), (Reason::ConnectionRefused, 5));
}

#[test]
fn a_second_opinion_spares_a_workload_whose_pod_gets_through_and_no_other() {
    let chart = Chart { second_opinion: true, ..Chart::default() };
    let mut world = running(chart, vec![Endpoint::new("db")], vec![deployment("web", &["db"])]);
    world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(Reason::Timeout), seconds(300)));
    world.run_for(seconds(290));
    assert_eq!((world.reason("db"), world.stopped().len()), (Reason::Timeout, 0));
    world.says_why("web", "ReachableFromPod", "its Pod web-0 gets through", "db", "ReachableFromPod");

    world.run_for(seconds(60));
    world.outage("db", seconds(600));
    world.run_for(seconds(22));
    assert_eq!(world.stopped(), ["web"]);

    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(2));
    assert_eq!(world.stopped(), ["web", "new"]);
    assert!(world.tally.events.iter().any(|(id, event)| id.name == "new" && event.reason == "NoSecondOpinion"));
}
