//! The outage has lasted.

use serde_json::json;

use super::*;
use crate::api::{FLAPPING, State, names::STOP_AFTER};

#[test]
fn a_blip_is_down_but_stops_none_of_200_dependents() {
    let mut world = with_dependents(200);
    world.set_broken(&connection("db"), Some(Reason::BadResponse));
    world.run_to_failed_ping("db");
    world.run_for(Duration::from_millis(2500));
    world.set_broken(&connection("db"), None);
    world.run_for(seconds(3));
    assert_eq!(world.status("db").state, Some(State::Down));
    world.says_why("web-0", "StopDelayed", "has not yet lasted 10s", "db", "StopDelayed");
    assert_eq!(world.status("db").stops.held_back[0].count, 200);
    world.run_for(seconds(60));
    assert!(world.stopped().is_empty());
    assert_eq!(world.status("db").stops, Default::default());
}

/// The whole seconds from the first failed ping to the stop.
fn seconds_to_stop(chart: Option<u64>, spec: serde_json::Value, own: Option<&str>, restart_after: Option<u64>) -> u64 {
    let mut web = deployment("web", &["db"]);
    web.more = json!({"metadata": {"annotations": {STOP_AFTER: own}}});
    let chart = Chart { stop_after: chart.map(seconds), ..Chart::default() };
    let mut world = running(chart, vec![Endpoint { spec, ..Endpoint::new("db") }], vec![web]);
    world.set_broken(&connection("db"), Some(Reason::ConnectionRefused));
    world.run_to_failed_ping("db");
    if let Some(delay) = restart_after {
        world.run_for(seconds(delay));
        world.inject(Fault::KillOperator(seconds(5)));
    }
    world.run_for(seconds(200));
    (world.tally.stops[0].0 - world.tally.failed_pings[0].0).as_secs()
}

#[test]
fn the_wait_is_the_workloads_then_the_resources_then_the_operators_then_at_most_one_interval() {
    let own = || json!({"dependents": {"stopAfter": "33s"}});
    assert_eq!(seconds_to_stop(Some(22), own(), Some("44s"), None), 44);
    assert_eq!(seconds_to_stop(Some(22), own(), None, None), 33);
    assert_eq!(seconds_to_stop(Some(22), json!({}), None, None), 22);
    assert_eq!(seconds_to_stop(None, json!({}), None, None), 10);
    assert_eq!(seconds_to_stop(None, json!({"monitor": {"interval": "1h"}}), None, None), 10);
    assert_eq!(seconds_to_stop(None, json!({"monitor": {"interval": "4s"}}), None, None), 4);
    assert_eq!(seconds_to_stop(None, own(), Some("0s"), None), 2, "it is Down after three pings");
}

#[test]
fn the_wait_goes_on_across_a_restart() {
    assert_eq!(seconds_to_stop(Some(60), json!({}), None, Some(30)), 60);
}

#[test]
fn an_endpoint_that_recovers_unseen_is_pinged_again_before_the_stop() {
    let spec = json!({"monitor": {"interval": "1h"}, "dependents": {"stopAfter": "1m"}});
    let mut world =
        running(Chart::default(), vec![Endpoint { spec, ..Endpoint::new("db") }], vec![deployment("web", &["db"])]);
    world.set_broken(&connection("db"), Some(Reason::ConnectionRefused));
    world.run_to_failed_ping("db");
    world.outage("db", seconds(59));
    world.run_for(seconds(70));
    assert!(world.stopped().is_empty());
    assert_eq!(world.reason("db"), Reason::Reachable);
}

#[test]
fn a_first_success_holds_back_the_stop_of_a_new_dependent() {
    let spec = json!({"monitor": {"successThreshold": 10}});
    let mut world =
        running(Chart::default(), vec![Endpoint { spec, ..Endpoint::new("db") }], vec![deployment("web", &["db"])]);
    world.outage("db", seconds(60));
    while world.status("db").outage.as_ref().is_none_or(|outage| !outage.recovering) {
        world.run_for(Duration::from_millis(100));
    }
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(4));
    world.says_why("new", "StopDelayed", "its last ping succeeded", "db", "StopDelayed");
    world.run_for(seconds(30));
    assert_eq!(world.stopped(), ["web"]);
}

#[test]
fn disabling_and_a_failed_manual_ping_stop_at_once() {
    let chart = Chart { stop_after: Some(seconds(3600)), ..Chart::default() };
    let endpoints = vec![Endpoint::new("db"), Endpoint::new("mail")];
    let mut world = running(chart, endpoints, vec![deployment("a", &["db"]), deployment("b", &["mail"])]);
    world.inject(Fault::Disable(connection("db"), seconds(60)));
    world.run_for(seconds(1));
    world.outage("mail", seconds(60));
    world.request_ping("mail", false);
    world.run_for(seconds(1));
    assert_eq!(world.stopped(), ["a", "b"]);
}

