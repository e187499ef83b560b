//! `errorRate`, `writeCheck` and `restartOnChange`.

use std::time::Duration;

use serde_json::json;

use super::{deployment, id, running, seconds};
use crate::{
    api::{DEGRADED, Reason},
    simulation::{
        faults::Fault,
        objects::{Endpoint, connection},
        operator::Chart,
        random::work::{consumer, watched},
        work::PrometheusFault,
        world::World,
    },
    workload::WorkloadKind::Deployment,
};

fn with_consumers(endpoint: Endpoint, names: &[&str]) -> World {
    let consumers = names.iter().map(|name| consumer(Deployment, name, "password")).collect();
    let mut world = running(Chart::default(), vec![endpoint], consumers);
    world.keep_scraping();
    world.run_for(seconds(60));
    world
}

impl World {
    /// For how long each stop has lasted, to the 5 s below.
    fn lengths_of_stops(&self) -> Vec<u64> {
        let pairs = self.tally.stops.iter().zip(&self.tally.restores);
        pairs.map(|((stop, _), (restore, _))| (*restore - *stop).as_secs() / 5 * 5).collect()
    }

    /// The work fails, and Prometheus has no sample from the moment that a workload is stopped.
    fn lose_samples_at_first_stop(&mut self) {
        self.inject(Fault::WorkFails(seconds(1000)));
        while self.stopped().is_empty() {
            self.run_for(Duration::from_millis(100));
        }
        self.inject(Fault::Prometheus(PrometheusFault::HasNoSample, seconds(1000)));
    }

    fn restarted(&self) -> Vec<&str> {
        self.tally.restarts.iter().map(|(_, id)| id.name.as_str()).collect()
    }

    fn degradation(&self) -> Option<&str> {
        self.status("db").condition(DEGRADED).map(|condition| condition.reason.as_str())
    }
}

#[test]
fn the_wait_doubles_up_to_half_an_hour_across_new_leaders_and_a_passed_trial_resets_it() {
    let mut world = with_consumers(watched("rate"), &["worker"]);
    world.inject(Fault::WorkFails(seconds(5000)));
    while world.tally.restores.len() < 9 {
        let stops = world.tally.stops.len();
        world.run_for(seconds(5));
        if world.tally.stops.len() > stops {
            world.after(seconds(5), |world| world.inject(Fault::KillOperator(seconds(1))));
        }
    }
    assert_eq!(world.lengths_of_stops(), [20, 40, 80, 160, 320, 640, 1280, 1800, 1800]);

    world.run_for(seconds(120));
    assert_eq!(world.status("db").error_rate.as_ref().unwrap().stops, 0);
    world.inject(Fault::WorkFails(seconds(25)));
    world.run_for(seconds(120));
    assert_eq!(world.lengths_of_stops()[9..], [20]);
}

#[test]
fn errors_from_before_a_stop_fail_no_trial_whether_or_not_the_query_can_be_narrowed() {
    for function in ["rate", "increase"] {
        let mut world = with_consumers(watched(function), &["worker"]);
        world.inject(Fault::WorkFails(seconds(25)));
        world.run_for(seconds(300));
        assert_eq!(world.lengths_of_stops(), [20], "{function}");
        world.check_restored();
    }
}

#[test]
fn a_moment_without_samples_does_not_make_old_errors_new() {
    for fault in [PrometheusFault::HasNoSample, PrometheusFault::GivesNaN] {
        let mut world = with_consumers(watched("increase"), &["worker"]);
        world.inject(Fault::WorkFails(seconds(25)));
        while world.tally.restores.is_empty() {
            world.run_for(seconds(1));
        }
        world.inject(Fault::Prometheus(fault, seconds(3)));
        world.run_for(seconds(300));
        assert_eq!(world.lengths_of_stops(), [20], "{fault:?}");
    }
}

#[test]
fn nor_does_a_ratio_that_falls_and_then_rises_as_old_successes_leave_its_range() {
    let mut world = with_consumers(watched("increase"), &["worker"]);
    world.applications.get_mut(&id("worker")).unwrap().start_time = seconds(25);
    world.inject(Fault::WorkFails(seconds(4)));
    world.inject(Fault::Prometheus(PrometheusFault::Lies, seconds(10)));
    world.run_for(seconds(300));
    assert_eq!(world.lengths_of_stops(), [20]);
}

#[test]
fn one_failed_ping_does_not_stand_in_for_an_error_rate_that_is_no_longer_seen() {
    let mut endpoint = watched("rate");
    endpoint.spec["monitor"] = json!({"interval": "1s"});
    let mut world = with_consumers(endpoint, &["web", "worker"]);
    world.inject(Fault::StopAfter(id("web"), "8s", seconds(500)));
    world.lose_samples_at_first_stop();
    world.run_for(seconds(10));
    world.outage("db", seconds(1));
    world.run_for(seconds(100));
    assert_eq!(world.stopped(), ["worker"]);
}

#[test]
fn the_errors_of_an_outage_that_stopped_nothing_do_not_stop_anything_after_it() {
    for function in ["rate", "increase"] {
        let mut endpoint = watched(function);
        endpoint.spec["dependents"]["stopAfter"] = "25s".into();
        endpoint.spec["monitor"] = json!({"interval": "2s"});
        let mut world = with_consumers(endpoint, &["worker"]);
        world.outage("db", seconds(24));
        world.run_for(seconds(300));
        assert_eq!(world.status("db").history.len(), 1, "{function}");
        assert!(world.stopped().is_empty(), "{function}");
    }
}

