//! Workloads that depend on each other's Services could never come back from a stop.

use super::{fleet::*, *};

#[test]
fn a_cycle_is_named_before_any_outage_and_its_members_are_not_stopped_until_it_is_broken() {
    let Fleet { shop, operator, dns, mut endpoint, .. } = Fleet::empty(&[]);
    for (name, next) in [("a", "b"), ("b", "c"), ("c", "a")] {
        service(&shop, name);
        dns.set(&format!("{name}.{}.svc.cluster.local", shop.name), WORKS);
        shop.resource(&format!("connection/{name}"), &format!("http://{name}:{}", endpoint.port), json!({}));
        shop.workload(&format!("deployment/{name}"), 1, next);
        shop.is_up(&format!("connection/{name}"));
    }
    shop.workload(WEB, 1, "a");
    let cycle = "deployment/a -> connection/b -> deployment/b -> connection/c -> deployment/c -> connection/a";
    shop.event("deployment/a", "NeverStopped", cycle);

    endpoint.set(false);
    shop.stops(WEB, 1);
    for name in ["a", "b", "c"] {
        shop.is_refused(&format!("connection/{name}"));
    }
    scaler_catches_up(&shop);
    for name in ["a", "b", "c"] {
        is_held_back(&shop, &operator, &format!("deployment/{name}"), "Cycle");
    }

    shop.annotate("deployment/c", "depends-on", "");
    shop.stops("deployment/b", 1);
    shop.stops("deployment/a", 1);
}
