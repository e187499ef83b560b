//! No count is lost to a neighbour that removes the labels, or to admission.

use serde_json::json;

use super::*;
use crate::{api::names::*, simulation::api_server::Admission};

fn in_outage() -> World {
    let mut world = with_dependents(1);
    world.outage("db", seconds(300));
    world.run_for(seconds(30));
    assert_eq!(world.stopped(), ["web-0"]);
    world
}

impl World {
    fn told(&self, reason: &str) -> usize {
        self.tally.events.iter().filter(|(_, event)| event.reason == reason).count()
    }

    fn saved_label(&self) -> Option<&str> {
        self.workload(&id("web-0")).unwrap().labels.get(SAVED_REPLICAS).map(String::as_str)
    }
}

#[test]
fn labels_that_vanish_are_put_back_also_by_a_new_process() {
    let mut world = in_outage();
    world.inject(Fault::StripLabels(id("web-0")));
    world.run_for(seconds(1));
    assert_eq!((world.saved_label(), world.told("LabelsRestored")), (Some("3"), 1));

    world.inject(Fault::KillOperator(seconds(10)));
    world.inject(Fault::StripLabels(id("web-0")));
    world.run_for(seconds(11));
    assert_eq!((world.saved_label(), world.told("LabelsRestored")), (Some("3"), 2));
    world.run_for(seconds(300));
    world.check_restored();
}

#[test]
fn they_are_also_if_the_watch_never_showed_them() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(60));
    while world.stopped().is_empty() {
        world.run_for(Duration::from_millis(1));
    }
    world.drop_watch_events();
    world.inject(Fault::StripLabels(id("web-0")));
    world.run_for(seconds(5));
    assert_eq!(world.saved_label(), Some("3"));
}

#[test]
fn an_owner_that_always_resets_the_labels_is_not_fought_and_delays_no_restore() {
    let mut world = in_outage();
    let writes = world.tally.writes;
    for _ in 0..282 {
        world.inject(Fault::StripLabels(id("web-0")));
        world.run_for(seconds(1));
    }
    assert!(world.tally.writes - writes < 40, "{} writes", world.tally.writes - writes);
    assert_eq!(world.workload(&id("web-0")).unwrap().replicas, 3);
}

#[test]
fn a_stale_record_raises_no_workload_that_its_owner_put_at_zero() {
    let mut world = in_outage();
    // With no operator, it is restored by hand, and later scaled to zero.
    world.inject(Fault::KillOperator(seconds(10)));
    let labels = json!({STOPPED: null, SAVED_REPLICAS: null});
    let restore = json!({"metadata": {"labels": labels, "annotations": {STOPPED_BY: null}}, "spec": {"replicas": 3}});
    world.edit(&Key::Workload(id("web-0")), restore);
    world.inject(Fault::Rescale(id("web-0"), 0));
    world.run_for(seconds(330));
    world.check_restored();
    assert!(world.tally.restores.is_empty());
}

#[test]
fn one_that_is_too_old_to_tell_says_what_the_count_was() {
    let mut world = in_outage();
    world.inject(Fault::KillOperator(seconds(10)));
    world.edit(&Key::Workload(id("web-0")), json!({"metadata": {"annotations": {"note": "new"}}}));
    world.applications.get_mut(&id("web-0")).unwrap().replicas = 0;
    world.inject(Fault::StripLabels(id("web-0")));
    world.run_for(seconds(330));
    let (_, event) = world.tally.events.iter().find(|(_, event)| event.reason == "LeftAtZero").unwrap();
    assert!(event.note.ends_with("the saved count was 3") && world.tally.restores.is_empty(), "{event:?}");
}

#[test]
fn the_record_of_a_workload_that_was_deleted_meanwhile_goes_away_and_so_does_one_that_is_unreadable() {
    let mut world = in_outage();
    assert_eq!(world.backup.len(), 1);
    world.inject(Fault::KillOperator(seconds(10)));
    world.delete(&Key::Workload(id("web-0")));
    world.backup.insert("edited".into(), "three".into());
    world.run_for(seconds(12));
    assert!(world.backup.is_empty(), "{:?}", world.backup);
}

