use serde_json::json;

use super::*;
use crate::{
    api::{Id, Kind, names::*},
    workload::WorkloadKind,
};

fn id(name: &str) -> WorkloadId {
    WorkloadId { namespace: "shop".into(), kind: WorkloadKind::Deployment, name: name.into() }
}

/// A Deployment, with a Service and a Connection of its name. All Pods share one label, as a chart's do.
fn add(index: &mut Index, name: &str, depends_on: &str, managed: bool) {
    let labels = json!({"app": name, "part-of": "shop"});
    let annotations = json!({DEPENDS_ON: depends_on, MANAGED: managed.to_string()});
    let metadata = json!({"namespace": "shop", "name": name, "annotations": annotations});
    let raw = json!({"metadata": metadata, "spec": {"template": {"metadata": {"labels": labels}}}});
    index.set_workload(&id(name), Some(Workload::new(WorkloadKind::Deployment, serde_json::from_value(raw).unwrap())));
    index.set_service("shop".into(), name.into(), serde_json::from_value(json!({"selector": labels})).ok());
    let raw = json!({"metadata": metadata, "spec": {}, "status": {"endpoint": format!("http://{name}:80")}});
    let resource = Resource::new(Kind::Connection, serde_json::from_value(raw).unwrap());
    index.set_resource(&Id::new(Kind::Connection, "shop", name), Some(resource));
}

#[test]
fn the_members_of_a_cycle_are_exempt_and_what_hangs_off_it_is_not() {
    let mut index = Index::default();
    for (name, depends_on) in [("a", "b"), ("b", "c"), ("c", "a, db"), ("db", "db"), ("edge", "a")] {
        add(&mut index, name, depends_on, true);
    }
    let topology = Topology::of(&index);
    assert_eq!(topology.cycles.keys().collect::<Vec<_>>(), [&id("a"), &id("b"), &id("c")]);
    let cycle =
        "deployment/b -> connection/c -> deployment/c -> connection/a -> deployment/a -> connection/b -> deployment/b";
    assert!(topology.cycle(&id("b")).unwrap().ends_with(cycle), "{:?}", topology.cycles);

    add(&mut index, "b", "c", false);
    let broken = Topology::of(&index);
    assert!(broken.cycles.is_empty());
    assert_eq!(broken.changed_from(&topology).len(), 3);
}

/// A recursive search would overflow the stack here, and a quadratic one would not end.
#[test]
fn ten_thousand_workloads_in_a_long_cycle_and_a_long_chain() {
    let mut index = Index::default();
    for i in 0..5000 {
        add(&mut index, &format!("ring-{i}"), &format!("ring-{}", (i + 1) % 5000), true);
        add(&mut index, &format!("chain-{i}"), &format!("chain-{}", i + 1), true);
    }
    let topology = Topology::of(&index);
    assert_eq!(topology.cycles.len(), 5000);
    assert!(topology.cycles.keys().all(|id| id.name.starts_with("ring-")));
    let why = topology.cycle(&id("ring-7")).unwrap();
    assert!(why.ends_with("deployment/ring-7 -> connection/ring-8 -> ... (5000 workloads in all)"), "{why}");
}
