//! A seeded run of faults. `TOWLINE_FAULTS=500 make test ONLY=faults::` makes it long, and `TOWLINE_SEED` varies it.

mod plan;
mod scene;

use std::{collections::BTreeMap, thread::sleep};

use scene::Scene;

use crate::support::{
    cluster::{CONTROLLERS, Cluster},
    namespace::Namespace,
};

#[test]
fn whatever_happens_each_workload_ends_with_its_owners_last_count() {
    let setting = |name, default| std::env::var(name).map_or(default, |text: String| text.parse::<u64>().unwrap());
    let cluster = Cluster::with_controllers(&format!("{CONTROLLERS},namespace"));
    let [shop, annex] = [(); 2].map(|()| Namespace::within(&cluster));
    let mut scene = Scene::new(&shop, &annex);

    let mut tally = BTreeMap::<String, u32>::new();
    for (fault, pause) in plan::faults(setting("TOWLINE_FAULTS", 40) as usize, setting("TOWLINE_SEED", 1)) {
        *tally.entry(format!("{fault:?}").split('(').next().unwrap().to_owned()).or_default() += 1;
        scene.inject(fault, pause);
        sleep(pause);
        scene.check_counts();
    }

    scene.recover();
    let logged = ["Stopped", "Restored", "LabelsRestored", "ScaleFailed"].map(|reason| (reason, scene.logged(reason)));
    println!("{tally:?}; Events: {logged:?}; no count was lost");
    assert!(logged[0].1 > 0 && logged[1].1 > 0, "the run exercised nothing");
}
