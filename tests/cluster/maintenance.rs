//! `disable --for`, and recurring windows.

use jiff::{SignedDuration, Timestamp, tz::TimeZoneDatabase};
use serde_json::Value;

use super::{status::text, *};
use crate::support::{printed, run, wait_for};

/// A daily window in Kathmandu's time, which opened a few minutes ago and closes in so many seconds.
fn open_window(seconds_left: i64) -> (Value, Timestamp) {
    let now = Timestamp::now().as_second();
    let start = Timestamp::from_second(now / 60 * 60 - 300).unwrap();
    let end = Timestamp::from_second(now + seconds_left).unwrap();
    let local = start.to_zoned(TimeZoneDatabase::bundled().get("Asia/Kathmandu").unwrap());
    let window = json!({
        "schedule": format!("{} {} * * *", local.minute(), local.hour()),
        "duration": format!("{}s", end.duration_since(start).as_secs()),
        "timeZone": "Asia/Kathmandu",
    });
    (json!({"spec": {"maintenance": [window]}}), end)
}

#[test]
fn a_timed_pause_says_until_when_and_why_and_ends_by_itself() {
    let (shop, operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let generation = shop.get(API)["metadata"]["generation"].take();
    let said = run(&mut shop.towline(&["disable", "api", "--for=2h", "--reason=moving <house>", "-o", "json"]));
    let until = serde_json::from_str::<Value>(&said).unwrap()["until"].take();
    let end: Timestamp = until.as_str().unwrap().parse().unwrap();
    assert!(end.duration_since(Timestamp::now()) > SignedDuration::from_mins(110));
    shop.stops(WEB, 3);
    assert_eq!(shop.turns(API, "Disabled", "Disabled")["disabledUntil"], until);
    assert!(text(&shop).contains(&format!("Disabled: until {end}: moving <house>")), "{}", text(&shop));
    let metric = "towline_connection_disabled_until_timestamp_seconds";
    operator.metric_becomes(metric, &[], Some(end.as_second() as f64));

    run(&mut shop.towline(&["disable", "api", "--for=2s"]));
    shop.runs(WEB, 3);
    let status = shop.is_up(API);
    assert_eq!((&status["disabledUntil"], &status["history"][1]), (&Value::Null, &Value::Null));
    assert_eq!(shop.get(API)["metadata"]["generation"], generation);
    operator.metric_becomes(metric, &[], None);
}

#[test]
fn a_selector_or_all_switches_many_and_enable_ends_any_pause() {
    let (shop, _operator, endpoint) = with_api(&[]);
    for name in ["connection/a", "connection/b"] {
        shop.resource(name, &endpoint.url(), json!({}));
        shop.patch(name, json!({"metadata": {"labels": {"team": "billing"}}}));
    }
    let said = run(&mut shop.towline(&["disable", "-l", "team=billing", "--reason=audit"]));
    assert_eq!(said, "connection/a disabled\nconnection/b disabled\n");
    assert_eq!(
        shop.turns("connection/b", "Disabled", "Disabled")["conditions"][0]["message"],
        "spec.enabled is false: audit"
    );
    shop.is_up(API);
    run(&mut shop.towline(&["disable", "--all", "--for=1h"]));
    shop.turns(API, "Disabled", "Disabled");

    let rows: Value = serde_json::from_str(&run(&mut shop.towline(&["enable", "--all", "-o", "json"]))).unwrap();
    assert_eq!(rows.as_array().unwrap().iter().filter(|row| row["changed"] == true).count(), 3);
    for name in [API, "connection/a", "connection/b"] {
        shop.is_up(name);
        assert!(!shop.get(name)["metadata"]["annotations"].to_string().contains("disabled"));
    }

    for (arguments, code, expected) in [
        (&["disable"][..], 2, "required arguments"),
        (&["disable", "api", "--all"], 2, "cannot be used with"),
        (&["disable", "-l", ""], 2, "-l: write a label selector"),
        (&["disable", "-l", "team=nobody"], 1, "no Connection or Datasource with those labels"),
        (&["disable", "api", "--for=2d"], 2, "there is no unit for days"),
        (&["disable", "api", "--for=0s"], 2, "give from 1s"),
    ] {
        let output = shop.towline(arguments).output().unwrap();
        assert!(output.status.code() == Some(code) && printed(&output).contains(expected), "{}", printed(&output));
    }
}

#[test]
fn a_window_that_ends_while_no_operator_runs_stops_nothing_more() {
    let (shop, mut operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    shop.patch(API, open_window(3600).0);
    shop.stops(WEB, 3);
    let warned = printed(&shop.towline(&["enable", "api"]).output().unwrap());
    assert!(warned.contains("to end that now, edit spec.maintenance"), "{warned}");

    let (window, end) = open_window(15);
    shop.patch(API, window);
    shop.becomes(API, "/status/disabledUntil", end.to_string());
    operator.stop();
    shop.workload("deployment/late", 2, "api");
    wait_for("the window's end", || (Timestamp::now() > end).then_some(()).ok_or(()));
    let scaler = Operator::start(&shop, &["--controllers=scaler"]);
    shop.event("deployment/late", "StaleStatus", "the time until which it was Disabled has passed");
    drop(scaler);

    operator.start();
    shop.runs(WEB, 3);
    let entry = shop.is_up(API)["history"][0].take();
    assert_eq!((&entry["reason"], &entry["end"], &entry["stopped"]), (&json!("Maintenance"), &json!(end), &json!(1)));
    shop.was_left_alone("deployment/late");
}

#[test]
fn a_bad_schedule_zone_or_time_stops_nothing() {
    let (shop, _operator, endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let with = |window: Value| json!({"spec": {"url": endpoint.url(), "maintenance": [window]}});
    for window in [json!({"schedule": "* * * * *"}), json!({"schedule": "* * * * *", "duration": "1d"})] {
        assert!(shop.try_apply(API, with(window)).unwrap_err().contains("spec.maintenance[0].duration"));
    }
    for (window, expected) in [
        (json!({"schedule": "* * * *", "duration": "59s"}), "spec.maintenance[0].schedule: must be a minute"),
        (json!({"schedule": "* * * * *", "duration": "1h"}), "spec.maintenance[0].duration: must be less than the 1m"),
        (json!({"schedule": "* * * * *", "duration": "59s", "timeZone": "Prague"}), "spec.maintenance[0].timeZone"),
    ] {
        shop.apply(API, with(window));
        let status = shop.turns(API, "Unknown", "InvalidSpec");
        assert!(status["conditions"][0]["message"].as_str().unwrap().starts_with(expected), "{status}");
    }
    shop.resource(API, &endpoint.url(), json!({}));
    shop.is_up(API);
    shop.annotate(API, "disabled-until", "tomorrow");
    let status = shop.turns(API, "Unknown", "InvalidSpec");
    assert!(status["conditions"][0]["message"].as_str().unwrap().contains("must be an RFC 3339 time"), "{status}");
    scaler_catches_up(&shop);
    shop.was_left_alone(WEB);
}

#[test]
fn windows_that_together_never_close_are_refused_and_stop_nothing() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    let windows = ["0 0 * * *", "0 12 * * *"].map(|schedule| json!({"schedule": schedule, "duration": "13h"}));
    shop.patch(API, json!({"spec": {"maintenance": windows}}));
    let status = shop.turns(API, "Unknown", "InvalidSpec");
    assert!(status["conditions"][0]["message"].as_str().unwrap().starts_with("spec.maintenance: "), "{status}");
    scaler_catches_up(&shop);
    shop.was_left_alone(WEB);
}
