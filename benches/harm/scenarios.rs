//! One run of each scenario, in a namespace and under an operator of its own.

use std::{
    sync::{
        Arc, OnceLock,
        atomic::{AtomicBool, Ordering},
    },
    thread::sleep,
    time::{Duration, Instant},
};

use jiff::Timestamp;
use serde_json::Value;

use super::{traffic::Traffic, worker::Workers};
use crate::support::node::{
    NodeNamespace,
    filter::Filter,
    outside::OutsideHost,
    pods::HTTP_PORT,
    scene::{LAG, Scene, twin},
};
use crate::{logs::Audit, measure::seconds_until};

const BLIP: Duration = Duration::from_millis(2500);
const FAILOVER: Duration = Duration::from_secs(60);
/// How long the database takes to start in a Pod restart.
const RESTART: Duration = Duration::from_secs(5);
/// How long DNS is silent, or the operator blocked.
const OWN_FAULT: Duration = Duration::from_secs(60);
/// Requests go on for this long after all has recovered, which is time enough for a late stop.
const AFTERMATH: Duration = Duration::from_secs(22);

/// What one application went through.
pub struct Harm {
    pub application: &'static str,
    /// The seconds for which it did not serve, and those of its twin.
    pub with: f64,
    pub without: f64,
    /// Its own stop, if it had one.
    pub stop: Option<Stop>,
}

/// The seconds that one stop can add to an outage.
#[derive(Clone, Copy)]
pub struct Stop {
    /// From when what it needs took requests again, to when that Connection was Up.
    pub detection: f64,
    /// From its restore, to when it took requests.
    pub start: f64,
}

pub struct Outcome {
    /// Each application comes after the one that it needs.
    pub harms: Vec<Harm>,
    /// A worker's, with towline and without.
    pub failed_attempts: Option<[f64; 2]>,
}

/// A host answers 503 from one of towline's pings on, so that enough pings fail to turn it Down.
pub fn blip(shop: &NodeNamespace) -> Outcome {
    let is_armed = Arc::new(AtomicBool::new(false));
    let may_begin = is_armed.clone();
    let began = OnceLock::new();
    let host = OutsideHost::start(move |request| {
        if may_begin.load(Ordering::Relaxed) && request.contains("towline/") {
            began.get_or_init(Instant::now);
        }
        if began.get().is_some_and(|began| began.elapsed() < BLIP) { 503 } else { 200 }
    });
    let mut scene = Scene::with_twins(shop);
    scene.open_outside(&host);
    watch(&scene, &[("web", "outside")], || {
        is_armed.store(true, Ordering::Relaxed);
        scene.pings("outside", 4);
    })
}

pub fn pod_restart(shop: &NodeNamespace) -> Outcome {
    let mut scene = Scene::with_twins(shop);
    scene.open_db(RESTART, &["web"]);
    let pod = shop.has_pods("db", 1).remove(0);
    watch(&scene, &[("web", "db")], || {
        scene.until_just_before_a_ping("db");
        shop.delete(&format!("pod/{pod}"));
    })
}

/// It begins and ends soon after a ping, so that both the stop and the restore come late.
pub fn failover(shop: &NodeNamespace) -> Outcome {
    let mut scene = Scene::with_twins(shop);
    scene.open_db(Duration::ZERO, &["web"]);
    let workers = Workers::deploy(&scene);
    let outcome = watch(&scene, &[("web", "db")], || {
        scene.pings("db", 1);
        shop.scale("db", 0);
        sleep(FAILOVER + LAG);
        shop.scale("db", 1);
    });
    Outcome { failed_attempts: Some(workers.failed_attempts()), ..outcome }
}

pub fn silent_dns(shop: &NodeNamespace) -> Outcome {
    own_fault(shop, |scene| scene.silence_dns())
}

pub fn blocked_operator(shop: &NodeNamespace) -> Outcome {
    own_fault(shop, |scene| scene.block_the_operator(HTTP_PORT))
}

