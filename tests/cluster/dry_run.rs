//! Where scaling is off, towline tells what it would have stopped.

use super::{status::text, *};

const WOULD_STOP: &str = "towline_workload_would_stop";

#[test]
fn each_switch_gives_would_stop_and_stops_nothing() {
    for (arguments, switch) in [
        (&["--manage-interfaces=false"][..], "manageInterfaces=false"),
        (&[], "connection/api has dependents.manage: false"),
        (&[], "opted out with towline.dev/managed"),
    ] {
        let (shop, operator, mut endpoint) = with_api(arguments);
        shop.workload(WEB, 3, "api");
        if switch.contains("dependents.manage") {
            shop.patch(API, json!({"spec": {"dependents": {"manage": false}}}));
        } else if switch.contains("opted out") {
            shop.annotate(WEB, "managed", "false");
        }
        shop.is_up(API);
        endpoint.set(false);
        let event = shop.event(WEB, "WouldStop", switch);
        assert!(
            event["message"]
                .as_str()
                .unwrap()
                .contains("scaled to 0 because connection/api is Down (ConnectionRefused)")
        );
        operator.metric_becomes(WOULD_STOP, &[("name", "web")], Some(1.0));
        shop.becomes(API, "/status/stops/heldBack/0/reason", "WouldStop");
        assert!(text(&shop).contains("deployment/web  3 replicas, not stopped (WouldStop): "), "{}", text(&shop));

        endpoint.set(true);
        operator.metric_becomes(WOULD_STOP, &[], None);
        shop.was_left_alone(WEB);
    }
}

#[test]
fn what_would_hold_a_real_stop_back_holds_this_one_back_too() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.patch(API, json!({"spec": {"dependents": {"manage": false}}}));
    for name in [WEB, "deployment/patient", "deployment/critical"] {
        shop.workload(name, 3, "api");
    }
    shop.annotate("deployment/patient", "stop-after", "1h");
    shop.patch(
        "deployment/critical",
        json!({"spec": {"template": {"spec": {"priorityClassName": "system-cluster-critical"}}}}),
    );
    shop.is_up(API);
    endpoint.set(false);
    shop.event(WEB, "WouldStop", "");
    shop.until(API, "to give three reasons", |found| found["status"]["stops"]["heldBack"][2].is_object());
    let shown = text(&shop);
    assert!(shown.contains("patient  3 replicas, not stopped (StopDelayed)"), "{shown}");
    assert!(shown.contains("critical  3 replicas, not stopped (Critical)"), "{shown}");
    assert_eq!(operator.metric(WOULD_STOP, &[]), Some(1.0));

    shop.patch(API, json!({"spec": {"dependents": {"manage": true}}}));
    shop.stops(WEB, 3);
    operator.metric_becomes(WOULD_STOP, &[], None);
    shop.was_left_alone("deployment/patient");
    shop.was_left_alone("deployment/critical");
}
