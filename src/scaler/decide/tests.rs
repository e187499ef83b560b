//! Plays the decisions and their plans onto a workload, as the API server would, among the doings of its owner.

use json_patch::merge;
use proptest::prelude::*;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::*;
use crate::{
    api::Kind,
    cluster::Write,
    scaler::cache::resource::tests::resource,
    workload::{
        Ownership, WorkloadKind,
        keda::{RawScaledObject, ScaledObject},
        plan::Plan,
        step::{Action, PlanInput, Target, Written},
    },
};

struct World {
    kind: WorkloadKind,
    object: Value,
    demands: [Demand; 2],
    owned: bool,
    is_backup_behind: bool,
    /// Who last set the count, unless that was towline.
    count_writer: Option<&'static str>,
    /// Its ScaledObject, if it has one.
    scaled_object: Option<Value>,
}

impl World {
    fn new(kind: WorkloadKind, replicas: i32) -> World {
        let object = json!({"metadata": {"namespace": "shop", "name": "web"}, "spec": {}});
        let mut world = World {
            kind,
            object,
            demands: [Demand::Run; 2],
            owned: false,
            is_backup_behind: false,
            count_writer: None,
            scaled_object: None,
        };
        world.scale(replicas);
        world
    }

    fn scale(&mut self, replicas: i32) {
        self.count_writer = Some("kubectl");
        self.object["spec"] = json!({"replicas": replicas, "suspend": replicas == 0});
    }

    fn annotate(&mut self, name: &str, value: Option<&str>) {
        merge(&mut self.object, &json!({"metadata": {"annotations": {name: value}}}));
    }

    fn workload(&self) -> Workload {
        let mut workload = Workload::new(self.kind, serde_json::from_value(self.object.clone()).unwrap());
        workload.ownership = if self.owned { Ownership::held() } else { Ownership::default() };
        workload.ownership.count_writer = self.count_writer.map(Box::from);
        workload
    }

    fn scaled_object(&self) -> Option<ScaledObject> {
        Some(serde_json::from_value::<RawScaledObject>(self.scaled_object.clone()?).unwrap().into())
    }

    /// Makes one write, if there is one to make.
    fn step(&mut self) -> Option<Action> {
        let dependency = |(name, demand)| {
            let mut resource = resource(json!({}), "Disabled", json!({}));
            resource.id = Id::new(Kind::Connection, "shop", name);
            resource.policy.demand = demand;
            resource
        };
        let resources: Vec<_> = ["a", "b"].into_iter().zip(self.demands).map(dependency).collect();
        let dependencies: Vec<_> = resources.iter().collect();
        let workload = &self.workload();
        let input =
            DecideInput { workload, dependencies: &dependencies, manage: true, is_dry_run: false, context: None };
        let goal = decide(&input).goal(workload);

        let scaled_object = self.scaled_object();
        let scaled_objects: Vec<_> = scaled_object.iter().collect();
        let is_backup_behind = self.is_backup_behind;
        let input = PlanInput {
            workload,
            scaled_objects: &scaled_objects,
            is_keda_hidden: false,
            is_backup_behind,
            step_limit: None,
        };
        let mut plan = Plan::default();
        let mut next = plan.next(&goal, &input, Instant::now());
        if let Some(settled) = next.awaits_keda.filter(|_| next.action.is_none()) {
            next = plan.next(&goal, &input, settled);
        }
        if next.action == Some(Action::CheckUnchanged) {
            let now = Instant::now();
            let unchanged = Ok(Written { version: workload.version.clone(), stored: None });
            plan.handle_result(&plan.step(Action::CheckUnchanged, &goal, &input)?, &unchanged, now);
            next = plan.next(&goal, &input, now);
        }
        let step = plan.step(next.action?, &goal, &input)?;
        match (step.target, step.write) {
            (Target::ScaledObject(_), Write::Merge(change)) => merge(self.scaled_object.as_mut().unwrap(), &change),
            (Target::Workload, Write::Merge(change)) => {
                merge(&mut self.object, &change);
                self.owned = true;
                self.count_writer = self.count_writer.filter(|_| change["spec"].is_null());
            }
            _ => self.owned = false,
        }
        next.action
    }

