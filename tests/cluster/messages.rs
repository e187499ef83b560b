//! Messages to a webhook.

use std::{
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use super::*;
use crate::support::{
    run,
    scripted::{Scripted, reply},
    wait_for,
    webhook::{Inbox, SECRET_PATH},
};

const SENT: &str = "towline_notifications_total";

pub(super) fn flag_for(receiver: &Scripted) -> String {
    format!("--notify-url=http://127.0.0.1:{}{SECRET_PATH}", receiver.port)
}

pub(super) fn receiver() -> (Scripted, Inbox) {
    let inbox = Inbox::default();
    let filled = inbox.clone();
    let (server, _) = Scripted::http(move |request| {
        filled.receive(request);
        reply(200, "", "ok")
    });
    (server, inbox)
}

/// The sum of the counts in the headings that begin so.
fn total(inbox: &Inbox, heading: &str) -> usize {
    let count = |line: &String| line.strip_prefix(heading)?.split(' ').next()?.parse::<usize>().ok();
    inbox.lines().iter().filter_map(count).sum()
}

#[test]
fn an_outage_with_200_dependents_is_a_few_messages() {
    let (server, inbox) = receiver();
    let (shop, _operator, mut endpoint) = with_api(&[&flag_for(&server), "--restore-rate=0", "--log-level=trace"]);
    // A CronJob makes the shared controller manager no work.
    for number in 0..200 {
        shop.workload(&format!("cronjob/job-{number}"), 1, "api");
    }
    shop.becomes(API, "/status/dependents/count", 200);
    for (is_on, heading) in [(false, "Stopped: "), (true, "Restored: ")] {
        endpoint.set(is_on);
        wait_for(heading, || if total(&inbox, heading) == 200 { Ok(()) } else { Err(inbox.lines()) });
    }
    inbox.has_line(&format!("• {}/connection/api: ConnectionRefused: ", shop.name));
    inbox.has_line(&format!("• {}/connection/api: after ", shop.name));
    assert_eq!((total(&inbox, "Down: "), total(&inbox, "Recovered: ")), (1, 1));
    assert!(inbox.messages().len() <= 12, "{:#?}", inbox.lines());
}

#[test]
fn a_new_leader_repeats_nothing_and_tells_what_comes_next() {
    let (server, inbox) = receiver();
    let (shop, mut operator, mut endpoint) = in_outage(&[&flag_for(&server), "--notify-format=cloudevents"]);
    assert_eq!(inbox.has_events(3), ["resource.down", "workload.stopped", "workload.drained"]);
    operator.stop();
    operator.start();
    operator.pings("api", 3);
    endpoint.set(true);
    assert_eq!(inbox.has_events(5)[3..], ["resource.recovered", "workload.restored"]);
    let item = &inbox.messages()[4]["data"]["items"][0];
    assert_eq!((&item["phase"], &item["podsReady"]), (&json!("Starting"), &json!(0)));

    let event = &inbox.messages()[3];
    assert_eq!((&event["source"], &event["subject"]), (&json!("towline"), &json!(format!("{}/{API}", shop.name))));
    let item = &event["data"]["items"][0];
    assert!(item["reason"] == "ConnectionRefused" && item["durationSeconds"].as_u64() > Some(0), "{event}");
}

#[test]
fn an_outage_that_ends_in_a_pause_is_told_to_have_ended() {
    let (server, inbox) = receiver();
    let (shop, _operator, mut endpoint) = in_outage(&[&flag_for(&server), "--notify-format=cloudevents"]);
    run(&mut shop.towline(&["disable", "api", "--reason=left\u{202e}right\u{2066}"]));
    inbox.has_events(4);
    let status = shop.turns(API, "Disabled", "Disabled");
    for shown in [status.to_string(), status::text(&shop), json!(inbox.messages()).to_string()] {
        assert!(shown.contains("left right") && !shown.contains(['\u{202e}', '\u{2066}']), "{shown}");
    }

    endpoint.set(true);
    run(&mut shop.towline(&["enable", "api"]));
    let mut told = inbox.has_events(7).split_off(4);
    told.sort();
    assert_eq!(told, ["resource.enabled", "resource.recovered", "workload.restored"]);
}

#[test]
fn flapping_and_a_persons_words_are_told_as_text() {
    let (server, inbox) = receiver();
    let (shop, _operator, mut endpoint) = with_api(&[&flag_for(&server), "--notify-source=prod-eu"]);
    shop.workload(WEB, 3, "api");
    flap(&shop, &mut endpoint);
    inbox.has_line("Flapping: 1 resource (prod-eu, ");
    run(&mut shop.towline(&["disable", "api", "--reason=<!channel> @here"]));
    inbox.has_line("spec.enabled is false: &lt;!channel&gt; @\u{200b}here");
}

#[test]
fn a_busy_receiver_is_waited_for_and_one_that_refuses_is_not_asked_again() {
    let tries = Arc::new(Mutex::new(Vec::new()));
    let seen = tries.clone();
    let (server, _) = Scripted::http(move |request| {
        let mut seen = seen.lock().unwrap();
        seen.push((Instant::now(), request.to_owned()));
        match seen.len() {
            1 => reply(429, "Retry-After: 4\r\n", ""),
            2 => reply(503, "", ""),
            3 => reply(202, "", ""),
            _ => reply(404, "", "no such channel"),
        }
    });
    let (_shop, operator, mut endpoint) = with_api(&[&flag_for(&server), "--notify-format=cloudevents"]);
    endpoint.set(false);
    operator.metric_becomes(SENT, &[("result", "sent")], Some(1.0));
    endpoint.set(true);
    operator.metric_becomes(SENT, &[("result", "failed")], Some(1.0));

    let tries = tries.lock().unwrap();
    assert_eq!(tries.len(), 4);
    assert!(tries[1].0 - tries[0].0 >= Duration::from_secs(4));
    assert!(tries[0].1 == tries[2].1 && tries[2].1 != tries[3].1, "a retry is the same event");
    assert!(operator.log().contains("it answered 404 Not Found"), "{}", operator.log());
}

#[test]
fn no_fault_of_the_webhook_holds_up_a_stop_or_a_restore_or_shows_its_url() {
    let silent = Scripted::silent();
    for (flags, logged) in [
        (vec![flag_for(&silent)], ""),
        (vec![flag_for(&silent), "--notify-proxy=ftp://MARKED".into()], "--notify-proxy must be"),
        (vec![format!("--notify-url=hooks.example.com{SECRET_PATH}")], "--notify-url must be"),
        (vec!["--notify-format=slack".into()], "--notify-url is empty"),
    ] {
        let (shop, operator, mut endpoint) = in_outage(&flags.iter().map(String::as_str).collect::<Vec<_>>());
        endpoint.set(true);
        shop.runs(WEB, 3);
        assert_eq!(operator.metric(SENT, &[]), Some(0.0));
        assert!(operator.log().contains(logged), "{}", operator.log());
    }
}