#[test]
fn with_nothing_stopped_it_is_down_for_as_long_as_the_value_is_high_and_no_longer() {
    let mut endpoint = watched("rate");
    endpoint.spec["dependents"]["manage"] = false.into();
    let mut world = with_consumers(endpoint, &["worker"]);
    world.inject(Fault::Prometheus(PrometheusFault::Lies, seconds(200)));
    world.run_for(seconds(199));
    assert_eq!((world.reason("db"), world.status("db").history.len()), (Reason::ErrorRate, 1));
    world.says_why("worker", "WouldStop", "Down (ErrorRate)", "db", "WouldStop");
    world.run_for(seconds(10));
    assert_eq!(world.reason("db"), Reason::Reachable);
}

#[test]
fn a_prometheus_that_says_nothing_stops_nothing_and_lengthens_no_wait() {
    use PrometheusFault::*;
    for fault in [Refuses, Hangs, HasNoSample, GivesNaN] {
        let mut world = with_consumers(watched("rate"), &["worker"]);
        world.inject(Fault::WorkFails(seconds(1000)));
        while world.stopped().is_empty() {
            world.run_for(Duration::from_millis(100));
        }
        world.inject(Fault::Prometheus(fault, seconds(1000)));
        world.run_for(seconds(500));
        assert_eq!((world.stopped().len(), world.lengths_of_stops()), (1, vec![20]), "{fault:?}");
        assert_eq!(world.degradation(), [Refuses, Hangs].contains(&fault).then_some("ErrorRateUnavailable"));
    }
}

#[test]
fn silence_stops_no_workload_that_had_a_longer_wait() {
    let mut world = with_consumers(watched("rate"), &["web", "worker"]);
    world.inject(Fault::StopAfter(id("web"), "15s", seconds(500)));
    world.lose_samples_at_first_stop();
    world.run_for(seconds(100));
    assert_eq!(world.stopped(), ["worker"]);
}

#[test]
fn a_manual_ping_or_another_limit_begins_the_trial_at_once() {
    let resource = connection("db");
    for fault in
        [Fault::Ping(resource.clone(), false), Fault::EditSpec(resource, "/errorRate/query", json!("1"), seconds(999))]
    {
        let mut world = with_consumers(watched("rate"), &["worker"]);
        world.inject(Fault::WorkFails(seconds(15)));
        while world.stopped().is_empty() {
            world.run_for(seconds(1));
        }
        world.run_for(seconds(2));
        world.inject(fault);
        world.run_for(seconds(3));
        assert_eq!(world.tally.restores.len(), 1);
    }
}

#[test]
fn the_brake_holds_back_no_refused_write_and_the_recovery_is_seen_within_seconds() {
    let names = ["db", "x", "y", "z"];
    let mut world = running(Chart::default(), names.map(Endpoint::new).into(), vec![deployment("web", &["db"])]);
    for name in names {
        world.inject(Fault::Outage(connection(name), Reason::WriteFailed, seconds(60)));
    }
    world.run_for(seconds(60));
    assert_eq!((world.stopped(), world.tally.restores.len()), (vec!["web"], 0));
    world.run_for(seconds(3));
    assert_eq!(world.tally.restores.len(), 1);
}

#[test]
fn a_rotation_restarts_those_that_read_the_key_one_at_a_time_and_stops_none() {
    let mut world = with_consumers(watched("rate"), &["api", "web"]);
    world.add_application(consumer(Deployment, "other", "another"));
    world.inject(Fault::Rotation(seconds(12)));
    world.after(seconds(17), |world| world.inject(Fault::KillOperator(seconds(1))));
    for _ in 0..3000 {
        world.run_for(Duration::from_millis(100));
        assert_eq!(world.degradation(), None);
    }
    assert_eq!(world.restarted(), ["api", "web"]);
    assert!(world.stopped().is_empty() && world.status("db").stale_pods.is_empty());

    world.inject(Fault::SecretMadeAnew);
    world.run_for(seconds(30));
    world.inject(Fault::WrongPassword(seconds(30)));
    world.run_for(seconds(60));
    world.inject(Fault::KillOperator(seconds(1)));
    world.run_for(seconds(60));
    assert_eq!(world.restarted().len(), 2);
}

#[test]
fn a_change_that_no_operator_saw_restarts_too() {
    let mut world = with_consumers(watched("rate"), &["api"]);
    world.inject(Fault::KillOperator(seconds(5)));
    world.inject(Fault::Rotation(seconds(1)));
    world.run_for(seconds(60));
    assert_eq!(world.restarted(), ["api"]);
}

#[test]
fn a_workload_that_was_stopped_at_the_change_is_only_restored() {
    let mut world = with_consumers(watched("rate"), &["api"]);
    world.inject(Fault::Disable(connection("db"), seconds(30)));
    world.inject(Fault::Rotation(seconds(10)));
    world.run_for(seconds(120));
    world.check_restored();
    assert!(world.restarted().is_empty() && world.status("db").stale_pods.is_empty());
}

#[test]
fn a_restart_that_is_stuck_holds_up_the_next_for_ten_minutes_and_is_told() {
    let mut endpoint = watched("rate");
    endpoint.spec.as_object_mut().unwrap().remove("errorRate");
    let mut world = with_consumers(endpoint, &["api", "web"]);
    world.applications.get_mut(&id("api")).unwrap().start_time = seconds(1000);
    world.inject(Fault::Rotation(seconds(1)));
    world.run_for(seconds(590));
    assert_eq!((world.restarted(), world.degradation()), (vec!["api"], None));
    // The invariant knows of no time-out.
    world.history.workload(&id("api")).restarted_at = None;
    world.run_for(seconds(60));
    assert_eq!((world.restarted(), world.degradation()), (vec!["api", "web"], Some("StalePods")));
    assert_eq!(world.status("db").stale_pods[0].reason, "RestartStuck");
}
