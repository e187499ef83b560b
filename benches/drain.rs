//! What it costs to see that 1,000 dependents are gone, among 20,000 unrelated Pods. No controller manager runs, so this makes
//! and deletes the Pods itself.

use std::{thread::sleep, time::Duration};

use jiff::Timestamp;
use serde_json::{Value, json};

use crate::{
    fleet::{self, Fleet},
    logs::Audit,
    measure::{figure, in_parallel, mebibytes, seconds_until, target, until},
    support::{cluster::Cluster, namespace::workload},
};

const DEPENDENTS: usize = 1000;
const UNRELATED: usize = 20_000;
const DATABASE: &str = "connection/database";

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let mut fleet = fleet::with_no_connections(&cluster);
    let shop = &fleet.shop;
    fleet.create(shop, "serviceaccount/default", json!({}));
    fleet.create(shop, DATABASE, json!({"spec": {"url": fleet.url(0), "enabled": false}}));
    in_parallel(0..DEPENDENTS, |i| {
        let object = if i == 0 { "cronjob/d0".into() } else { format!("deployment/d{i}") };
        fleet.create(shop, &object, workload(&object, 1, "database"));
    });
    until("Drained", || is_drained(&fleet));
    fleet.settle();
    let alone =
        figure("Memory with 1,000 drained dependents", "MiB", [(); 3].map(|()| memory_after_restart(&mut fleet)));

    // A tenth are of Jobs, which the CronJob's list cannot leave out.
    in_parallel(0..UNRELATED, |i| {
        let job = (i % 10 == 0).then(|| ("batch.kubernetes.io/job-name".to_owned(), json!(format!("job-{i}"))));
        let labels = job.into_iter().chain([("app".to_owned(), json!(format!("other-{i}")))]).collect();
        add_pod(&fleet, &format!("other-{i}"), Value::Object(labels));
    });
    let beside =
        figure("The same, among 20,000 unrelated Pods", "MiB", [(); 3].map(|()| memory_after_restart(&mut fleet)));
    target(&format!("{:.1} MiB more; the target is under 5", beside - alone), beside - alone < 5.0);

    let seconds =
        figure("From the last of 999 Pods' end to Drained", "s", [(); 3].map(|()| seconds_to_drained(&fleet)));
    target("within 2 s", seconds <= 2.0);

    fleet.settle();
    let audit = Audit::from_now(&cluster);
    sleep(Duration::from_secs(150));
    let writes = audit.writes().len();
    target(&format!("{writes} writes but to the Lease in 150 s, in which each watch of Pods is renewed"), writes == 0);
}

fn is_drained(fleet: &Fleet<'_>) -> bool {
    let conditions = fleet.shop.get(DATABASE)["status"]["conditions"].take();
    conditions.as_array().into_iter().flatten().any(|found| found["type"] == "Drained" && found["status"] == "True")
}

fn add_pod(fleet: &Fleet<'_>, name: &str, labels: Value) {
    let spec = json!({"containers": [{"name": "app", "image": "example.com/app"}]});
    fleet.create(&fleet.shop, &format!("pod/{name}"), json!({"metadata": {"labels": labels}, "spec": spec}));
}

/// The peak, by which time the Pods have been listed.
fn memory_after_restart(fleet: &mut Fleet<'_>) -> f64 {
    fleet.operator.stop();
    fleet.operator.start();
    fleet.operator.wait_until_ready();
    sleep(Duration::from_secs(15));
    assert!(is_drained(fleet));
    mebibytes(&fleet.operator, "VmHWM")
}

/// The Pods end as fast as the API server takes that, so the operator is busy with the others when the last one does.
fn seconds_to_drained(fleet: &Fleet<'_>) -> f64 {
    in_parallel(1..DEPENDENTS, |i| add_pod(fleet, &format!("d{i}"), json!({"app": format!("d{i}")})));
    until("the Pods to be seen", || fleet.shop.get(DATABASE)["status"]["progress"]["stopping"] == DEPENDENTS - 1);
    in_parallel(2..DEPENDENTS, |i| fleet.shop.delete(&format!("pod/d{i}")));
    assert!(!is_drained(fleet));
    let began = Timestamp::now();
    fleet.shop.delete("pod/d1");
    seconds_until(began, || is_drained(fleet))
}
