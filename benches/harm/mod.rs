//! What towline adds to an outage, and what it saves, with real Pods and default settings.

mod scenarios;
mod traffic;
mod worker;

use std::thread;

use scenarios::{Following, Outcome};

use crate::{
    measure::{figure, target, until},
    react::WAITS,
    support::node::{self, NodeNamespace},
};

/// The argument with which this program runs itself on the node.
pub const ON_THE_NODE: &str = "--on-the-node";
/// Two applications see the same outage up to this many seconds apart: requests are samples, and kube-proxy updates
/// its rules at most once a second.
const TOLERANCE: f64 = 1.0;

type Scenario = fn(&NodeNamespace) -> Outcome;

const SCENARIOS: [(&str, Scenario); 7] = [
    ("A blip of 2.5 s", scenarios::blip),
    ("A Pod restart", scenarios::pod_restart),
    ("A failover of 60 s", scenarios::failover),
    ("Silent DNS for 60 s", scenarios::silent_dns),
    ("The operator blocked for 60 s", scenarios::blocked_operator),
    ("A chain of four, whose db is away for 15 s", scenarios::chain),
    ("A cycle, whose a is away for 14 s", scenarios::cycle),
];

struct Round {
    /// In the order of [`SCENARIOS`].
    outcomes: [Outcome; 7],
    /// In the order of [`WAITS`].
    following: [Following; 2],
}

pub fn run() {
    crate::measure::run_on_the_node(ON_THE_NODE);
}

pub fn run_on_the_node() {
    let rounds = [(); 3].map(|()| round());
    for (which, (name, _)) in SCENARIOS.iter().enumerate() {
        println!("{name}");
        report(rounds.each_ref().map(|round| &round.outcomes[which]));
    }
    for (which, (_, setting, most)) in WAITS.into_iter().enumerate() {
        let runs = rounds.each_ref().map(|round| round.following[which]);
        for (what, runs, most) in [
            ("loss of its Pod to Down", runs.map(|run| run.to_down), 5.0),
            ("loss of its Pod to zero", runs.map(|run| run.to_zero), most),
            ("ready endpoint to the saved counts", runs.map(|run| run.to_restored), 3.0),
        ] {
            figure(&format!("From a Service's {what}, {setting}"), "s", runs);
            target(&format!("each within {most} s"), runs.iter().all(|run| *run <= most));
        }
    }
}

/// All scenarios side by side. Three rounds at once would be more Pods than a node takes.
fn round() -> Round {
    until("the last round's Pods to go", || {
        let pods = node::cluster().request("GET", "/api/v1/pods", &serde_json::Value::Null).unwrap();
        pods["items"].as_array().unwrap().is_empty()
    });
    thread::scope(|scope| {
        let outcomes = SCENARIOS.map(|(_, scenario)| scope.spawn(move || scenario(&NodeNamespace::shared())));
        let following =
            WAITS.map(|(wait, ..)| scope.spawn(move || scenarios::lost_pods(&NodeNamespace::shared(), wait)));
        Round { outcomes: outcomes.map(|run| run.join().unwrap()), following: following.map(|run| run.join().unwrap()) }
    })
}

fn report(runs: [&Outcome; 3]) {
    for (which, harm) in runs[0].harms.iter().enumerate() {
        let harms = runs.map(|run| &run.harms[which]);
        let show = |what: &str, values| figure(&format!("  {}: {what}", harm.application), "s", values);
        show("not serving, with towline", harms.map(|harm| harm.with));
        show("not serving, without", harms.map(|harm| harm.without));
        let added = harms.map(|harm| harm.with - harm.without);
        show("the difference", added);
        if harms.iter().any(|harm| harm.stop.is_some()) {
            show("the recovery's detection", harms.map(|harm| harm.stop.map_or(0.0, |stop| stop.detection)));
            show("one start", harms.map(|harm| harm.stop.map_or(0.0, |stop| stop.start)));
        }
        let bounds = runs.map(|run| bound(run, which));
        show("the bound", bounds);
        let is_met = added.iter().zip(bounds).all(|(added, bound)| *added <= bound + TOLERANCE);
        target(&format!("in each run the difference is at most the bound, give or take {TOLERANCE} s"), is_met);
    }
    if let [Some(first), Some(second), Some(third)] = runs.map(|run| run.failed_attempts) {
        for (which, what) in ["with towline", "without"].into_iter().enumerate() {
            figure(&format!("  A worker's failed attempts, {what}"), "", [first, second, third].map(|run| run[which]));
        }
    }
}

/// One detection and one start for each link that was stopped, from the first up to this application.
fn bound(outcome: &Outcome, which: usize) -> f64 {
    let stops = outcome.harms[..=which].iter().filter_map(|harm| harm.stop);
    stops.fold(0.0, |sum, stop| sum + stop.detection + stop.start)
}
