//! Down is an observation, and a stop is a decision. Each file shows one rule that can hold a stop back.

mod brake;
mod certificates;
mod critical;
mod cycles;
mod dns;
mod endpoint_slices;
mod first_success;
mod flapping;
mod fleet;
mod freshness;
mod rollouts;
mod servers;
mod stop_after;
mod time;

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{API, WEB, scaler_catches_up, with_api};
use crate::support::{
    namespace::{Namespace, merged, workload},
    operator::Operator,
    scripted::Switch,
};

/// Waits until the metric says that this rule keeps the workload running, and asserts that it was never stopped.
#[track_caller]
fn is_held_back(shop: &Namespace<'_>, operator: &Operator, object: &str, rule: &str) {
    let (_, name) = object.split_once('/').unwrap();
    operator.metric_becomes("towline_workload_stop_held_back", &[("name", name), ("reason", rule)], Some(1.0));
    shop.was_left_alone(object);
}

/// Asserts that the operator has never tried to write to any workload.
#[track_caller]
fn nothing_was_stopped(shop: &Namespace<'_>) {
    let mut writes = shop.writes();
    assert!(!writes.is_empty(), "the audit log shows no write at all");
    writes.retain(|path| path != "events" && !path.ends_with("/status"));
    assert_eq!(writes, [""; 0]);
}

/// A workload with one replica, and with `more` merged into it.
#[track_caller]
fn workload_with(shop: &Namespace<'_>, object: &str, depends_on: &str, more: Value) {
    shop.apply(object, merged(workload(object, 1, depends_on), more));
}

/// A Service that selects the workload of the same name. It is headless, so nothing can be sent to its address.
fn service(shop: &Namespace<'_>, name: &str) {
    shop.apply(&format!("service/{name}"), json!({"spec": {"clusterIP": "None", "selector": {"app": name}}}));
}

/// Waits for the resource's outage, and returns when its first failed ping began.
#[track_caller]
fn outage_began(shop: &Namespace<'_>, resource: &str) -> Timestamp {
    let found = shop.until(resource, "to have an outage", |found| found["status"]["outage"].is_object());
    found["status"]["outage"]["since"].as_str().unwrap().parse().unwrap()
}

/// Waits until the workload is stopped, and returns how many seconds after `began` that was, by the audit log.
#[track_caller]
fn seconds_until_stop(shop: &Namespace<'_>, object: &str, began: Timestamp) -> f64 {
    shop.stops(object, 1);
    shop.first_write_after(object, began).duration_since(began).as_secs_f64()
}
