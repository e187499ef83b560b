//! A seeded run of faults. `TOWLINE_FAULTS=500 make test ONLY=faults::` makes it long, and `TOWLINE_SEED` varies it.

use std::{collections::BTreeMap, time::Duration};

use proptest::{
    prelude::*,
    strategy::ValueTree,
    test_runner::{Config, RngSeed, TestRunner},
};
use rustix::process::Signal;
use serde_json::json;

use super::*;
use crate::support::{
    cluster::{Cluster, RELEASE},
    namespace::replicas,
    relay::Relay,
};

const WORKLOADS: usize = 50;
const ENDPOINTS: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Fault {
    Flap(usize),
    Rescale(usize, i32),
    KillOperator(usize),
    RestartApiServer,
    CutOff,
}

/// Each fault, and how many milliseconds pass before the next.
fn faults(count: usize, seed: u64) -> Vec<(Fault, u64)> {
    let fault = prop_oneof![
        20 => (0..ENDPOINTS).prop_map(Fault::Flap),
        16 => (0..WORKLOADS, 1..4).prop_map(|(which, count)| Fault::Rescale(which, count)),
        10 => (0..2usize).prop_map(Fault::KillOperator),
        1 => Just(Fault::RestartApiServer),
        3 => Just(Fault::CutOff),
    ];
    let mut runner = TestRunner::new(Config { rng_seed: RngSeed::Fixed(seed), ..Config::default() });
    let mut faults = prop::collection::vec((fault, 0..1200u64), count).new_tree(&mut runner).unwrap().current();
    // However short the run, it has each of the rare ones.
    (faults[count / 3].0, faults[count * 2 / 3].0) = (Fault::RestartApiServer, Fault::CutOff);
    faults
}

#[test]
fn whatever_happens_each_workload_ends_with_its_owners_last_count() {
    let setting = |name, default| std::env::var(name).map_or(default, |text: String| text.parse::<u64>().unwrap());
    let cluster = Cluster::with_chart();
    let (shop, relay) = (Namespace::within(&cluster), Relay::to(cluster.port));
    let arguments = ["--lease-duration=2s", "--restore-rate=50"];
    let mut operators = [0, 1].map(|_| Operator::of(&cluster, RELEASE, relay.port, &arguments));
    let mut endpoints: Vec<_> = (0..ENDPOINTS).map(|_| (Switch::on(), true)).collect();
    for (i, (endpoint, _)) in endpoints.iter().enumerate() {
        // Flapping thins the stops out, so most resources do without a wait, which is never doubled.
        let more = if i % 2 == 0 { json!({"dependents": {"stopAfter": "0s"}}) } else { json!({}) };
        shop.resource(&format!("connection/c{i}"), &endpoint.url(), more);
    }
    let name = |i: usize| format!("{}/w{i}", if i.is_multiple_of(5) { "statefulset" } else { "deployment" });
    // One in ten is at zero by its owner's will, until it is rescaled.
    let mut owners: Vec<_> = (0..WORKLOADS).map(|i| if i % 10 == 9 { 0 } else { i as i32 % 2 + 1 }).collect();
    for (i, count) in owners.iter().enumerate() {
        shop.workload(&name(i), *count, &format!("c{}, c{}", i % ENDPOINTS, i / 10));
    }

    let mut tally = BTreeMap::<String, u32>::new();
    for (fault, pause) in faults(setting("TOWLINE_FAULTS", 40) as usize, setting("TOWLINE_SEED", 1)) {
        *tally.entry(format!("{fault:?}").split('(').next().unwrap().to_owned()).or_default() += 1;
        let pause = Duration::from_millis(pause);
        match fault {
            Fault::Flap(which) => {
                let (endpoint, on) = &mut endpoints[which];
                *on = !*on;
                endpoint.set(*on);
            }
            Fault::Rescale(which, count) => {
                let (path, patch) =
                    (shop.path(&format!("{}/scale", name(which))), json!({"spec": {"replicas": count}}));
                crate::support::wait_for("the scale", || cluster.request("PATCH", &path, &patch));
                owners[which] = count;
            }
            Fault::KillOperator(which) => {
                operators[which].stop_signal = Signal::KILL;
                operators[which].stop();
                operators[which].start();
            }
            Fault::RestartApiServer => [false, true].into_iter().for_each(|running| cluster.set_api_server(running)),
            Fault::CutOff => {
                relay.set_cut(true);
                std::thread::sleep(pause * 4);
                relay.set_cut(false);
            }
        }
        std::thread::sleep(pause);
        // The count is in the spec or in the label at every moment, and not only at the end.
        for workload in [shop.list("deployment"), shop.list("statefulset")].concat() {
            let i: usize = workload["metadata"]["name"].as_str().unwrap()[1..].parse().unwrap();
            let saved =
                workload["metadata"]["labels"]["towline.dev/saved-replicas"].as_str().map(|n| n.parse().unwrap());
            let count = Some(replicas(&workload)).filter(|count| *count > 0).or(saved).unwrap_or(0);
            assert_eq!(count, i64::from(owners[i]), "after {fault:?}: {workload}");
        }
    }

    endpoints.iter_mut().for_each(|(endpoint, _)| endpoint.set(true));
    (0..ENDPOINTS).for_each(|i| drop(shop.is_up(&format!("connection/c{i}"))));
    owners.iter().enumerate().for_each(|(i, count)| drop(shop.runs(&name(i), *count)));
    let logged = |text| operators.iter().map(|operator| operator.log().matches(text).count()).sum::<usize>();
    let (stops, restores) = (logged("reason=\"Stopped\""), logged("reason=\"Restored\""));
    println!("{tally:?}; {stops} stops and {restores} restores; no count was lost");
    assert!(stops > 0 && restores > 0, "the run exercised nothing");
}
