//! Stopped means gone, and restored means ready.

use serde_json::json;

use super::*;
use crate::{
    api::{DRAINED, Phase},
    notify::Change,
};

impl World {
    /// The status and the reason of the condition.
    fn drained(&self) -> Option<(&str, &str)> {
        self.status("db").condition(DRAINED).map(|drained| (drained.status.as_str(), drained.reason.as_str()))
    }

    fn messages(&self) -> Vec<Change> {
        self.tally.notices.iter().map(|(_, _, notice)| notice.change).collect()
    }
}

fn with_slow_ender(chart: Chart) -> World {
    running(chart, vec![Endpoint::new("db")], vec![Application { end_time: seconds(15), ..deployment("web", &["db"]) }])
}

#[test]
fn each_phase_is_told_when_it_begins_and_no_sooner() {
    let mut world = with_slow_ender(Chart::default());
    world.inject(Fault::Disable(connection("db"), seconds(30)));
    world.run_for(seconds(14));
    let left = &world.status("db").progress.as_ref().unwrap().workloads[0];
    assert_eq!((left.phase, left.pods_left), (Phase::Stopping, Some(3)));
    assert_eq!((world.drained(), world.messages()), (Some(("False", "DependentsStopping")), vec![Change::Stopping]));
    world.run_for(seconds(3));
    assert_eq!((world.drained(), &world.status("db").progress), (Some(("True", "NothingLeft")), &None));

    world.run_for(seconds(20));
    let starting = &world.status("db").progress.as_ref().unwrap().workloads[0];
    assert_eq!((world.drained(), starting.phase, starting.pods_ready), (None, Phase::Starting, Some(0)));
    assert_eq!(world.messages(), [Change::Stopping, Change::Stopped, Change::Starting]);
    world.run_for(seconds(6));
    assert_eq!((world.messages().last(), &world.status("db").progress), (Some(&Change::Ready), &None));
    assert!(world.network.pod_watches.is_empty());
}

#[test]
fn a_long_maintenance_and_a_new_leader_write_nothing() {
    let mut world = with_slow_ender(Chart::default());
    world.inject(Fault::Disable(connection("db"), seconds(3600)));
    world.run_for(seconds(30));
    let writes = world.tally.writes;
    world.inject(Fault::KillOperator(seconds(5)));
    world.run_for(seconds(600));
    assert_eq!((world.tally.writes, world.drained()), (writes, Some(("True", "NothingLeft"))));
}

#[test]
fn without_leave_to_list_pods_it_stops_and_restores_and_does_not_say_drained() {
    let mut world = with_slow_ender(Chart { hides_pods: true, ..Chart::default() });
    world.inject(Fault::Disable(connection("db"), seconds(60)));
    world.run_for(seconds(30));
    assert_eq!((world.stopped(), world.drained()), (vec!["web"], Some(("Unknown", "PodsHidden"))));
    world.run_for(seconds(50));
    world.is_ready().unwrap();
}

#[test]
fn a_workload_that_is_not_ready_after_ten_minutes_is_told_of_once_also_by_a_new_leader() {
    let mut world = with_slow_ender(Chart::default());
    world.applications.get_mut(&id("web")).unwrap().start_time = seconds(900);
    world.inject(Fault::Disable(connection("db"), seconds(5)));
    world.run_for(seconds(300));
    world.inject(Fault::KillOperator(seconds(5)));
    let told = |world: &World| world.tally.events.iter().filter(|(_, event)| event.reason == "NotReady").count();
    world.run_for(seconds(300));
    assert_eq!(told(&world), 0);
    world.run_for(seconds(200));
    assert_eq!((told(&world), world.messages().last()), (1, Some(&Change::NotReady)));
    assert_eq!(world.status("db").progress.as_ref().unwrap().workloads[0].reason, "NotReady");
    world.run_for(seconds(120));
    assert_eq!(world.messages().last(), Some(&Change::Ready));
}

#[test]
fn maintenance_only_is_stopped_while_disabled_and_returns_if_an_outage_follows() {
    let spec = json!({"dependents": {"maintenanceOnly": ["deployment/front"]}});
    let by_label = json!({"metadata": {"labels": {"towline.dev/stop-after": "never"}}});
    let applications = vec![
        deployment("front", &[]),
        Application { more: by_label, ..deployment("page", &["db"]) },
        deployment("worker", &["db"]),
    ];
    let mut world = running(Chart::default(), vec![Endpoint { spec, ..Endpoint::new("db") }], applications);
    world.applications.get_mut(&id("front")).unwrap().depends_on = vec![connection("db")];
    world.outage("db", seconds(300));
    world.run_for(seconds(60));
    assert_eq!((world.stopped(), world.drained()), (vec!["worker"], Some(("False", "DependentsRunning"))));
    world.says_why("front", "MaintenanceOnly", "dependents.maintenanceOnly", "db", "MaintenanceOnly");
    world.says_why("page", "MaintenanceOnly", "stop-after: never", "db", "MaintenanceOnly");

    world.inject(Fault::Disable(connection("db"), seconds(30)));
    world.run_for(seconds(10));
    assert_eq!(world.drained(), Some(("True", "NothingLeft")));
    world.run_for(seconds(40));
    let counts = ["front", "page", "worker"].map(|name| world.counts(&id(name)).unwrap().replicas);
    assert_eq!(counts, [3, 3, 0]);
}
