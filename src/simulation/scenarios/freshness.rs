//! The status is fresh.

use super::*;

#[test]
fn a_dead_monitors_last_word_keeps_what_is_stopped_and_stops_nothing_new() {
    let chart = Chart { sharded: true, ..Chart::default() };
    let mut world = running(chart, vec![Endpoint::new("db")], vec![deployment("web", &["db"])]);
    world.outage("db", seconds(3600));
    world.run_for(seconds(30));
    world.inject(Fault::KillMonitor(0, seconds(600)));
    world.run_for(seconds(60));
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(530));
    assert_eq!((world.stopped(), world.tally.restores.len()), (vec!["web"], 0));
    world.says_why("new", "StaleStatus", "no longer the leader", "db", "StaleStatus");

    world.run_for(seconds(13));
    assert_eq!(world.stopped(), ["web", "new"]);
}

#[test]
fn a_down_that_ended_while_no_operator_ran_stops_nothing_new() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(60));
    world.run_for(seconds(50));
    world.inject(Fault::KillOperator(seconds(20)));
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(60));
    world.check_restored();
    assert_eq!(world.stopped(), ["web-0"]);
}

#[test]
fn a_restart_in_mid_outage_writes_nothing_until_a_stop_is_due() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(600));
    world.run_for(seconds(50));
    let writes = world.tally.writes;
    world.inject(Fault::KillOperator(seconds(5)));
    world.run_for(seconds(50));
    assert_eq!(world.tally.writes, writes);

    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(1));
    assert_eq!(world.stopped(), ["web-0", "new"]);
}

#[test]
fn a_watch_that_has_stalled_stops_nothing_on_its_last_word() {
    let mut world = with_dependents(1);
    world.inject(Fault::Disable(connection("db"), seconds(20)));
    world.run_for(seconds(10));
    world.inject(Fault::WatchStalls(seconds(40)));
    world.run_for(seconds(15));
    world.add_application(deployment("new", &["db"]));
    world.run_for(seconds(60));
    world.check_restored();
    assert_eq!(world.stopped(), ["web-0"]);
}
