//! An outage stops nothing until it has lasted.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use super::*;
use crate::support::{
    run,
    scripted::{Scripted, reply},
};

/// It begins with the next request, so that no ping misses it.
#[derive(Default)]
struct Blip {
    began: Option<Instant>,
    failures: u32,
}

impl Blip {
    /// It fails three pings even if a busy machine takes longer for them.
    fn fails(&mut self) -> bool {
        self.failures += 1;
        self.began.get_or_insert_with(Instant::now).elapsed() < Duration::from_millis(2500) || self.failures <= 3
    }
}

fn annotated(stop_after: &str) -> Value {
    json!({"metadata": {"annotations": {"towline.dev/stop-after": stop_after}}})
}

#[test]
fn with_default_settings_a_blip_of_2500_ms_stops_none_of_200_dependents() {
    let blip = Arc::new(Mutex::new(None::<Blip>));
    let (server, _) = Scripted::http({
        let blip = blip.clone();
        move |_| reply(if blip.lock().unwrap().as_mut().is_some_and(Blip::fails) { 503 } else { 200 }, "", "")
    });
    let shop = Namespace::new();
    let _operator = Operator::start(&shop, &[]);
    shop.apply(API, json!({"spec": {"url": format!("http://127.0.0.1:{}", server.port)}}));
    for i in 0..200 {
        shop.workload(&format!("cronjob/c{i}"), 1, "api");
    }
    shop.is_up(API);
    shop.becomes(API, "/status/dependents/count", 200);

    *blip.lock().unwrap() = Some(Blip::default());
    let status = shop.becomes(API, "/status/stops/heldBack/0/count", 200)["status"].take();
    assert_eq!(status["state"], "Down");
    assert_eq!(status["stops"]["heldBack"][0]["reason"], "StopDelayed");
    shop.is_up(API);
    shop.becomes(API, "/status/stops", Value::Null);
    nothing_was_stopped(&shop);
}

#[test]
fn the_default_wait_is_the_lesser_of_10_s_and_the_interval() {
    let shop = Namespace::new();
    let endpoint = Switch::off();
    let _operator = Operator::start(&shop, &[]);
    let cases = [("often", "3s", 3.0), ("seldom", "1h", 10.0)];
    for (name, interval, _) in cases {
        shop.workload(&format!("deployment/{name}"), 1, name);
        shop.resource(&format!("connection/{name}"), &endpoint.url(), json!({"monitor": {"interval": interval}}));
    }
    for (name, _, wait) in cases {
        let began = outage_began(&shop, &format!("connection/{name}"));
        let seconds = seconds_until_stop(&shop, &format!("deployment/{name}"), began);
        assert!((wait..wait + 7.0).contains(&seconds), "{name} was stopped after {seconds} s");
    }
}

#[test]
fn a_label_wins_over_an_annotation_that_over_the_resource_and_that_over_the_operator() {
    let (shop, operator, mut endpoint) = with_api(&["--stop-after=1h"]);
    shop.resource("connection/slow", &endpoint.url(), json!({"dependents": {"stopAfter": "2h"}}));
    shop.workload("deployment/by-operator", 1, "api");
    shop.workload("deployment/by-resource", 1, "slow");
    workload_with(&shop, "deployment/by-annotation", "slow", annotated("3h"));
    let label = json!({"metadata": {"labels": {"towline.dev/stop-after": "2s"}}});
    workload_with(&shop, "deployment/by-label", "slow", merged(annotated("3h"), label));
    shop.is_up("connection/slow");

    endpoint.set(false);
    let seconds = seconds_until_stop(&shop, "deployment/by-label", outage_began(&shop, "connection/slow"));
    assert!(seconds >= 2.0, "it was stopped after {seconds} s");
    for (name, wait) in [("by-operator", "1h"), ("by-resource", "2h"), ("by-annotation", "3h")] {
        let object = format!("deployment/{name}");
        let event = shop.event(&object, "StopDelayed", &format!("has not yet lasted {wait} (stopAfter)"));
        assert_eq!(event["type"], "Normal");
        is_held_back(&shop, &operator, &object, "StopDelayed");
        assert_eq!(shop.events(&object).len(), 1);
    }

    // A shorter wait applies to the outage that is under way.
    shop.patch("connection/slow", json!({"spec": {"dependents": {"stopAfter": "1s"}}}));
    shop.stops("deployment/by-resource", 1);
    shop.was_left_alone("deployment/by-annotation");
}

