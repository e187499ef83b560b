//! One rule about time at a time, each in a small cluster with the default settings.

use std::time::Duration;

use super::{
    faults::Fault,
    objects::{Application, Endpoint, connection},
    operator::RESTORE_GAP,
    world::World,
};
use crate::{
    api::Reason,
    workload::{WorkloadId, WorkloadKind},
};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn deployment(name: &str, depends_on: &[&str]) -> Application {
    Application::new(WorkloadKind::Deployment, name, 3, depends_on)
}

/// The Connection `db`, which is Up, and so many Deployments that depend on it.
fn with_dependents(count: usize) -> (World, Vec<WorkloadId>) {
    let mut world = World::new(0);
    world.add_endpoint(Endpoint::new("db"));
    for i in 0..count {
        world.add_application(deployment(&format!("web-{i}"), &["db"]));
    }
    world.start_operator();
    world.run_for(seconds(30));
    let ids = world.applications.keys().cloned().collect();
    (world, ids)
}

fn outage(world: &mut World, name: &str, duration: Duration) {
    world.inject(Fault::Outage(connection(name), Reason::ConnectionRefused, duration));
}

#[test]
fn restores_take_turns() {
    let (mut world, _) = with_dependents(5);
    outage(&mut world, "db", seconds(60));
    world.run_for(seconds(90));
    world.check_restored();
    let times: Vec<_> = world.tally.restores.iter().map(|(at, _)| *at).collect();
    assert_eq!(times.len(), 5);
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] > RESTORE_GAP * 9 / 10), "{times:?}");
}

#[test]
fn a_controller_that_insists_is_answered_ever_more_slowly_and_named() {
    let (mut world, ids) = with_dependents(1);
    outage(&mut world, "db", seconds(600));
    world.inject(Fault::Insist(ids[0].clone(), seconds(600)));
    world.run_for(seconds(590));
    // The first stop, three free rounds, and one after each of 15, 30, 60, 120 and 240 s.
    assert_eq!(world.tally.stops.len(), 9);
    let contested = world.tally.events.iter().find(|(_, event)| event.reason == "Contested").unwrap();
    assert!(contested.1.note.starts_with("other-operator keeps starting"), "{contested:?}");
}

#[test]
fn a_down_that_ended_while_no_operator_ran_stops_nothing_new() {
    let (mut world, _) = with_dependents(1);
    outage(&mut world, "db", seconds(60));
    world.run_for(seconds(50));
    world.inject(Fault::KillOperator(seconds(20)));
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(60));
    world.check_restored();
    assert_eq!(world.tally.stops.len(), 1);
}

#[test]
fn a_watch_that_has_stalled_stops_nothing_on_its_last_word() {
    let (mut world, _) = with_dependents(1);
    world.inject(Fault::Disable(connection("db"), seconds(20)));
    world.run_for(seconds(10));
    world.inject(Fault::WatchStalls(seconds(40)));
    world.run_for(seconds(15));
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(60));
    world.check_restored();
    assert_eq!(world.tally.stops.len(), 1);
}
