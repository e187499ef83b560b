//! An endpoint that fails often, and never three times in a row.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use super::*;
use crate::support::{
    check,
    scripted::{Scripted, reply},
};

#[test]
fn every_other_ping_failing_is_intermittent_and_with_a_window_it_is_down() {
    let (is_flaky, has_failed) = (Arc::new(AtomicBool::new(true)), AtomicBool::new(true));
    let may_fail = is_flaky.clone();
    let (server, _) = Scripted::http(move |_| {
        reply(if may_fail.load(Relaxed) && !has_failed.fetch_not(Relaxed) { 503 } else { 200 }, "", "")
    });
    let shop = Namespace::new();
    let operator = Operator::start(&shop, &[]);
    // With other hosts that work, the brake has a say.
    for host in ["127.0.0.2", "127.0.0.3", "127.0.0.4"] {
        let listener = std::net::TcpListener::bind((host, 0)).unwrap();
        shop.resource(&format!("connection/{host}"), &format!("tcp://{}", listener.local_addr().unwrap()), json!({}));
        std::thread::spawn(move || listener.incoming().for_each(drop));
    }
    let url = format!("http://127.0.0.1:{}", server.port);
    shop.resource(API, &url, json!({}));
    shop.event(API, "Intermittent", "set monitor.failureWindow");
    shop.workload(WEB, 3, "api");
    operator.pings("api", 10);
    assert_eq!(condition(&shop.get(API), "Degraded")["reason"], "Intermittent");
    shop.was_left_alone(WEB);

    shop.resource(API, &url, json!({"monitor": {"failureWindow": 10}, "dependents": {"stopAfter": "0s"}}));
    shop.stops(WEB, 3);
    operator.pings("api", 30);
    shop.turns(API, "Down", "BadResponse");
    assert!(shop.events(WEB).iter().all(|event| event["reason"] != "Restored"));

    is_flaky.store(false, Relaxed);
    shop.runs(WEB, 3);
}

#[test]
fn a_window_below_the_threshold_is_refused_by_its_name() {
    let shop = Namespace::new();
    let spec = |monitor: &Value| json!({"url": "tcp://127.0.0.1:1", "monitor": monitor});
    let problem = "must be at least monitor.failureThreshold";
    for monitor in [json!({"failureWindow": 2}), json!({"failureWindow": 4, "failureThreshold": 5})] {
        let refusal = shop.try_apply(API, json!({"spec": spec(&monitor)})).unwrap_err();
        assert!(refusal.contains("spec.monitor.failureWindow") && refusal.contains(problem), "{refusal}");
        check::connection(spec(&monitor)).is_bad_input().says(&format!("spec.monitor.failureWindow: {problem}"));
    }
    shop.apply(API, json!({"spec": spec(&json!({"failureWindow": 3}))}));
}
