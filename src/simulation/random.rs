//! Random clusters under random faults.

use std::{
    collections::BTreeSet,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::atomic::{AtomicU64, Ordering},
    time::Duration,
};

use parking_lot::Mutex;

use super::{
    api_server::Admission,
    checks::Tally,
    faults::Fault,
    objects::{Application, Endpoint},
    operator::Chart,
    pings::Trouble,
    world::World,
};
use crate::{
    api::{FLAPPING, FLAPPING_WINDOW, Id, Reason},
    workload::WorkloadKind,
};

const FAULTS_IN_A_RUN: usize = 10;
/// The first few are all towline's own, so that any stop among them is a wrong one.
const OWN_FAULTS: usize = 2;
/// With these, there are enough hosts outside the cluster for the brake.
const BYSTANDERS: [&str; 3] = ["x", "y", "z"];
const LONGEST_FAULT_MILLIS: u64 = 60_000;
/// Enough for the longest back-off and the longest wait that a run can come to.
const TO_SETTLE: Duration = Duration::from_secs(240);

/// Two endpoints outside the cluster, and three workloads. The first may serve a third endpoint to the others.
fn populate(world: &mut World) {
    world.chart = Chart {
        stop_after: (world.rng.u8(..4) == 0).then_some(Duration::ZERO),
        second_opinion: world.rng.u8(..4) == 0,
        sharded: world.rng.u8(..4) == 0,
    };
    if world.rng.u8(..8) == 0 {
        BYSTANDERS.into_iter().for_each(|name| world.add_endpoint(Endpoint::new(name)));
    }
    world.add_endpoint(Endpoint::new("db"));
    world.add_endpoint(Endpoint::new("mail"));
    let mut api = Application::new(WorkloadKind::Deployment, "api", world.rng.i32(1..=5), &["db"]);
    api.start_time = world.millis(100..=20_000);
    let mut choices = vec![vec!["db"], vec!["mail"], vec!["db", "mail"]];
    if world.rng.bool() {
        world.add_endpoint(Endpoint { server: Some(api.id.clone()), ..Endpoint::new("api") });
        choices.extend([vec!["api"], vec!["api", "mail"]]);
    }
    world.add_application(api);
    for name in ["web", "worker"] {
        let kind = world.rng.choice(WorkloadKind::BUILT_IN).unwrap();
        let mut application = Application::new(kind, name, 1, world.rng.choice(&choices).unwrap());
        application.has_keda = kind != WorkloadKind::CronJob && world.rng.u8(..4) == 0;
        application.replicas = count_for(world, &application);
        application.start_time = world.millis(100..=20_000);
        world.add_application(application);
    }
}

fn count_for(world: &mut World, application: &Application) -> i32 {
    match application.id.kind {
        WorkloadKind::CronJob => world.rng.i32(0..=1),
        _ if application.has_keda || application.id.name == "api" => world.rng.i32(1..=5),
        _ => world.rng.i32(0..=5),
    }
}

/// Trouble that towline can tell from an outage.
fn own_trouble(world: &mut World) -> Fault {
    let mut troubles = vec![Trouble::SilentDns, Trouble::NoPathToServices];
    if world.endpoints.len() > BYSTANDERS.len() {
        // A path that comes and goes in step with one resource's pings looks to the brake like that resource's outage.
        let has_just_ended = |end: &Duration| *end <= world.elapsed && world.elapsed < *end + Duration::from_secs(20);
        if world.network.troubles.iter().map(|(_, end)| end).max().is_some_and(has_just_ended) {
            return Fault::WatchesLag(world.millis(100..=LONGEST_FAULT_MILLIS));
        }
        troubles = [Reason::Timeout, Reason::ConnectionRefused, Reason::BadResponse].map(Trouble::NoPathOutside).into();
    }
    Fault::OwnTrouble(world.rng.choice(troubles).unwrap(), world.millis(100..=LONGEST_FAULT_MILLIS))
}

/// One that a workload may depend on.
fn any_resource(world: &mut World) -> Id {
    let ids: Vec<_> = world.endpoints.keys().filter(|id| !BYSTANDERS.contains(&id.name.as_str())).collect();
    world.rng.choice(ids).unwrap().clone()
}

fn fault(world: &mut World, has_admission: bool) -> Fault {
    let resource = any_resource(world);
    let application = world.rng.choice(world.applications.values()).unwrap().clone();
    let workload = application.id.clone();
    let duration = world.millis(100..=LONGEST_FAULT_MILLIS);
    match world.rng.u8(..32) {
        0..=6 => {
            let reasons = [Reason::ConnectionRefused, Reason::Timeout, Reason::BadResponse, Reason::LoginRejected];
            Fault::Outage(resource, world.rng.choice(reasons).unwrap(), duration)
        }
        7 => Fault::Disable(resource, duration),
        8 => Fault::DeleteResource(resource, duration / 4),
        9 => Fault::DeleteWorkload(workload, duration / 4),
        10 | 11 => Fault::Rescale(workload, count_for(world, &application)),
        12 => Fault::Undo(workload),
        13 => Fault::OptOut(workload, duration),
        14 => Fault::Insist(workload, duration / 4),
        15 | 16 => Fault::KillOperator(duration / 3),
        17 => Fault::ApiServerDown(duration / 3),
        18 => Fault::WatchesLag(duration),
        19 => Fault::WatchStalls(duration / 2),
        20 => Fault::RescaleInRace(workload, count_for(world, &application)),
        21 => Fault::StuckRollout(workload, duration),
        22 if world.chart.sharded => Fault::KillMonitor(duration),
        22 | 23 => own_trouble(world),
        24 | 25 => Fault::StripLabels(workload),
        26 => Fault::ReplaceWhole(workload),
        // Under admission an applied zero is in doubt, so a run has one or the other.
        27..=30 if has_admission => {
            let policies = [Admission::KeepsZero, Admission::AtLeastOne, Admission::RefusesCounts];
            Fault::Admission(world.rng.choice(policies).unwrap(), duration)
        }
        27..=30 if !application.has_keda && workload.name != "api" => Fault::ApplyZero(workload),
        _ => Fault::RequestsFail(duration),
    }
}

