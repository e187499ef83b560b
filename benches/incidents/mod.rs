//! What towline saves a real queue consumer in each kind of incident, and that it leaves a healthy one alone.
//!
//! `TOWLINE_BENCH_INCIDENTS=away,table` chooses incidents. `TOWLINE_BENCH_SECONDS` sets how long each lasts, or the healthy run.

pub mod healthy;
mod incident;
mod outcome;
mod report;
mod shop;

use std::{
    thread::{self, sleep},
    time::{Duration, Instant},
};

use incident::{INCIDENTS, Incident};
use serde_json::{Value, json};
use shop::{Shop, WINDOW};

use crate::{
    measure::{idle_seconds, until},
    support::node::{
        self,
        consumers::{broker::Broker, prometheus::Prometheus},
    },
};

/// The argument with which this program runs itself on the node.
pub const ON_THE_NODE: &str = "--incidents-on-the-node";
/// Twice as many starve RabbitMQ on two cores.
const AT_ONCE: usize = 4;
/// The time between the beginnings of two incidents, so that their Pods do not all start at once.
const STAGGER: Duration = Duration::from_secs(13);

pub fn run() {
    crate::measure::run_on_the_node(ON_THE_NODE);
}

pub fn run_on_the_node() {
    let length = length_or(120);
    println!("Each incident lasts {length:?}, and is run once. An Event's time is in seconds from its beginning.");
    let (alone, together): (Vec<_>, Vec<_>) = chosen().into_iter().partition(|incident| incident.runs_alone);
    for incidents in together.chunks(AT_ONCE).chain(alone.chunks(1)) {
        until("the last round's Pods to go", || {
            node::cluster().request("GET", "/api/v1/pods", &Value::Null).unwrap()["items"] == json!([])
        });
        round(incidents, length);
    }
}

/// Incidents side by side. They share only the node, RabbitMQ and Prometheus, none of which has a fault.
fn round(incidents: &[&Incident], length: Duration) {
    let (broker, prometheus) = (Broker::start(), Prometheus::start());
    let open = |incident: &&Incident| Shop::open(&broker, &prometheus, incident.route);
    let shops: Vec<_> = incidents.iter().map(open).collect();
    let starts = [(); 3].map(|()| shops[0].time_a_pod_start());
    // A window that is not yet full of successes would show failures too soon.
    sleep(WINDOW);

    let (began, idle) = (Instant::now(), idle_seconds());
    let outcomes = thread::scope(|scope| {
        let mut runs = Vec::new();
        for (incident, shop) in incidents.iter().zip(&shops) {
            runs.push(scope.spawn(move || outcome::of(incident, shop, length)));
            sleep(STAGGER);
        }
        runs.into_iter().map(|run| run.join().unwrap()).collect::<Vec<_>>()
    });
    let idle_cores = (idle_seconds() - idle) / began.elapsed().as_secs_f64();
    println!("\n-- A round of {}, with {idle_cores:.1} cores idle on average", incidents.len());
    report::print(starts, incidents, &outcomes);
}

fn chosen() -> Vec<&'static Incident> {
    let Ok(names) = std::env::var("TOWLINE_BENCH_INCIDENTS") else { return INCIDENTS.iter().collect() };
    let find = |name| {
        let found = INCIDENTS.iter().find(|incident| incident.name == name);
        found.unwrap_or_else(|| panic!("the incidents are {}", INCIDENTS.map(|incident| incident.name).join(", ")))
    };
    names.split(',').map(find).collect()
}

fn length_or(seconds: u64) -> Duration {
    let given = std::env::var("TOWLINE_BENCH_SECONDS").ok();
    Duration::from_secs(given.map_or(seconds, |text| text.parse().expect("TOWLINE_BENCH_SECONDS is a whole number")))
}
