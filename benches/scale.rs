//! 100,000 Connections at 60 s and 10,000 Deployments, in one operator on a real API server.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use serde_json::json;

use crate::{
    fleet::{self, Fleet},
    logs::Audit,
    measure::{self, cpu_seconds, figure, folder_of, in_parallel, mebibytes, target, until},
    support::{cluster::Cluster, namespace::workload},
};

const ALL: usize = 100_000;
const MINUTE: Duration = Duration::from_secs(60);

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let mut fleet = fleet::with_no_connections(&cluster);
    let began = Instant::now();
    in_parallel(0..ALL, |i| {
        let spec = json!({"url": fleet.url(i), "monitor": {"interval": "60s"}});
        fleet.create(&fleet.shop, &format!("connection/c{i}"), json!({"spec": spec}));
        if i % 10 == 0 {
            let object = format!("deployment/d{i}");
            fleet.create(&fleet.shop, &object, workload(&object, 2, &format!("c{i}")));
        }
    });
    println!("They were created in {:.0?}", began.elapsed());
    fleet.settle();
    assert_eq!(fleet.count("towline_connection_up", &[]), ALL);
    let first_peak = mebibytes(&fleet.operator, "VmHWM");
    println!("All had their status after {:.0?}; memory peaked at {first_peak:.0} MiB", began.elapsed());

    let audit = Audit::from_now(&cluster);
    let began = Instant::now();
    fleet.operator.stop();
    fleet.operator.start();
    until("the operator to be ready", || fleet.operator.get("/readyz") == "ok\n");
    println!("A restart: ready after {:.0?}", began.elapsed());
    until("a round of pings", || measure::pings(fleet.operator.port).0 >= ALL as f64);

    let minutes = [(); 3].map(|()| watch_a_minute(&fleet));
    figure("Pings a minute", "", minutes.each_ref().map(|minute| minute.pings));
    figure("Pings that began within 1 s", "%", minutes.each_ref().map(|minute| minute.percent_on_time));
    figure("CPU, with one compressed scrape a minute", "cores", minutes.each_ref().map(|minute| minute.cores));
    figure("That scrape", "MB", minutes.each_ref().map(|minute| minute.scrape_size));
    figure("That scrape", "s", minutes.each_ref().map(|minute| minute.scrape_time));
    figure("Memory", "MiB", minutes.each_ref().map(|minute| minute.memory));
    target("99 % on time in each minute", minutes.iter().all(|minute| minute.percent_on_time >= 99.0));
    let writes = audit.writes().len();
    target(&format!("{writes} writes since the restart, but to the Lease"), writes == 0);

    fleet.one_dependent();
    let peak = first_peak.max(mebibytes(&fleet.operator, "VmHWM"));
    target(&format!("memory peaked at {peak:.0} MiB; the target is 1024"), peak <= 1024.0);
}

struct Minute {
    pings: f64,
    percent_on_time: f64,
    cores: f64,
    scrape_size: f64,
    scrape_time: f64,
    memory: f64,
}

fn watch_a_minute(fleet: &Fleet<'_>) -> Minute {
    let (port, folder) = (fleet.operator.port, folder_of(&fleet.operator));
    let (before, cpu, began) = (measure::pings(port), cpu_seconds(&folder), Instant::now());
    let scrape_size = measure::scrape(port, "gzip") as f64 / 1e6;
    let scrape_time = began.elapsed().as_secs_f64();
    sleep(MINUTE.saturating_sub(began.elapsed()));
    let after = measure::pings(port);
    let pings = after.0 - before.0;
    Minute {
        pings,
        percent_on_time: 100.0 * (after.1 - before.1) / pings,
        cores: (cpu_seconds(&folder) - cpu) / began.elapsed().as_secs_f64(),
        scrape_size,
        scrape_time,
        memory: mebibytes(&fleet.operator, "VmRSS"),
    }
}
