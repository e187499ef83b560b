//! Trouble stays where it is.

use serde_json::json;

use super::*;
use crate::{
    api::{Kind, names::*},
    cluster::{WatchStatus, Write},
    scaler::{Update, Watched},
};

impl World {
    fn set_watch(&mut self, watched: Watched, namespace: &str, health: WatchStatus) {
        let update = Update::WatchStatus(watched, Some(namespace.into()), health);
        self.tell(Duration::ZERO, |operator, now| operator.scaler.handle_update(update, now));
    }
}

const BROKEN: WatchStatus = WatchStatus::Failing { was_listed: true };

#[test]
fn a_failing_watch_holds_up_only_its_own_kind_in_its_own_namespace() {
    let queue = Application::new(WorkloadKind::StatefulSet, "queue", 2, &["db"]);
    let mut world = running(Chart::default(), vec![Endpoint::new("db")], vec![deployment("web", &["db"]), queue]);
    world.outage("db", seconds(60));
    world.run_for(seconds(30));
    world.set_watch(Watched::Workloads(WorkloadKind::Deployment), "blog", BROKEN);
    world.set_watch(Watched::Workloads(WorkloadKind::StatefulSet), "shop", BROKEN);
    world.set_watch(Watched::Resources(Kind::Datasource), "shop", WatchStatus::Failing { was_listed: false });
    world.set_watch(Watched::Services, "shop", BROKEN);
    world.run_for(seconds(60));
    assert_eq!(world.tally.restores.iter().map(|(_, id)| &id.name).collect::<Vec<_>>(), ["web"]);

    world.set_watch(Watched::Workloads(WorkloadKind::StatefulSet), "shop", WatchStatus::Working);
    world.run_for(seconds(5));
    world.check_restored();
}

#[test]
fn nothing_is_stopped_while_its_namespaces_services_are_not_known() {
    let mut world = with_dependents(1);
    world.set_watch(Watched::Services, "shop", BROKEN);
    world.outage("db", seconds(600));
    world.run_for(seconds(60));
    assert!(world.stopped().is_empty());
    world.says_why("web-0", "StaleStatus", "cannot watch the Services", "db", "StaleStatus");
    world.set_watch(Watched::Services, "shop", WatchStatus::Working);
    world.run_for(seconds(2));
    assert_eq!(world.stopped(), ["web-0"]);
}

#[test]
fn a_workload_stays_stopped_while_what_stopped_it_cannot_be_listed_but_not_if_that_kind_is_gone() {
    let mut world = with_dependents(0);
    world.set_watch(Watched::Resources(Kind::Datasource), "shop", WatchStatus::Failing { was_listed: false });
    world.run_for(seconds(1));
    let mut web = deployment("web", &[]);
    let metadata =
        json!({"labels": {STOPPED: "true", SAVED_REPLICAS: "3"}, "annotations": {STOPPED_BY: "datasource/orders"}});
    web.more = json!({"metadata": metadata, "spec": {"replicas": 0}});
    world.add_application(web);
    world.run_for(seconds(60));
    assert!(world.tally.restores.is_empty());
    world.set_watch(Watched::Resources(Kind::Datasource), "shop", WatchStatus::NotInstalled);
    world.run_for(seconds(2));
    world.check_restored();
}

#[test]
fn stops_that_hang_hold_up_no_restore() {
    let mut applications: Vec<_> = (0..100).map(|i| deployment(&format!("web-{i}"), &["db"])).collect();
    applications.push(deployment("mailer", &["mail"]));
    let mut world = running(Chart::default(), vec![Endpoint::new("db"), Endpoint::new("mail")], applications);
    world.inject(Fault::Disable(connection("mail"), seconds(45)));
    let recovery = world.elapsed + seconds(45);
    world.run_for(seconds(1));
    world.network.stops_hang_until = world.elapsed + seconds(120);
    world.outage("db", seconds(600));
    world.run_for(seconds(100));
    assert_eq!(world.stopped(), ["mailer"]);
    assert!(world.tally.restores[0].0 < recovery + seconds(1), "{:?}", world.tally.restores);
    world.run_for(seconds(60));
    assert_eq!(world.stopped().len(), 101);
}

#[test]
fn an_operator_that_puts_its_whole_object_back_is_answered_ever_more_slowly() {
    let mut world = with_dependents(1);
    world.outage("db", seconds(600));
    world.run_for(seconds(21));
    let labels = json!({STOPPED: null, SAVED_REPLICAS: null});
    let whole = json!({"metadata": {"labels": labels, "annotations": {STOPPED_BY: null}}, "spec": {"replicas": 3}});
    for _ in 0..100 {
        world
            .write(&Key::Workload(id("web-0")), Writer::Other("other-operator"), &Write::Merge(whole.clone()))
            .unwrap();
        world.run_for(Duration::from_millis(100));
    }
    assert_eq!(world.stopped().len(), 4);
    assert!(world.tally.events.iter().any(|(_, event)| event.reason == "Contested"));
}
