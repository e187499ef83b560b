//! Plays an incident, and finds what it did to each twin.

use std::{thread, time::Duration};

use jiff::Timestamp;
use serde_json::Value;

use super::{incident::Incident, shop::Shop};
use crate::{
    measure::until,
    support::node::consumers::twin::{CONSUMER, Twin},
};

pub struct Outcome {
    pub dead_letters: u32,
    /// The seconds from the incident's end to the first message done.
    pub after_end: f64,
    /// The same from the next trial, if `errorRate` kept the twin stopped until one.
    pub after_trial: Option<f64>,
    /// towline's Events, each with its second of the incident.
    pub events: Vec<String>,
}

/// In the order of the shop's twins.
pub fn of(incident: &Incident, shop: &Shop<'_>, length: Duration) -> [Outcome; 3] {
    (incident.prepare)(shop);
    for twin in &shop.twins {
        let is_undisturbed = shop.broker.dead_letters(&twin.queue) == 0 && !has_been_stopped(twin);
        assert!(is_undisturbed, "something disturbed a twin before the incident {}", incident.name);
    }
    let began = Timestamp::now();
    let end = (incident.play)(shop, length);
    thread::scope(|scope| {
        let recoveries = shop.twins.each_ref().map(|twin| scope.spawn(move || recovery(shop, twin, began, end)));
        recoveries.map(|recovery| recovery.join().unwrap())
    })
}

fn recovery(shop: &Shop<'_>, twin: &Twin, began: Timestamp, end: Timestamp) -> Outcome {
    let (mut trial, mut done) = (None, None);
    until("work to resume", || {
        trial = twin.next_trial().or(trial);
        done = shop.database.first_done_after(&twin.queue, end);
        done.is_some()
    });
    let done = done.unwrap();
    until("the backlog to be worked off", || shop.broker.backlog(&twin.queue) == 0);
    let seconds_since = |time| done.duration_since(time).as_secs_f64();
    Outcome {
        dead_letters: shop.broker.dead_letters(&twin.queue),
        after_end: seconds_since(end),
        after_trial: trial.filter(|trial| (end..done).contains(trial)).map(seconds_since),
        events: events_since(twin, began),
    }
}

fn has_been_stopped(twin: &Twin) -> bool {
    twin.namespaces.iter().flat_map(|namespace| namespace.events(CONSUMER)).any(|event| event["reason"] == "Stopped")
}

/// Those of its first namespace, as in `12.3 consumer Stopped`.
pub fn events_since(twin: &Twin, began: Timestamp) -> Vec<String> {
    let read = |event: &Value| {
        let time: Timestamp = event["eventTime"].as_str()?.parse().ok()?;
        let what = format!("{} {}", event["involvedObject"]["name"].as_str()?, event["reason"].as_str()?);
        (event["reportingComponent"] == "towline" && time > began).then_some((time, what))
    };
    let mut events: Vec<_> = twin.namespaces[0].list("event").iter().filter_map(read).collect();
    events.sort();
    events.iter().map(|(time, what)| format!("{:.1} {what}", time.duration_since(began).as_secs_f64())).collect()
}