    fn settle(&mut self, demands: [Demand; 2]) -> i32 {
        self.demands = demands;
        assert!((0..5).any(|_| self.step().is_none()), "it keeps writing");
        self.workload().replicas
    }
}

use Demand::*;

#[test]
fn unknown_keeps_only_what_it_already_holds() {
    let mut world = World::new(WorkloadKind::Deployment, 3);
    assert_eq!(world.settle([Unknown, KeepStopped]), 3);
    assert_eq!(world.settle([Stop, Unknown]), 0);
    assert_eq!(world.settle([Unknown, Run]), 0);
    assert_eq!(world.settle([Run, Unknown]), 3);
}

#[test]
fn while_the_backup_is_behind_the_label_stays_until_the_workload_is_seen_to_run() {
    let mut world = World::new(WorkloadKind::Deployment, 3);
    world.settle([Stop, Run]);
    (world.demands, world.is_backup_behind) = ([Run; 2], true);
    world.step();
    assert_eq!((world.workload().replicas, world.workload().saved_replicas()), (3, SavedReplicas::Count(3)));
    assert_eq!((world.settle([Run; 2]), world.workload().saved_replicas()), (3, SavedReplicas::None));
}

#[test]
fn without_the_hint_unknown_holds_nothing() {
    let mut world = World::new(WorkloadKind::Deployment, 3);
    world.settle([Stop, Run]);
    world.annotate(STOPPED_BY, None);
    assert_eq!(world.settle([Unknown, Run]), 3);
}

#[test]
fn autostart_false_waits_for_a_start_but_not_for_a_dependency_that_is_gone() {
    let mut world = World::new(WorkloadKind::StatefulSet, 3);
    world.annotate(AUTOSTART, Some("false"));
    world.settle([Stop, Run]);
    assert_eq!(world.settle([Run, Run]), 0);
    assert_eq!(world.settle([Unmanaged, Run]), 3);
}

#[test]
fn a_count_that_is_no_number_is_left_for_a_person() {
    let mut world = World::new(WorkloadKind::Deployment, 3);
    world.settle([Stop, Run]);
    world.object["metadata"]["labels"][SAVED_REPLICAS] = "three".into();
    assert_eq!(world.settle([Run, Run]), 0);
    assert_eq!(world.workload().labels[SAVED_REPLICAS], "three");
}

#[derive(Clone, Debug)]
enum Happening {
    Turns(usize, Demand),
    OwnerScales(i32),
    /// `kubectl rollout undo` brings back an old `stopped-by`, or none.
    Undo(Option<&'static str>),
    Managed(bool),
    TowlineWrites,
    TowlineFinishes,
}

/// What the manual promises, kept from the happenings alone. It never looks at the object.
struct Promise {
    /// The count that the owner last set.
    count: i32,
    is_managed: bool,
    /// towline has it at zero.
    is_stopped: bool,
    /// Which of the two resources its `stopped-by` names.
    named: [bool; 2],
}

impl Promise {
    /// Rule 1: Down stops it. Rule 2: an Unknown resource does not restore one that it had stopped. And a status that
    /// is not fresh keeps what is stopped.
    fn causes(&self, demands: [Demand; 2]) -> [bool; 2] {
        [0, 1].map(|which| {
            let keeps =
                self.is_stopped && (demands[which] == KeepStopped || (demands[which] == Unknown && self.named[which]));
            self.is_managed && self.count > 0 && (demands[which] == Stop || keeps)
        })
    }

    fn goal(&self, demands: [Demand; 2]) -> i32 {
        if self.causes(demands).contains(&true) { 0 } else { self.count }
    }