fn run(world: &mut World) {
    populate(world);
    world.run_for(Duration::from_secs(21));
    world.forget_failures();
    world.start_operator();
    world.run_for(Duration::from_secs(1));
    let has_admission = world.rng.bool();
    for i in 0..FAULTS_IN_A_RUN {
        let pause = world.millis(0..=15_000);
        world.run_for(pause);
        let fault = if i < OWN_FAULTS { own_trouble(world) } else { fault(world, has_admission) };
        world.inject(fault);
    }

    // It still does its job: an outage that outlasts the other faults stops its dependents.
    // It begins only once the last recovery has been seen, since a Pod that got through spares its workload until then.
    world.run_for(Duration::from_millis(LONGEST_FAULT_MILLIS) + Duration::from_secs(15));
    let dead = any_resource(world);
    world.set_broken(&dead, Some(Reason::ConnectionRefused));
    world.settle(World::is_in_outage, TO_SETTLE);

    world.set_broken(&dead, None);
    world.settle(World::is_restored, TO_SETTLE / 2);
    // The end of Flapping is a write, and is ten minutes away.
    if world.endpoints.keys().any(|id| world.status(&id.name).condition(FLAPPING).is_some()) {
        world.run_for(FLAPPING_WINDOW);
    }
    let writes = world.tally.writes;
    world.run_for(Duration::from_secs(15));
    assert_eq!(world.tally.writes, writes, "a steady state makes writes");
}

fn traced(seed: u64) -> World {
    let mut world = World::new(seed);
    world.trace = Some(Vec::new());
    let _ = catch_unwind(AssertUnwindSafe(|| run(&mut world)));
    world
}

/// Runs the seeds on every core, until one fails.
fn run_all(seeds: std::ops::Range<u64>) -> Result<Vec<Tally>, u64> {
    let next = AtomicU64::new(seeds.start);
    let tallies = Mutex::new(Ok(Vec::new()));
    let work = || {
        while tallies.lock().is_ok() {
            let seed = next.fetch_add(1, Ordering::Relaxed);
            if seed >= seeds.end {
                return;
            }
            let mut world = World::new(seed);
            let passed = catch_unwind(AssertUnwindSafe(|| run(&mut world))).is_ok();
            match &mut *tallies.lock() {
                Ok(tallies) if passed => tallies.push(world.tally),
                all @ Ok(_) => *all = Err(seed),
                Err(_) => {}
            }
        }
    };
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().unwrap().get() {
            scope.spawn(work);
        }
    });
    tallies.into_inner()
}

#[test]
fn no_seed_loses_a_count_or_stops_wrongly_or_leaves_a_workload_stopped() {
    let setting = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let only = setting("TOWLINE_SEED");
    let seeds = only.map_or(0..setting("TOWLINE_SEEDS").unwrap_or(1000), |seed| seed..seed + 1);
    let tallies = run_all(seeds).unwrap_or_else(|seed| {
        println!("{}", traced(seed).trace.unwrap().join("\n"));
        panic!("seed {seed} fails where its trace ends; TOWLINE_SEED={seed} runs it alone");
    });

    let sum = |of: fn(&Tally) -> usize| tallies.iter().map(of).sum::<usize>();
    let faults = sum(|tally| tally.faults as usize);
    let stops = sum(|tally| tally.stops.len());
    let restores = sum(|tally| tally.restores.len());
    println!("{} seeds, {faults} faults, {stops} stops and {restores} restores", tallies.len());
    if only.is_none() {
        let refusals: BTreeSet<_> = tallies.iter().flat_map(|tally| tally.refusals.keys().copied()).collect();
        assert!(refusals.is_superset(&[403, 404, 409, 500, 503, 504].into()), "the runs met only {refusals:?}");
        let events: BTreeSet<_> = tallies.iter().flat_map(|tally| &tally.events).map(|(_, told)| told.reason).collect();
        let expected = [
            "Contested",
            "DependencyNotFound",
            "DependencyStarting",
            "GracePeriod",
            "LabelsRestored",
            "LeftAtZero",
            "LocalFault",
            "NeverStopped",
            "Restored",
            "ScaleFailed",
            "StaleStatus",
            "StopDelayed",
            "Stopped",
        ];
        assert!(events.is_superset(&expected.into()), "the runs raised only {events:?}");
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let trace = traced(1).trace.unwrap();
    assert!(trace.len() > FAULTS_IN_A_RUN);
    assert_eq!(traced(1).trace.unwrap(), trace);
    assert_ne!(traced(2).trace.unwrap(), trace);
}
