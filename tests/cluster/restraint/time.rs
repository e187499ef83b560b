//! A wait runs on a steady clock, and counts only the failures that may stop something.

use std::fs;

use jiff::SignedDuration;

use super::*;
use crate::support::{
    run,
    scripted::{Scripted, reply},
    towline, wait_for,
};

#[test]
fn a_clock_that_is_set_on_or_back_changes_no_wait() {
    let (shop, folder) = (Namespace::new(), tempfile::tempdir().unwrap());
    let offset = folder.path().join("offset");
    fs::write(&offset, "+0").unwrap();
    let mut command = towline();
    command.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1").env("FAKETIME_TIMESTAMP_FILE", &offset);
    command.env("FAKETIME_CACHE_DURATION", "1").env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    let _operator = Operator::start_binary(command, &shop, &[]);
    shop.workload(WEB, 1, "api");
    shop.resource(API, &Switch::off().url(), json!({"dependents": {"stopAfter": "25s"}}));
    let began = outage_began(&shop, API);

    for minutes in [10, -10] {
        let next = folder.path().join("next");
        fs::write(&next, format!("{minutes:+}m")).and_then(|()| fs::rename(&next, &offset)).unwrap();
        wait_for("status to follow the clock", || match outage_began(&shop, API).duration_since(began) {
            moved if (moved - SignedDuration::from_mins(minutes)).abs().as_secs() < 2 => Ok(()),
            moved => Err(moved),
        });
    }
    assert!(seconds_until_stop(&shop, WEB, began) >= 25.0);
}

#[test]
fn failures_for_an_ignored_reason_or_in_a_grace_period_are_no_part_of_the_wait() {
    let (shop, operator, _endpoint) = with_api(&[]);
    let mut servers = Vec::new();
    for (name, status) in [("ignored", 503), ("rejected", 401)] {
        let (server, _) = Scripted::http(move |_| reply(status, "", ""));
        let dependents = json!({"ignoreReasons": ["BadResponse"], "stopAfter": "5s"});
        let url = format!("http://app:MARKED@127.0.0.1:{}", server.port);
        shop.resource(&format!("connection/{name}"), &url, json!({"dependents": dependents}));
        shop.workload(&format!("deployment/{name}"), 1, name);
        outage_began(&shop, &format!("connection/{name}"));
        servers.push(server);
    }
    operator.pings("ignored", 20);

    let refusing_since = Timestamp::now();
    drop(servers);
    for name in ["ignored", "rejected"] {
        // A ping may have been under way.
        assert!(seconds_until_stop(&shop, &format!("deployment/{name}"), refusing_since) >= 4.9, "{name}");
        assert_eq!(shop.get(&format!("connection/{name}"))["status"]["history"].as_array().unwrap().len(), 1);
    }
}

#[test]
fn a_pause_that_was_ended_while_no_operator_ran_stops_nothing() {
    let (shop, mut operator, _endpoint) = with_api(&[]);
    shop.workload(WEB, 1, "api");
    run(&mut shop.towline(&["disable", "api", "--for=2h"]));
    shop.stops(WEB, 1);
    operator.stop();
    run(&mut shop.towline(&["enable", "api"]));
    run(&mut shop.towline(&["restore", "--all"]));

    // With no monitor, the status stays as it was.
    let scaler = Operator::start(&shop, &["--controllers=scaler"]);
    scaler.metric_becomes("towline_workload_stop_held_back", &[("reason", "StaleStatus")], Some(1.0));
    let generation = shop.runs(WEB, 1)["metadata"]["generation"].take();
    drop(scaler);
    operator.start();
    shop.is_up(API);
    scaler_catches_up(&shop);
    assert_eq!(shop.runs(WEB, 1)["metadata"]["generation"], generation);
}