fn own_fault(shop: &NodeNamespace, fault: impl Fn(&Scene<'_>) -> Filter) -> Outcome {
    let mut scene = Scene::with_twins(shop);
    scene.open_db(Duration::ZERO, &["web"]);
    watch(&scene, &[("web", "db")], || {
        let _filter = fault(&scene);
        sleep(OWN_FAULT);
        assert_ne!(shop.get("connection/db")["status"]["state"], "Up", "the fault had no effect");
    })
}

pub fn chain(shop: &NodeNamespace) -> Outcome {
    let mut scene = Scene::with_twins(shop);
    scene.open_chain();
    watch(&scene, &[("api", "db"), ("web", "api"), ("edge", "web")], || scene.interrupt_the_chain())
}

pub fn cycle(shop: &NodeNamespace) -> Outcome {
    let mut scene = Scene::with_twins(shop);
    scene.open_cycle();
    watch(&scene, &[("a", "b"), ("b", "a")], || scene.interrupt_the_cycle())
}

/// The seconds that it takes to follow a Service.
#[derive(Clone, Copy)]
pub struct Following {
    /// From when it is told to lose its Pod, just after a ping: until it is Down, and until its dependents are at zero.
    pub to_down: f64,
    pub to_zero: f64,
    /// From when it has a ready endpoint again, until they are back at their counts.
    pub to_restored: f64,
}

pub fn lost_pods(shop: &NodeNamespace, stop_after: Option<&str>) -> Following {
    let mut scene = Scene::new(shop, &[&format!("--set=stopAfter={}", stop_after.unwrap_or_default())]);
    let dependents = ["web", "api", "worker"];
    scene.open_db(Duration::ZERO, &dependents);
    scene.pings("db", 1);
    let audit = Audit::from_now(shop.cluster);
    let began = Timestamp::now();
    shop.scale("db", 0);
    let to_down = seconds_until(began, || shop.get("connection/db")["status"]["state"] == "Down");
    for name in dependents {
        shop.stops(&format!("deployment/{name}"), 1);
    }
    let to_zero = audit.seconds_to_patch(&shop.name, dependents.len(), began);

    shop.has_pods("db", 0);
    shop.scale("db", 1);
    let is_ready = |slice: &Value| {
        slice["metadata"]["labels"]["kubernetes.io/service-name"] == "db"
            && slice["endpoints"][0]["conditions"]["ready"] == true
    };
    seconds_until(Timestamp::now(), || shop.list("endpointslice").iter().any(is_ready));
    let is_restored = || shop.list("deployment").iter().all(|deployment| deployment["spec"]["replicas"] == 1);
    Following { to_down, to_zero, to_restored: seconds_until(Timestamp::now(), is_restored) }
}

/// Sends requests through a fault and its aftermath. `links` are the applications, each with what it needs.
fn watch(scene: &Scene<'_>, links: &[(&'static str, &str)], fault: impl FnOnce()) -> Outcome {
    let mut applications: Vec<_> = links.iter().flat_map(|(name, _)| [(*name).to_owned(), twin(name)]).collect();
    if links.iter().any(|(_, needs)| *needs == "db") {
        applications.push("db".into());
    }
    // A Service takes a moment to send requests to a new Pod.
    for name in &applications {
        scene.serves(name);
    }
    let traffic = Traffic::during(scene, &applications, || {
        fault();
        scene.recovers();
        sleep(AFTERMATH);
        scene.recovers();
    });
    let harms = links.iter().map(|(name, needs)| Harm {
        application: name,
        with: traffic.seconds_not_serving(name),
        without: traffic.seconds_not_serving(&twin(name)),
        stop: stop_of(scene, &traffic, name, needs),
    });
    Outcome { harms: harms.collect(), failed_attempts: None }
}

/// A stop that came after the outage had ended is not allowed for, so it counts against the bound.
fn stop_of(scene: &Scene<'_>, traffic: &Traffic, name: &str, needs: &str) -> Option<Stop> {
    let deployment = format!("deployment/{name}");
    let stopped = *scene.times_of(&deployment, "Stopped").first()?;
    if stopped > traffic.last_away("db")? {
        return None;
    }
    let restored = *scene.times_of(&deployment, "Restored").last()?;
    let up = *scene.times_of(&format!("connection/{needs}"), "Reachable").last()?;
    let seconds = |from: Timestamp, to: Timestamp| to.duration_since(from).as_secs_f64();
    Some(Stop { detection: seconds(traffic.last_away(needs)?, up), start: seconds(restored, traffic.last_away(name)?) })
}