    /// towline has written the workload's count or its labels.
    fn follow(&mut self, demands: [Demand; 2]) {
        self.named = self.causes(demands);
        self.is_stopped = self.named.contains(&true);
    }
}

fn happening() -> impl Strategy<Value = Happening> {
    let demand = prop::sample::select(&[Unmanaged, Run, Unknown, KeepStopped, Stop, Stop][..]);
    prop_oneof![
        3 => (0..2usize, demand).prop_map(|(which, demand)| Happening::Turns(which, demand)),
        1 => (0..6).prop_map(Happening::OwnerScales),
        1 => prop::sample::select(&[None, Some("connection/a"), Some("connection/old")][..]).prop_map(Happening::Undo),
        1 => prop::bool::weighted(0.7).prop_map(Happening::Managed),
        4 => Just(Happening::TowlineWrites),
        1 => Just(Happening::TowlineFinishes),
    ]
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn no_order_of_events_stops_it_wrongly_or_loses_its_count(
        kind in prop::sample::select(&WorkloadKind::BUILT_IN[..]),
        first in 0..4i32,
        has_keda: bool,
        own_pause in prop::sample::select(&[None, Some("2")][..]),
        happenings in prop::collection::vec(happening(), 0..60),
    ) {
        let has_keda = has_keda && kind != WorkloadKind::CronJob;
        let mut world = World::new(kind, first);
        let annotations = own_pause.map_or(json!({}), |count| json!({KEDA_PAUSED_REPLICAS: count}));
        let scaled_object = json!({"metadata": {"annotations": annotations}, "spec": {}});
        world.scaled_object = has_keda.then_some(scaled_object);
        let count_of = |count: i32| if kind == WorkloadKind::CronJob { count.min(1) } else { count };
        let mut promise = Promise { count: count_of(first), is_managed: true, is_stopped: false, named: [false; 2] };
        for happening in happenings {
            let before = world.workload();
            match happening {
                Happening::Turns(which, demand) => world.demands[which] = demand,
                // An owner's zero on a marked workload is nothing that towline can see.
                Happening::OwnerScales(0) if before.saved_replicas() != SavedReplicas::None => {}
                Happening::OwnerScales(count) => {
                    world.scale(count);
                    promise.count = count_of(count);
                    promise.is_stopped = false;
                }
                Happening::Undo(hint) => {
                    world.annotate(STOPPED_BY, hint);
                    promise.named = [hint == Some("connection/a"), false];
                }
                Happening::Managed(managed) => {
                    world.annotate(MANAGED, Some(&managed.to_string()));
                    promise.is_managed = managed;
                }
                Happening::TowlineWrites => {
                    let goal = promise.goal(world.demands);
                    let written = world.object.clone();
                    world.step();
                    if world.object != written {
                        promise.follow(world.demands);
                    }
                    let after = world.workload().replicas;
                    // A write to the ScaledObject may come first, but no write moves the count the wrong way.
                    prop_assert!(after == goal || (has_keda && after == before.replicas), "{after}, not {goal}");
                    let is_paused = world.scaled_object().is_some_and(|object| object.saved.is_some());
                    let is_exposed = is_paused && after > before.replicas && world.workload().saved_replicas() != SavedReplicas::Count(after);
                    prop_assert!(!is_exposed, "its count is only in the spec, while KEDA may still set 0");
                }
                Happening::TowlineFinishes => {
                    let goal = promise.goal(world.demands);
                    prop_assert_eq!(world.settle(world.demands), goal);
                    // Once it is stopped, a status that is not fresh keeps it so too.
                    promise.follow(world.demands);
                    promise.follow(world.demands);
                    if let Some(object) = world.scaled_object() {
                        prop_assert_eq!(object.paused_replicas.as_deref(), if promise.is_stopped { Some("0") } else { own_pause });
                    }
                }
            }
            prop_assert_eq!(world.workload().wanted_replicas(), promise.count);
        }
        prop_assert_eq!(world.settle([Run; 2]), promise.count);
        let end = world.workload();
        prop_assert!(end.labels.is_empty() && !end.annotations.contains_key(STOPPED_BY) && !world.owned);
        if let Some(object) = world.scaled_object {
            prop_assert_eq!(&object["metadata"]["annotations"], &annotations);
        }
    }
}
