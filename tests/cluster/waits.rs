//! Whatever keeps a workload from its stop or its restore has a name.

use super::{status::text, *};
use crate::support::{admission::Policy, wait_for};

/// Waits until the resource's `status.stops` names this reason in that list, and the metric for `web` does too.
#[track_caller]
pub fn is_named(shop: &Namespace<'_>, operator: &Operator, resource: &str, list: &str, reason: &str) {
    shop.becomes(resource, &format!("/status/stops/{list}/0/reason"), reason);
    let write = if list == "heldBack" { "stop" } else { "restore" };
    let metric = format!("towline_workload_{write}_held_back");
    operator.metric_becomes(&metric, &[("name", "web"), ("reason", reason)], Some(1.0));
}

#[test]
fn a_stop_and_a_restore_that_admission_refuses_say_so() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    for (is_on, count, list) in [(false, 0, "heldBack"), (true, 3, "restoresHeldBack")] {
        let policy = Policy::refusing(&shop, &format!("object.spec.replicas == {count}"));
        let patch = json!({"spec": {"replicas": count}}).to_string();
        let dry_run = ["patch", WEB, "--dry-run=server", "-p", &patch];
        wait_for("the policy", || match shop.tool("kubectl").args(dry_run).output().unwrap() {
            output if output.status.success() => Err(()),
            _ => Ok(()),
        });
        endpoint.set(is_on);
        is_named(&shop, &operator, API, list, "ScaleFailed");
        shop.event(WEB, "ScaleFailed", "counts are frozen");
        assert!(text(&shop).contains("ScaleFailed"), "{}", text(&shop));

        policy.lift();
        if is_on {
            shop.runs(WEB, 3)
        } else {
            shop.stops(WEB, 3)
        };
        shop.becomes(API, &format!("/status/stops/{list}"), serde_json::Value::Null);
    }
}

#[test]
fn a_restore_that_waits_for_its_turn_or_for_a_person_says_so() {
    let (shop, operator, mut endpoint) = with_api(&["--restore-rate=0.001"]);
    for object in ["deployment/first", WEB] {
        shop.workload(object, 1, if object == WEB { "api, later" } else { "api" });
    }
    shop.resource("connection/later", &endpoint.url(), json!({"enabled": false}));
    endpoint.set(false);
    shop.stops("deployment/first", 1);
    shop.stops(WEB, 1);
    endpoint.set(true);
    shop.runs("deployment/first", 1);

    shop.delete("connection/later");
    is_named(&shop, &operator, API, "restoresHeldBack", "RestoreRate");
    shop.event(WEB, "RestoreRate", "restores take turns");
    assert!(text(&shop).contains("(RestoreRate): restores take turns"), "{}", text(&shop));

    shop.annotate(WEB, "stopped-by", "connection/api");
    shop.annotate(WEB, "autostart", "false");
    is_named(&shop, &operator, API, "restoresHeldBack", "AwaitingStart");
}
