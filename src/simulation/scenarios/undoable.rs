//! The stop can be undone, and an outage that has ended travels no further.

use serde_json::json;

use super::*;
use crate::cluster::Write;

#[test]
fn a_rollout_is_stopped_only_once_it_ends() {
    let mut world = with_dependents(1);
    world.inject(Fault::StuckRollout(id("web-0"), seconds(120)));
    world.outage("db", seconds(600));
    world.run_for(seconds(119));
    assert!(world.stopped().is_empty());
    world.says_why("web-0", "NeverStopped", "older revision", "db", "Rollout");
    world.run_for(seconds(2));
    assert_eq!(world.stopped(), ["web-0"]);
}

#[test]
fn so_is_one_whose_old_pods_turn_unready_in_the_outage() {
    let mut world = with_dependents(1);
    world.inject(Fault::StuckRollout(id("web-0"), seconds(600)));
    world.outage("db", seconds(120));
    let unready = Write::Status(json!({"status": {"readyReplicas": 0}}));
    world.write(&Key::Workload(id("web-0")), Writer::Other("kube-controller-manager"), &unready).unwrap();
    world.run_for(seconds(100));
    assert!(world.stopped().is_empty());
}

#[test]
fn a_cycle_is_named_before_any_outage_and_its_members_are_never_stopped() {
    let applications = vec![deployment("a", &["b"]), deployment("b", &["a"]), deployment("edge", &["a"])];
    let mut world = running(Chart::default(), vec![served("a"), served("b")], applications);
    let cycle = "deployment/b -> connection/a -> deployment/a -> connection/b -> deployment/b";
    world.says_why("b", "NeverStopped", cycle, "a", "Cycle");
    world.inject(Fault::Rescale(id("a"), 0));
    world.run_for(seconds(60));
    world.inject(Fault::Rescale(id("a"), 3));
    world.run_for(seconds(60));
    assert_eq!(world.stopped(), ["edge"]);
    world.check_restored();
}

#[test]
fn a_cycle_that_is_closed_in_mid_outage_frees_its_members() {
    let applications = vec![deployment("a", &["db"]), deployment("b", &["a"])];
    let mut world = running(Chart::default(), vec![Endpoint::new("db"), served("a"), served("b")], applications);
    world.outage("db", seconds(100));
    world.run_for(seconds(60));
    assert_eq!(world.stopped(), ["a", "b"]);
    world.inject(Fault::DependOn(id("a"), vec![connection("db"), connection("b")]));
    world.run_for(seconds(90));
    world.check_restored();
}

#[test]
fn what_the_cluster_itself_needs_is_never_stopped() {
    let mut dns = deployment("dns", &["db"]);
    dns.more = json!({"spec": {"template": {"spec": {"priorityClassName": "system-cluster-critical"}}}});
    let applications = vec![dns, deployment("policy", &["db"]), deployment("web", &["db"])];
    let mut world = running(Chart::default(), vec![Endpoint::new("db"), served("policy")], applications);
    world.create(Key::Webhook(("shop".into(), "policy".into())), json!({}));
    world.outage("db", seconds(600));
    world.run_for(seconds(60));
    assert_eq!(world.stopped(), ["web"]);
    world.says_why("dns", "NeverStopped", "system-cluster-critical", "db", "Critical");
    world.says_why("policy", "NeverStopped", "the API server needs it for webhook/policy", "db", "Critical");
}

/// edge needs web needs api needs db, and each takes this long to start.
fn chain(chart: Chart, start_time: Duration) -> World {
    let links = [("api", "db"), ("web", "api"), ("edge", "web")];
    let applications = links.map(|(name, on)| Application { start_time, ..deployment(name, &[on]) });
    running(chart, vec![Endpoint::new("db"), served("api"), served("web")], applications.into())
}

#[test]
fn no_link_of_a_chain_is_stopped_after_its_first_outage_has_ended() {
    let mut stops = 0;
    for stop_after in [None, Some(Duration::ZERO)] {
        for length in [15, 22, 28, 35] {
            for phase in (0..10).step_by(2) {
                let mut world = chain(Chart { stop_after, ..Chart::default() }, seconds(10));
                world.run_for(seconds(phase));
                world.outage("db", seconds(length));
                // A ping that fails just before the end still makes its stop.
                let end = world.elapsed + seconds(length) + Duration::from_millis(300);
                world.run_for(seconds(150));
                world.check_restored();
                let late: Vec<_> = world.tally.stops.iter().filter(|(at, _)| *at > end).collect();
                assert!(late.is_empty(), "{stop_after:?}, {length} s from {phase}, to {end:?}: {late:?}");
                stops += world.tally.stops.len();
            }
        }
    }
    assert!(stops > 40, "{stops}");
}

#[test]
fn a_long_outage_does_stop_the_whole_chain() {
    let mut world = chain(Chart::default(), seconds(10));
    world.outage("db", seconds(600));
    world.run_for(seconds(63));
    assert_eq!(world.stopped(), ["api", "web", "edge"]);
}

#[test]
fn a_server_that_never_becomes_ready_shields_its_dependents_for_ten_minutes_also_from_a_new_leader() {
    let mut world = chain(Chart::default(), seconds(10));
    world.applications.get_mut(&id("api")).unwrap().start_time = seconds(3600);
    world.inject(Fault::Disable(connection("db"), seconds(1)));
    world.run_for(seconds(60));
    world.says_why("web", "DependencyStarting", "deployment/api, which towline stopped", "api", "DependencyStarting");
    world.inject(Fault::KillOperator(seconds(1)));
    world.run_for(seconds(535));
    assert_eq!(world.stopped(), ["api"]);
    world.run_for(seconds(15));
    assert_eq!(world.stopped()[..2], ["api", "web"]);
}