#[test]
fn a_restart_in_mid_wait_neither_shortens_the_wait_nor_begins_it_again() {
    let (shop, mut operator, mut endpoint) = with_api(&["--stop-after=8s"]);
    shop.workload(WEB, 1, "api");
    endpoint.set(false);
    let began = outage_began(&shop, API);
    shop.event(WEB, "StopDelayed", "8s");
    operator.pings("api", 6);
    operator.stop();
    let restarted = Timestamp::now();
    operator.start();

    let seconds = seconds_until_stop(&shop, WEB, began);
    let if_begun_again = restarted.duration_since(began).as_secs_f64() + 8.0;
    assert!((8.0..if_begun_again).contains(&seconds), "it was stopped after {seconds} s");
    assert_eq!(outage_began(&shop, API), began);
}

#[test]
fn a_success_that_is_yet_to_be_confirmed_holds_a_new_stop_back() {
    let (shop, operator, mut endpoint) = with_api(&["--stop-after=0s"]);
    shop.patch(API, json!({"spec": {"monitor": {"successThreshold": 1000, "retryInterval": "300ms"}}}));
    endpoint.set(false);
    shop.is_refused(API);
    endpoint.set(true);
    shop.becomes(API, "/status/outage/recovering", true);
    shop.workload(WEB, 1, "api");
    shop.event(WEB, "StopDelayed", "the recovery is being confirmed");
    is_held_back(&shop, &operator, WEB, "StopDelayed");

    endpoint.set(false);
    shop.stops(WEB, 1);
}

#[test]
fn disabling_and_a_manual_ping_that_fails_stop_at_once() {
    let (shop, operator, mut endpoint) = with_api(&["--stop-after=1h"]);
    workload_with(&shop, WEB, "api", annotated("2h"));
    endpoint.set(false);
    is_held_back(&shop, &operator, WEB, "StopDelayed");
    assert_eq!(shop.towline(&["ping", "api"]).output().unwrap().status.code(), Some(1));
    shop.stops(WEB, 1);
    endpoint.set(true);
    shop.runs(WEB, 1);

    run(&mut shop.towline(&["disable", "api"]));
    shop.stops(WEB, 1);
    run(&mut shop.towline(&["enable", "api"]));
    shop.runs(WEB, 1);

    // The next outage is waited for again.
    endpoint.set(false);
    shop.becomes(API, "/status/stops/heldBack/0/reason", "StopDelayed");
    shop.runs(WEB, 1);
}

#[test]
fn a_stop_after_that_is_no_duration_holds_the_stop_back_until_it_is_corrected() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    let values = ["soon", "5", "-1s", "", "99999999999999999999h"];
    let name = |i: usize| format!("cronjob/c{i}");
    for (i, value) in values.iter().enumerate() {
        workload_with(&shop, &name(i), "api", annotated(value));
    }
    // It is told before any outage.
    for i in 0..values.len() {
        assert_eq!(shop.event(&name(i), "InvalidSetting", "towline.dev/stop-after")["type"], "Warning");
    }

    shop.workload(WEB, 1, "api");
    endpoint.set(false);
    shop.stops(WEB, 1);
    for i in 0..values.len() {
        is_held_back(&shop, &operator, &name(i), "InvalidSetting");
    }
    shop.annotate(&name(0), "stop-after", "1s");
    shop.stops(&name(0), 1);
}
