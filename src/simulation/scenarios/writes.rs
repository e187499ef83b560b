//! The pace of towline's own writes.

use super::*;
use crate::simulation::operator::RESTORE_GAP;

#[test]
fn restores_take_turns() {
    let mut world = with_dependents(5);
    world.outage("db", seconds(60));
    world.run_for(seconds(90));
    world.check_restored();
    let times: Vec<_> = world.tally.restores.iter().map(|(at, _)| *at).collect();
    assert_eq!(times.len(), 5);
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] > RESTORE_GAP * 9 / 10), "{times:?}");
}

#[test]
fn a_controller_that_insists_is_answered_ever_more_slowly_and_named() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(600));
    world.inject(Fault::Insist(id("web-0"), seconds(600)));
    world.run_for(seconds(590));
    // The first stop, three free rounds, and one after each of 15, 30, 60, 120 and 240 s.
    assert_eq!(world.tally.stops.len(), 9);
    let contested = world.tally.events.iter().find(|(_, event)| event.reason == "Contested").unwrap();
    assert!(contested.1.note.starts_with("other-operator keeps starting"), "{contested:?}");
}
