//! A result expires, and only a success resets the count of failures.

use serde_json::json;

use super::*;

#[test]
fn a_resource_whose_every_ping_is_cut_short_is_unknown_and_keeps_its_dependents_as_they_are() {
    for was_down in [false, true] {
        let mut world = with_dependents(1);
        world.set_broken(&connection("db"), Some(Reason::Timeout));
        world.run_for(seconds(if was_down { 40 } else { 0 }));
        world.inject(Fault::EditOften(connection("db"), seconds(3), seconds(90)));
        world.run_for(seconds(60));
        assert_eq!((world.reason("db"), world.stopped().len()), (Reason::PingOverdue, usize::from(was_down)));
        assert!(world.tally.restores.is_empty());
        let held: Vec<_> = world.status("db").stops.restores_held_back.iter().map(|group| &*group.reason).collect();
        assert_eq!(held, if was_down { &["DependencyUnknown"][..] } else { &[] });
        world.run_for(seconds(70));
        assert_eq!((world.reason("db"), world.stopped().len()), (Reason::Timeout, 1));
    }
}

#[test]
fn edits_between_the_failures_do_not_put_down_off() {
    let mut world = with_dependents(1);
    world.set_broken(&connection("db"), Some(Reason::Timeout));
    world.inject(Fault::EditOften(connection("db"), seconds(8), seconds(90)));
    world.run_for(seconds(25));
    assert_eq!(world.reason("db"), Reason::Timeout);
}

#[test]
fn the_long_pauses_between_rejected_logins_are_no_silence() {
    let mut world = with_dependents(1);
    world.edit_spec(&connection("db"), "/dependents/loginGracePeriod", json!("0s"));
    world.set_broken(&connection("db"), Some(Reason::LoginRejected));
    world.run_for(seconds(30));
    let since = world.status("db").since.clone();
    world.run_for(seconds(1200));
    assert_eq!((world.reason("db"), &world.status("db").since), (Reason::LoginRejected, &since));
}