#[test]
fn an_outage_that_could_not_stop_a_workload_does_not_delay_its_restore() {
    let patient = Endpoint { spec: json!({"dependents": {"stopAfter": "1h"}}), ..Endpoint::new("mail") };
    let mut world =
        running(Chart::default(), vec![Endpoint::new("db"), patient], vec![deployment("web", &["db", "mail"])]);
    world.outage("mail", seconds(600));
    world.outage("db", seconds(40));
    world.run_for(seconds(55));
    assert_eq!((world.tally.stops.len(), world.tally.restores.len()), (1, 1));
}

#[test]
fn a_stop_after_that_is_no_duration_stops_nothing_until_it_is_corrected() {
    let mut world = with_dependents(1);
    let key = Key::Workload(id("web-0"));
    world.edit(&key, json!({"metadata": {"labels": {STOP_AFTER: "30"}}}));
    world.outage("db", seconds(600));
    world.run_for(seconds(120));
    assert!(world.stopped().is_empty());
    world.says_why("web-0", "InvalidSetting", "must be a duration with a unit", "db", "InvalidSetting");
    world.edit(&key, json!({"metadata": {"labels": {STOP_AFTER: "30s"}}}));
    world.run_for(seconds(1));
    assert_eq!(world.stopped(), ["web-0"]);
}

#[test]
fn the_stops_of_an_endpoint_that_buckles_under_its_clients_thin_out() {
    let mut world = with_dependents(1);
    let mut running_for = 0;
    for _ in 0..3600 {
        running_for = if world.workload(&id("web-0")).unwrap().replicas > 0 { running_for + 1 } else { 0 };
        world.set_broken(&connection("db"), (running_for > 3).then_some(Reason::BadResponse));
        world.run_for(seconds(1));
    }
    // From one stop to the next: 20 s to see the recovery and the next failure, and then the wait.
    let waits: Vec<_> =
        world.tally.stops.windows(2).map(|pair| (pair[1].0 - pair[0].0).as_secs_f64().round() - 20.0).collect();
    assert_eq!(waits[..9], [10.0, 10.0, 20.0, 40.0, 80.0, 160.0, 320.0, 600.0, 600.0]);
    assert!(world.status("db").condition(FLAPPING).is_some());

    world.set_broken(&connection("db"), None);
    world.run_for(seconds(620));
    assert!(world.status("db").condition(FLAPPING).is_none());
    let stops = world.tally.stops.len();
    world.outage("db", seconds(60));
    world.run_for(seconds(21));
    assert_eq!(world.tally.stops.len(), stops + 1);
}

#[test]
fn with_wait_for_first_success_an_edit_stops_nothing_until_it_has_worked() {
    let spec = json!({"dependents": {"waitForFirstSuccess": true}});
    let mut world =
        running(Chart::default(), vec![Endpoint { spec, ..Endpoint::new("db") }], vec![deployment("web", &["db"])]);
    let set_path = |world: &mut World, path: &str| {
        world.edit_spec(&connection("db"), "/http/path", path.into());
        world.run_for(seconds(60));
    };
    set_path(&mut world, "/helth");
    assert_eq!(world.reason("db"), Reason::BadResponse);
    world.says_why("web", "NeverSucceeded", "waitForFirstSuccess", "db", "NeverSucceeded");
    world.inject(Fault::KillOperator(seconds(1)));
    world.run_for(seconds(60));
    assert!(world.stopped().is_empty());

    // An edit of something that the ping does not use is no new configuration, even across a restart.
    set_path(&mut world, "/health");
    world.outage("db", seconds(600));
    world.inject(Fault::KillOperator(seconds(1)));
    world.edit(&Key::Resource(connection("db")), json!({"spec": {"description": "orders"}}));
    world.run_for(seconds(30));
    assert_eq!(world.stopped(), ["web"]);
}

#[test]
fn a_certificate_that_is_not_trusted_gets_the_grace_period() {
    let mut world = with_dependents(1);
    world.set_broken(&connection("db"), Some(Reason::TlsFailed));
    world.run_to_failed_ping("db");
    world.run_for(seconds(299));
    assert_eq!((world.reason("db"), world.stopped().len()), (Reason::TlsFailed, 0));
    world.says_why("web-0", "GracePeriod", "not trusted stops nothing for 5m", "db", "GracePeriod");
    world.run_for(seconds(2));
    assert_eq!(world.stopped(), ["web-0"]);
}
