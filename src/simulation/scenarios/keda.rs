//! KEDA's counts are never the owner's, and a restore does not lose the race with its unpausing.

use super::*;
use crate::workload::{SavedReplicas, plan::Goal};

/// Twenty Deployments of 5 under KEDA.
fn in_outage(duration: Duration) -> World {
    let under_keda = |i| Application { replicas: 5, has_keda: true, ..deployment(&format!("web-{i}"), &["db"]) };
    let mut world = running(Chart::default(), vec![Endpoint::new("db")], (0..20).map(under_keda).collect());
    world.outage("db", duration);
    world.run_for(seconds(30));
    world
}

impl World {
    /// The autoscaler would mend a low count later, so each is looked at as soon as its labels have gone.
    fn all_come_back_at(&mut self, count: i32) {
        let mut stopped: Vec<_> = self.applications.keys().cloned().collect();
        for _ in 0..2000 {
            self.run_for(Duration::from_millis(100));
            stopped.retain(|id| {
                let workload = self.workload(id).unwrap();
                let is_free = workload.saved_replicas() == SavedReplicas::None;
                assert!(!is_free || workload.replicas == count, "{id} came back at {}", workload.replicas);
                !is_free
            });
        }
        self.check_restored();
    }
}

#[test]
fn all_come_back_at_their_saved_count() {
    in_outage(seconds(60)).all_come_back_at(5);
}

#[test]
fn so_they_do_if_the_operator_dies_at_any_moment_of_their_restore() {
    for moment in 0..20 {
        let mut world = in_outage(seconds(60));
        world.after(seconds(31) + Duration::from_millis(moment * 900), |world| {
            world.inject(Fault::KillOperator(seconds(5)))
        });
        world.all_come_back_at(5);
    }
}

#[test]
fn keda_is_not_paused_for_a_workload_whose_labels_a_lagging_watch_still_shows() {
    for moment in 0..20 {
        let web = Application { replicas: 5, has_keda: true, ..deployment("web", &["db"]) };
        let mut world = running(Chart::default(), vec![Endpoint::new("db")], vec![web]);
        world.inject(Fault::Disable(connection("db"), seconds(60)));
        world.run_for(seconds(5));
        world.rng.seed(moment);
        world.inject(Fault::WatchesLag(seconds(30)));
        world.inject(Fault::Command(id("web"), Goal::Start, true));
        world.run_for(seconds(50));
        assert_eq!(world.counts(&id("web")).unwrap().saved, Some(5));
    }
}

#[test]
fn a_count_that_keda_sets_with_no_name_after_the_pause_is_not_saved() {
    let mut world = in_outage(seconds(60));
    world.scale(&id("web-0"), Writer::Other("keda"), 1);
    assert_eq!(world.workload(&id("web-0")).unwrap().ownership.count_writer, None);
    world.all_come_back_at(5);
}
