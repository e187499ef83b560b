//! `spec.dependents.restore`.

use serde_json::{Value, json};

use super::*;
use crate::simulation::api_server::Admission;

fn stepped(name: &str, dependents: Value) -> Endpoint {
    Endpoint { spec: json!({"dependents": dependents}), ..Endpoint::new(name) }
}

fn sized(name: &str, replicas: i32, depends_on: &[&str]) -> Application {
    Application { replicas, ..deployment(name, depends_on) }
}

/// All are stopped, and their resources are about to be enabled.
fn about_to_restore(endpoints: Vec<Endpoint>, applications: Vec<Application>) -> World {
    let mut world = running(Chart::default(), endpoints, applications);
    world.inject(Fault::Disable(connection("db"), seconds(10)));
    world.run_for(seconds(10));
    world
}

fn thirty(restore: Value) -> World {
    about_to_restore(vec![stepped("db", json!({"restore": restore}))], vec![sized("web", 30, &["db"])])
}

impl World {
    /// The counts of these workloads each time that one has changed, with the seconds that have passed by then.
    fn follow(&mut self, names: &[&str], duration: Duration) -> Vec<(u64, Vec<i32>)> {
        let mut seen: Vec<(u64, Vec<i32>)> = Vec::new();
        for second in (2..=duration.as_secs()).step_by(2) {
            self.run_for(seconds(2));
            let counts: Vec<_> = names.iter().map(|name| self.counts(&id(name)).unwrap().replicas).collect();
            if seen.last().is_none_or(|(_, last)| *last != counts) {
                seen.push((second, counts));
            }
        }
        seen
    }

    fn times_told(&self, reason: &str) -> usize {
        self.tally.events.iter().filter(|(_, event)| event.reason == reason).count()
    }
}

fn counts(seen: Vec<(u64, Vec<i32>)>) -> Vec<Vec<i32>> {
    seen.into_iter().map(|(_, counts)| counts).collect()
}

#[test]
fn a_step_is_shared_out_in_the_order_of_workloads_and_then_by_name() {
    let dependents = json!({"workloads": ["deployment/z", "deployment/m"], "restore": {"step": 5}});
    let applications = [("a", 4), ("b", 1), ("m", 2), ("z", 7)].map(|(name, count)| sized(name, count, &["db"]));
    let mut world = about_to_restore(vec![stepped("db", dependents)], applications.into());
    let mut seen = counts(world.follow(&["z", "m", "a", "b"], seconds(60)));
    seen.retain(|counts| counts.iter().sum::<i32>() % 5 == 0 || counts[3] == 1);
    assert_eq!(seen, [[5, 0, 0, 0], [7, 2, 1, 0], [7, 2, 4, 1]]);
    world.is_ready().unwrap();
}

#[test]
fn the_next_step_comes_a_pause_after_the_pods_are_ready_or_when_their_time_is_up() {
    let mut world = thirty(json!({"step": 10, "pause": "20s"}));
    assert_eq!(world.follow(&["web"], seconds(100)), [(2, vec![10]), (32, vec![20]), (62, vec![30])]);
    assert_eq!((world.times_told("StepTimeout"), world.times_told("Restored"), world.times_told("Ready")), (0, 1, 1));

    let mut world = thirty(json!({"step": 10, "pause": "20s", "stepTimeout": "40s"}));
    world.applications.get_mut(&id("web")).unwrap().start_time = seconds(3600);
    assert_eq!(world.follow(&["web"], seconds(200)), [(2, vec![10]), (42, vec![20]), (82, vec![30])]);
    assert_eq!((world.times_told("StepTimeout"), world.times_told("Ready")), (2, 0));
    world.check_restored();
}

#[test]
fn of_several_resources_the_slowest_wins_even_if_their_orders_disagree() {
    let endpoints = vec![
        stepped("db", json!({"workloads": ["deployment/a", "deployment/b"], "restore": {"step": 2}})),
        stepped("mail", json!({"workloads": ["deployment/b", "deployment/a"], "restore": {"step": 4, "pause": "10s"}})),
    ];
    let mut world = about_to_restore(endpoints, vec![sized("a", 4, &["db", "mail"]), sized("b", 4, &["db", "mail"])]);
    let seen = world.follow(&["a", "b"], seconds(120));
    assert_eq!(seen, [(2, vec![2, 0]), (22, vec![4, 0]), (42, vec![4, 2]), (62, vec![4, 4])]);
}

