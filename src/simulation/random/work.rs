//! Runs in which the work can fail while pings succeed, Prometheus misbehaves, and the password changes.

use std::time::Duration;

use serde_json::json;

use crate::{
    api::Reason,
    simulation::{
        faults::Fault,
        invariants::RETRY_AFTER,
        objects::{Application, Endpoint, WIDGET, connection},
        operator::Chart,
        secret::variable,
        work::{ABOVE, PrometheusFault, RANGE, WATCHED},
        world::World,
    },
    workload::{WorkloadId, WorkloadKind},
};

const FAULTS_IN_A_RUN: usize = 10;
const CHECK_EVERY: Duration = Duration::from_secs(2);
/// The longest wait for a trial, and a rejected login's longest pause.
const TO_SETTLE: Duration = Duration::from_secs(2400);

/// The Connection, with an error rate by this PromQL function, and a password from the Secret.
pub fn watched(function: &str) -> Endpoint {
    let range = RANGE.as_secs();
    let query = format!("sum({function}(failed[{range}s])) / sum({function}(tried[{range}s]))");
    let retry_after = format!("{}s", RETRY_AFTER.as_secs());
    let spec = json!({
        "env": variable("password"),
        "password": "$PASSWORD",
        "errorRate": {"url": "http://prometheus.example.com", "query": query, "above": ABOVE, "retryAfter": retry_after},
        "dependents": {"stopAfter": "0s", "restartOnChange": true},
    });
    Endpoint { spec, ..Endpoint::new(WATCHED) }
}

/// A dependent with this key of the Secret in its environment.
pub fn consumer(kind: WorkloadKind, name: &str, key: &str) -> Application {
    let more = json!({"spec": {"template": {"spec": {"containers": [{"env": variable(key)}]}}}});
    Application { more, ..Application::new(kind, name, 2, &[WATCHED]) }
}

fn populate(world: &mut World) {
    world.chart = Chart { sharded: world.one_in(4), hides_pods: world.one_in(16), ..Chart::default() };
    let mut endpoint = watched(if world.one_in(3) { "increase" } else { "rate" });
    endpoint.spec["dependents"]["restartOnChange"] = (!world.one_in(5)).into();
    endpoint.spec["dependents"]["stopAfter"] = world.rng.choice(["0s", "0s", "10s"]).into();
    if world.one_in(3) {
        endpoint.spec["dependents"]["restore"] = json!({"step": 3, "stepTimeout": "8s"});
    }
    if world.one_in(4) {
        endpoint.spec["monitor"] = json!({"failureWindow": 10});
    }
    world.add_endpoint(endpoint);
    if world.one_in(4) {
        super::cluster::BYSTANDERS.into_iter().for_each(|name| world.add_endpoint(Endpoint::new(name)));
    }
    for name in ["api", "web", "worker"] {
        let kind = world.rng.choice([WorkloadKind::Deployment, WorkloadKind::StatefulSet, *WIDGET]).unwrap();
        let mut application = consumer(kind, name, if world.one_in(5) { "another" } else { "password" });
        application.start_time = world.millis(100..=8000);
        application.end_time = world.millis(0..=5000);
        match world.rng.u8(..16) {
            0 => application.managed = false,
            1 => application.more["spec"]["template"]["spec"]["priorityClassName"] = "system-cluster-critical".into(),
            _ => {}
        }
        world.add_application(application);
    }
}

pub fn run(world: &mut World) {
    populate(world);
    world.run_for(Duration::from_secs(21));
    world.start_operator();
    world.keep_scraping();
    world.run_for(Duration::from_secs(2));
    keep_checking(world);
    for _ in 0..FAULTS_IN_A_RUN {
        let pause = world.millis(0..=40_000);
        world.run_for(pause);
        any_fault(world);
    }

    // Prometheus may never work again, and a lie that lasts would stop them after each trial.
    world.run_for(Duration::from_secs(200));
    let lasting = world.rng.choice([None, Some(PrometheusFault::Hangs), Some(PrometheusFault::GivesNaN)]).unwrap();
    world.work.prometheus_fault = lasting.map(|fault| (fault, Duration::MAX));
    // A Secret that is made anew and changed while no monitor looks is taken for no change.
    if world.secret.incarnation == 0 {
        world.settle(|world| world.has_no_silent_old_pods(), TO_SETTLE);
    }
    // Pods that nothing may restart would go on failing.
    for id in world.applications.keys().cloned().collect::<Vec<_>>() {
        restart_by_hand(world, id);
    }
    world.settle(|world| world.is_ready(), TO_SETTLE);
}

fn keep_checking(world: &mut World) {
    world.check_freshness();
    for application in world.applications.values() {
        world.check_comes_back_on_trial(application);
    }
    world.after(CHECK_EVERY, keep_checking);
}

fn restart_by_hand(world: &mut World, id: WorkloadId) {
    let annotations = json!({"restartedByHand": world.elapsed.as_millis().to_string()});
    world.edit(
        &world.applications[&id].key(),
        json!({"spec": {"template": {"metadata": {"annotations": annotations}}}}),
    );
    world.roll_out(&id);
}

fn any_fault(world: &mut World) {
    let resource = connection(WATCHED);
    let duration = world.millis(100..=60_000);
    let workload = world.rng.choice(world.applications.keys()).unwrap().clone();
    let fault = match world.rng.u8(..24) {
        0..=4 => {
            // A new leader comes in the middle of a wait.
            if world.rng.bool() {
                let delay = world.millis(15_000..=120_000);
                world.after(delay, |world| world.inject(Fault::KillOperator(Duration::from_secs(1))));
            }
            Fault::WorkFails(duration * 3)
        }
        5..=8 => {
            use PrometheusFault::*;
            let fault = world.rng.choice([Refuses, Hangs, IsSlow, HasNoSample, GivesNaN, Lies, Lies]).unwrap();
            Fault::Prometheus(fault, duration * 3)
        }
        9..=12 => {
            // A mistake follows, while the restarts are under way.
            let lag = world.millis(0..=12_000);
            if world.rng.bool() {
                let delay = lag + world.millis(0..=8000);
                world.after(delay, move |world| world.inject(Fault::WrongPassword(duration)));
            }
            Fault::Rotation(lag)
        }
        13 => Fault::WrongPassword(duration),
        14 if world.one_in(3) => Fault::SecretMadeAnew,
        14 | 15 => Fault::Outage(resource, Reason::ConnectionRefused, duration),
        16 => Fault::KillOperator(duration / 4),
        17 => world.rng.choice([Fault::WatchesLag(duration), Fault::WatchStalls(duration)]).unwrap(),
        18 => world.rng.choice([Fault::RequestsFail(duration), Fault::ApiServerDown(duration)]).unwrap(),
        19 => world.rng.choice([Fault::Disable(resource.clone(), duration), Fault::Ping(resource, false)]).unwrap(),
        20 => Fault::EditSpec(resource, "/description", json!("edited"), duration),
        21 => Fault::EditSpec(resource, "/dependents/manage", json!(false), duration),
        22 if world.one_in(2) => Fault::SetClock(world.rng.choice([10, -1]).unwrap()),
        _ => return restart_by_hand(world, workload),
    };
    world.inject(fault);
}
