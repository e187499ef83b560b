//! Plays `decide`'s writes onto a workload, as the API server would, among the doings of its owner.

use json_patch::merge;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;
use crate::{
    api::Kind,
    cluster::Write,
    scaler::patch::{self, Target},
    workload::{Ownership, WorkloadKind, keda::RawScaledObject},
};

struct World {
    kind: WorkloadKind,
    object: Value,
    demands: [Demand; 2],
    owned: bool,
    is_record_behind: bool,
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
            is_record_behind: false,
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

    /// Whether the rules want it at zero, worked out from the documented ones and not by `decide`.
    fn is_held(&self) -> bool {
        let workload = self.workload();
        let keeps = |(name, demand): (&str, Demand)| match demand {
            Stop => workload.wanted_replicas() > 0,
            KeepStopped => workload.is_stopped(),
            Unknown => workload.is_stopped() && workload.stopped_by().any(|holder| holder == name),
            Unmanaged | Run => false,
        };
        workload.switch(MANAGED) == Ok(true)
            && ["connection/a", "connection/b"].into_iter().zip(self.demands).any(keeps)
    }

    /// Makes one write, if there is one to make.
    fn step(&mut self) -> Option<Action> {
        let dependency = |(name, demand)| Dependency {
            id: Id::new(Kind::Connection, "shop", name),
            demand,
            result: String::new(),
            served_through: None,
            hold: None,
        };
        let dependencies: Vec<_> = ["a", "b"].into_iter().zip(self.demands).map(dependency).collect();
        let workload = &self.workload();
        let scaled_object = self.scaled_object();
        let scaled_objects: Vec<_> = scaled_object.iter().collect();
        let input = DecideInput {
            is_dry_run: false,
            workload,
            dependencies: &dependencies,
            scaled_objects: &scaled_objects,
            manage: true,
            is_self: false,
            exemption: None,
            applied_zero: None,
            has_keda_settled: true,
            is_record_behind: self.is_record_behind,
        };
        let decision = decide(&input);
        match patch::of(&input, &decision)? {
            (Target::ScaledObject(_), Write::Merge(change)) => merge(self.scaled_object.as_mut().unwrap(), &change),
            (Target::Workload, Write::Merge(change)) => {
                merge(&mut self.object, &change);
                self.owned = true;
                self.count_writer = self.count_writer.filter(|_| change["spec"].is_null());
            }
            _ => self.owned = false,
        }
        decision.action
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
fn while_the_second_record_is_behind_the_label_stays_until_the_workload_is_seen_to_run() {
    let mut world = World::new(WorkloadKind::Deployment, 3);
    world.settle([Stop, Run]);
    (world.demands, world.is_record_behind) = ([Run; 2], true);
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
        let mut owners = world.workload().replicas;
        for happening in happenings {
            let before = world.workload();
            match happening {
                Happening::Turns(which, demand) => world.demands[which] = demand,
                // An owner's zero on a marked workload is nothing that towline can see.
                Happening::OwnerScales(0) if before.saved_replicas() != SavedReplicas::None => {}
                Happening::OwnerScales(count) => {
                    world.scale(count);
                    owners = world.workload().replicas;
                }
                Happening::Undo(hint) => world.annotate(STOPPED_BY, hint),
                Happening::Managed(managed) => world.annotate(MANAGED, Some(&managed.to_string())),
                Happening::TowlineWrites => {
                    let goal = if world.is_held() { 0 } else { owners };
                    world.step();
                    let after = world.workload().replicas;
                    // A write to the ScaledObject may come first, but no write moves the count the wrong way.
                    prop_assert!(after == goal || (has_keda && after == before.replicas), "{after}, not {goal}");
                    let is_paused = world.scaled_object().is_some_and(|object| object.saved.is_some());
                    let is_exposed = is_paused && after > before.replicas && world.workload().saved_replicas() != SavedReplicas::Count(after);
                    prop_assert!(!is_exposed, "its count is only in the spec, while KEDA may still set 0");
                }
                Happening::TowlineFinishes => {
                    let is_held = world.is_held();
                    prop_assert_eq!(world.settle(world.demands), if is_held { 0 } else { owners });
                    if let Some(object) = world.scaled_object() {
                        prop_assert_eq!(object.paused_replicas.as_deref(), if is_held { Some("0") } else { own_pause });
                    }
                }
            }
            prop_assert_eq!(world.workload().wanted_replicas(), owners);
        }
        prop_assert_eq!(world.settle([Run; 2]), owners);
        let end = world.workload();
        prop_assert!(end.labels.is_empty() && !end.annotations.contains_key(STOPPED_BY) && !world.owned);
        if let Some(object) = world.scaled_object {
            prop_assert_eq!(&object["metadata"]["annotations"], &annotations);
        }
    }
}