#[test]
fn a_restore_that_admission_turns_into_zero_keeps_the_count_and_says_so() {
    let mut world = in_outage();
    world.api.admission = Some(Admission::KeepsZero);
    world.run_for(seconds(600));
    assert_eq!((world.saved_label(), world.told("ScaleFailed"), world.told("Restored")), (Some("3"), 1, 0));
    world.api.admission = None;
    world.run_for(seconds(16));
    world.check_restored();
}

#[test]
fn a_stop_that_admission_turns_into_one_replica_saves_nothing_new() {
    let mut world = with_dependents(1);
    world.api.admission = Some(Admission::AtLeastOne);
    world.outage("db", seconds(120));
    world.run_for(seconds(60));
    world.inject(Fault::KillOperator(seconds(5)));
    world.run_for(seconds(50));
    assert_eq!((world.saved_label(), world.told("Stopped")), (Some("3"), 0));
    assert!(world.told("ScaleFailed") > 0);
    world.run_for(seconds(60));
    world.check_restored();
}

#[test]
fn a_zero_that_the_owner_applies_is_honoured_also_by_a_new_process_after_the_outage() {
    for away in [0, 400] {
        let mut world = in_outage();
        world.inject(Fault::KillOperator(seconds(away)));
        world.inject(Fault::ApplyZero(id("web-0")));
        world.run_for(seconds(430));
        world.check_restored();
        assert_eq!((world.tally.restores.len(), world.told("LeftAtZero")), (0, 1));
        assert_eq!(world.workload(&id("web-0")).unwrap().annotations[FORGOTTEN], "3");
    }
}

#[test]
fn a_count_that_admission_has_turned_into_zero_is_not_the_owners_zero() {
    let mut world = in_outage();
    world.api.admission = Some(Admission::KeepsZero);
    let key = Key::Workload(id("web-0"));
    world.api.apply_same_count(&key, "helm");
    world.changed(&key, Some(Writer::Other("helm")));
    world.run_for(seconds(10));
    world.api.admission = None;
    world.run_for(seconds(300));
    world.check_restored();
    assert_eq!((world.told("StillSaved"), world.told("LeftAtZero")), (1, 0));
}

#[test]
fn a_restore_that_admission_keeps_undoing_takes_the_labels_off_only_once() {
    let mut world = in_outage();
    world.api.admission = Some(Admission::KeepsZero);
    world.run_for(seconds(300));
    let writes = world.tally.writes;
    world.run_for(seconds(300));
    assert_eq!((world.saved_label(), world.tally.writes), (Some("3"), writes));
}

#[test]
fn nor_is_that_one_replica_saved_if_the_labels_then_vanish() {
    for away in [None, Some(5), Some(100)] {
        let mut world = with_dependents(1);
        world.api.admission = Some(Admission::AtLeastOne);
        world.outage("db", seconds(120));
        world.run_for(seconds(60));
        away.into_iter().for_each(|away| world.inject(Fault::KillOperator(seconds(away))));
        world.inject(Fault::StripLabels(id("web-0")));
        world.run_for(seconds(130));
        world.check_restored();
    }
}

#[test]
fn a_new_leader_changes_no_unlabelled_workload_before_it_has_read_the_backup() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(60));
    world.run_for(seconds(40));
    world.inject(Fault::KillOperator(seconds(5)));
    // That uses up the one generation that a backup can spare, and leaves `stopped-by`.
    let metadata = json!({"labels": {STOPPED: null, SAVED_REPLICAS: null}, "annotations": {"team": "shop"}});
    world.edit(&Key::Workload(id("web-0")), json!({"metadata": metadata}));
    world.run_for(seconds(60));
    world.check_restored();
}