#[test]
fn the_count_ends_at_thirty_whatever_happens_between_two_steps() {
    let faults = [
        Fault::Outage(connection("db"), Reason::ConnectionRefused, seconds(60)),
        Fault::KillOperator(seconds(20)),
        Fault::Uninstall(seconds(20), true),
        Fault::StripLabels(id("web")),
        Fault::Undo(id("web")),
        Fault::OptOut(id("web"), seconds(20)),
        Fault::DeleteResource(connection("db"), seconds(20)),
    ];
    for (fault, has_keda) in faults.iter().flat_map(|fault| [(fault, false), (fault, true)]) {
        let web = Application { has_keda, ..sized("web", 30, &["db"]) };
        let mut world = about_to_restore(vec![stepped("db", json!({"restore": {"step": 5}}))], vec![web]);
        world.run_for(seconds(16));
        assert_eq!(world.counts(&id("web")).unwrap().replicas, 10);
        world.inject(fault.clone());
        world.run_for(seconds(200));
        assert_eq!((world.is_ready(), world.times_told("Contested")), (Ok(()), 0), "{fault:?}");
    }
}

#[test]
fn anyone_elses_count_ends_the_steps_and_wins() {
    for count in [0, 3, 12, 40] {
        let mut world = thirty(json!({"step": 5}));
        world.run_for(seconds(16));
        world.inject(Fault::Rescale(id("web"), count));
        assert_eq!(counts(world.follow(&["web"], seconds(100))), [[count]]);
        assert_eq!((world.is_ready(), world.times_told("StepsEnded")), (Ok(()), 1));
    }
}

#[test]
fn a_tool_that_applies_the_live_count_does_not_end_the_steps() {
    let mut world = thirty(json!({"step": 5}));
    world.run_for(seconds(16));
    let key = Key::Workload(id("web"));
    world.api.apply_same_count(&key, "argocd-controller");
    world.changed(&key, None);
    assert_eq!(counts(world.follow(&["web"], seconds(100))), [[10], [15], [20], [25], [30]]);
}

#[test]
fn admission_that_refuses_every_count_for_a_while_costs_no_steps() {
    let mut world = thirty(json!({"step": 10}));
    world.inject(Fault::Admission(Admission::RefusesCounts, seconds(40)));
    assert_eq!(counts(world.follow(&["web"], seconds(120))), [[0], [10], [20], [30]]);
}

#[test]
fn an_edit_shortens_a_pause_that_has_begun() {
    let endpoint = stepped("db", json!({"restore": {"step": 3, "pause": "1h"}}));
    let mut world = about_to_restore(vec![endpoint], vec![sized("a", 3, &["db"]), sized("b", 3, &["db"])]);
    assert_eq!(counts(world.follow(&["a", "b"], seconds(60))), [[3, 0]]);
    world.edit_spec(&connection("db"), "/dependents/restore/pause", "0s".into());
    assert_eq!(counts(world.follow(&["a", "b"], seconds(4))), [[3, 3]]);
}

#[test]
fn a_zero_that_was_applied_under_admission_is_restored_in_steps_too() {
    let mut world = running(
        Chart::default(),
        vec![stepped("db", json!({"restore": {"step": 10}}))],
        vec![sized("web", 30, &["db"])],
    );
    world.inject(Fault::Disable(connection("db"), seconds(20)));
    world.inject(Fault::Admission(Admission::KeepsZero, seconds(15)));
    world.run_for(seconds(10));
    let key = Key::Workload(id("web"));
    world.api.apply_same_count(&key, "helm");
    world.changed(&key, None);
    assert_eq!(counts(world.follow(&["web"], seconds(100))), [[0], [10], [20], [30]]);
}
