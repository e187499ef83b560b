//! 10,000 Connections and 2,000 Deployments on a real API server. No controller manager runs, so there are no Pods.

use std::{
    thread::sleep,
    time::{Duration, Instant},
};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    cpu,
    logs::{Arrivals, Audit},
    measure::{self, figure, in_parallel, mebibytes, target, until},
    support::{
        PASSWORD,
        cluster::{Cluster, RELEASE},
        namespace::{Namespace, manifest, workload},
        nginx,
        operator::Operator,
        postgres::Postgres,
        scripted::Switch,
        server::Server,
    },
};

pub const ALL: usize = 10_000;
/// Each nginx listens on this many addresses, which are as many hosts to towline.
const HOSTS: [usize; 2] = [180, 20];

pub struct Fleet<'a> {
    pub shop: Namespace<'a>,
    pub operator: Operator,
    /// The second serves a tenth of the Connections.
    servers: [Server; 2],
}

pub fn with_no_connections(cluster: &Cluster) -> Fleet<'_> {
    with_flags(cluster, &[])
}

/// One whose [`Arrivals`] can be read.
pub fn logging_each_ping(cluster: &Cluster) -> Fleet<'_> {
    with_flags(cluster, &["--log-level=debug", "--log-format=json"])
}

fn with_flags<'a>(cluster: &'a Cluster, flags: &[&str]) -> Fleet<'a> {
    cluster.install_chart("helm", &[]);
    let servers = [0, 1].map(|net| {
        nginx::on_addresses(&(1..=HOSTS[net]).map(|host| format!("127.0.{}.{host}", net + 1)).collect::<Vec<_>>())
    });
    // The times from a Down status to zero are those of the work, with no wait.
    let operator =
        Operator::of(cluster, RELEASE, cluster.port, &[&["--restore-rate=0", "--stop-after=0s"], flags].concat());
    Fleet { shop: Namespace::within(cluster), operator, servers }
}

/// The time to stop, beside 10,000 Connections.
pub fn stops() {
    let cluster = Cluster::with_controllers("");
    let fleet = with_no_connections(&cluster);
    fleet.grow(0, ALL);
    fleet.one_dependent();
    fleet.a_thousand_dependents();
}

/// What silent hosts cost the other Connections.
pub fn silent() {
    let cluster = Cluster::with_controllers("");
    let fleet = logging_each_ping(&cluster);
    fleet.grow(0, ALL);
    fleet.with_a_tenth_silent();
}

/// Only the memory, to compare two builds. `TOWLINE_BIN` names the other.
pub fn memory() {
    let cluster = Cluster::with_controllers("");
    let mut fleet = with_no_connections(&cluster);
    fleet.grow(0, ALL);
    let memory = figure(&format!("{ALL} Connections: memory"), "MiB", [(); 3].map(|()| fleet.restart(ALL).memory));
    fleet.among_unrelated_slices(memory);
}

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let mut fleet = with_no_connections(&cluster);
    let idle = figure("Memory with nothing to do", "MiB", [(); 3].map(|()| fleet.restart(0).memory));

    let mut costs = Vec::new();
    for (from, to) in [(0, ALL / 10), (ALL / 10, ALL)] {
        fleet.grow(from, to);
        let restarts = [(); 3].map(|()| fleet.restart(to));
        let memory = figure(&format!("{to} Connections: memory"), "MiB", restarts.each_ref().map(|r| r.memory));
        let cpu = figure(&format!("{to} Connections: CPU for a ping"), "µs", restarts.each_ref().map(|r| r.cpu));
        let each = (memory - idle) * 1024.0 / to as f64;
        println!("  memory for a connection: {each:.1} KiB");
        costs.push((cpu, (memory - idle) / to as f64, memory));
        if to == ALL {
            target("at most 9 KiB", each <= 9.0);
            fleet.operator.stop();
            let floors = [(); 3].map(|()| cpu::floor(fleet.servers[0].port, false, ALL as u32));
            let floor = figure("A bare socket at the same rate: CPU for a ping", "µs", floors);
            target(&format!("{:.2} times as much; the target is 1.25", cpu / floor), cpu / floor <= 1.25);
            fleet.restart(to);
            let burst = figure("A restart: the most pings in one second", "", restarts.each_ref().map(|r| r.burst));
            let writes: usize = restarts.iter().map(|restart| restart.writes).sum();
            target(
                &format!("{writes} writes in three restarts; 1000 pings a second is even"),
                writes == 0 && burst < 1500.0,
            );
        }
    }
    let growth = [costs[1].0 / costs[0].0, costs[1].1 / costs[0].1].map(|ratio| (ratio - 1.0) * 100.0);
    target(
        &format!("CPU grows by {:.0} % and memory by {:.0} %", growth[0], growth[1]),
        growth.iter().all(|g| *g <= 20.0),
    );

    fleet.steady();
    let memory = fleet.among_unrelated_objects(costs[1].2);
    fleet.among_unrelated_slices(memory);
    fleet.ten_thousand_stopped();
}

struct Restart {
    memory: f64,
    cpu: f64,
    burst: f64,
    writes: usize,
}

impl Fleet<'_> {
    pub fn create(&self, shop: &Namespace<'_>, object: &str, rest: Value) {
        let collection = shop.path(object.split('/').next().unwrap());
        shop.cluster.request("POST", &collection, &manifest(object, rest)).unwrap();
    }

    pub fn arrivals(&self) -> Arrivals {
        Arrivals::from_now(&self.servers[0], &self.operator)
    }

    pub fn count(&self, name: &str, labels: &[(&str, &str)]) -> usize {
        self.operator.metric(name, labels).unwrap_or_default() as usize
    }

    /// Waits until the operator has made no write for two seconds.
    pub fn settle(&self) {
        until("the writes to end", || {
            let audit = Audit::from_now(self.shop.cluster);
            sleep(Duration::from_secs(2));
            audit.writes().is_empty()
        });
    }

    /// The URL of the Connection `c{i}`.
    pub fn url(&self, i: usize) -> String {
        let net = usize::from(i % 10 == 9);
        format!("http://127.0.{}.{}:{}/?c{i}", net + 1, i / 10 % HOSTS[net] + 1, self.servers[net].port)
    }

    pub fn grow(&self, from: usize, to: usize) {
        in_parallel(from..to, |i| {
            self.create(&self.shop, &format!("connection/c{i}"), json!({"spec": {"url": self.url(i)}}));
            if i % 5 == 4 {
                let object = format!("deployment/d{i}");
                self.create(&self.shop, &object, workload(&object, 2, &format!("c{i}")));
            }
        });
        self.settle();
        until("all to be Up", || self.count("towline_connection_up", &[]) == to);
    }

    fn restart(&mut self, connections: usize) -> Restart {
        let audit = Audit::from_now(self.shop.cluster);
        self.operator.stop();
        self.operator.start();
        let (mut last, mut burst) = ((0.0, Instant::now()), 0.0f64);
        until("a round of pings", || {
            let now = (measure::pings(self.operator.port).0, Instant::now());
            burst = burst.max((now.0 - last.0) / (now.1 - last.1).as_secs_f64().max(1.0));
            last = now;
            now.0 >= connections as f64 && self.operator.get("/readyz") == "ok\n"
        });
        let cpu = if connections == 0 { 0.0 } else { measure::window(&self.operator, 1).microseconds_a_ping };
        Restart { memory: mebibytes(&self.operator, "VmRSS"), cpu, burst, writes: audit.writes().len() }
    }

    fn steady(&self) {
        let minutes: u32 = std::env::var("TOWLINE_BENCH_MINUTES").map_or(10, |text| text.parse().unwrap());
        let (audit, mut memory) = (Audit::from_now(self.shop.cluster), vec![mebibytes(&self.operator, "VmRSS")]);
        let shares = [(); 3].map(|()| {
            let window = measure::window(&self.operator, minutes * 2);
            memory.push(mebibytes(&self.operator, "VmRSS"));
            100.0 * window.on_time / window.pings
        });
        println!("{minutes} minutes: pings that began within 1 s, in each third: {shares:.2?} %");
        let on_time = shares.into_iter().fold(100.0, f64::min);
        let (peak, writes) = (mebibytes(&self.operator, "VmHWM"), audit.writes().len());
        println!(
            "  memory at the start and after each third: {memory:.1?} MiB; the peak since the start: {peak:.1} MiB"
        );
        let text = self.operator.get("/metrics");
        let series = text.lines().filter(|line| !line.starts_with('#')).count();
        let compressed = measure::scrape(self.operator.port, "gzip") as f64 / 1e6;
        println!("  a scrape: {series} series, {:.1} MB, and {compressed:.1} MB compressed", text.len() as f64 / 1e6);
        println!("  a Connection as JSON: {} bytes", self.shop.get("connection/c0").to_string().len());
        let met = peak <= 200.0 && memory[3] <= memory[1] * 1.05 && on_time >= 99.0 && writes == 0;
        target(&format!("at most 200 MiB and flat, 99 % on time, and {writes} writes but to the Lease"), met);
    }

    /// A frozen nginx is silent: the kernel takes some connections, and drops the rest.
    fn with_a_tenth_silent(&self) {
        let (audit, mut arrivals) = (Audit::from_now(self.shop.cluster), self.arrivals());
        let down = || self.count("towline_connection_info", &[("state", "Down")]);
        let mut watch = |what: &str| {
            let windows = [(); 3].map(|()| {
                measure::window(&self.operator, 2);
                arrivals.lateness()
            });
            let pings: usize = windows.iter().map(|window| window.0.len()).sum();
            (
                pings as f64,
                figure(
                    &format!("{what}: 99 % of {pings} are late by at most"),
                    "ms",
                    windows.map(|w| w.percentile(99) * 1e3),
                ),
            )
        };
        let healthy = watch("All healthy");
        self.servers[1].signal(Signal::STOP);
        let silent = watch("A tenth silent, the others' pings");
        until("the silent ones to be Down", || down() >= ALL / 10);
        self.settle();
        let (count, memory) = (down(), mebibytes(&self.operator, "VmHWM"));
        let is_other = |write: &&Value| {
            let (resource, name) = (&write["objectRef"]["resource"], write["objectRef"]["name"].as_str());
            // The ConfigMaps are the second records of the silent ones' dependents.
            resource != "events" && resource != "configmaps" && !name.unwrap().ends_with('9')
        };
        let others = audit.writes().iter().filter(is_other).count();
        // Slots fall on a grid of 50 ms, so less than that is no delay.
        let no_later = silent.0 >= healthy.0 * 0.99 && silent.1 <= healthy.1 + 50.0;
        let what = format!("{count} are Down, with {others} writes about the others; the peak was {memory:.0} MiB");
        target(&what, count == ALL / 10 && others == 0 && no_later);
        self.servers[1].signal(Signal::CONT);
        until("all to be Up", || self.count("towline_connection_up", &[]) == ALL);
    }

    pub fn one_dependent(&self) {
        let (shop, mut endpoint) = (&self.shop, Switch::on());
        shop.resource("connection/one", &endpoint.url(), json!({}));
        shop.workload("deployment/one", 3, "one");
        let runs = [(); 3].map(|()| {
            self.settle();
            let audit = Audit::from_now(shop.cluster);
            endpoint.set(false);
            shop.stops("deployment/one", 3);
            endpoint.set(true);
            shop.runs("deployment/one", 3);
            audit.verdict_to_zero()
        });
        target("under 1 s", figure("From a Down verdict to zero: one dependent", "ms", runs.map(|s| s * 1e3)) < 1e3);
        shop.delete("connection/one");
    }

    fn a_thousand_dependents(&self) {
        const COUNT: usize = 1000;
        let (shop, mut postgres) = (Namespace::within(self.shop.cluster), Postgres::start());
        shop.resource("datasource/orders", &postgres.url(), shop.password("orders", PASSWORD));
        let name = |i| format!("deployment/d{i}");
        in_parallel(0..COUNT, |i| self.create(&shop, &name(i), workload(&name(i), 2, "orders")));
        // The bare client gets Deployments of its own, which the operator watches but leaves alone.
        let bare = Namespace::within(shop.cluster);
        in_parallel(0..COUNT, |i| self.create(&bare, &name(i), workload(&name(i), 2, "")));
        let patch_all = |replicas: i32, label: Option<&str>| {
            let (versions, began) = (bare.list("deployment"), Instant::now());
            in_parallel(0..COUNT, |i| {
                let (metadata, count) = (&versions[i]["metadata"], label.map(|_| "2"));
                let patch = json!({"spec": {"replicas": replicas}, "metadata": {
                    "resourceVersion": metadata["resourceVersion"],
                    "labels": {"example.com/stopped": label, "example.com/saved-replicas": count},
                    "annotations": {"example.com/stopped-by": label.map(|_| "datasource/orders")},
                }});
                let path = bare.path(&format!("deployment/{}", metadata["name"].as_str().unwrap()));
                bare.cluster.request("PATCH_QUIETLY", &path, &patch).unwrap();
            });
            began.elapsed().as_secs_f64()
        };
        let stopped = |count: usize| {
            until("the scaler", || shop.get("datasource/orders")["status"]["dependents"]["stopped"] == count);
            self.settle();
        };
        let runs = [(); 3].map(|()| {
            stopped(0);
            let floor = patch_all(0, Some("true"));
            patch_all(2, None);
            let audit = Audit::from_now(shop.cluster);
            postgres.stop();
            stopped(COUNT);
            let own = audit.verdict_to_zero();
            postgres.start();
            [own, floor]
        });
        let own = figure("From a Down verdict to zero: 1,000 dependents", "s", runs.map(|run| run[0]));
        let floor = figure("The same 1,000 patches from a bare client", "s", runs.map(|run| run[1]));
        target(&format!("{:.2} times as long; the target is 1.5", own / floor), own / floor <= 1.5);
        stopped(0);
        shop.delete("datasource/orders");
        for namespace in [&shop, &bare] {
            in_parallel(0..COUNT, |i| namespace.delete(&name(i)));
        }
    }

    /// The second records of as many stopped workloads must fit their ConfigMaps, and go when those are deleted.
    fn ten_thousand_stopped(&self) {
        let shop = Namespace::within(self.shop.cluster);
        let home = Namespace { cluster: shop.cluster, name: RELEASE.into() };
        let name = |i| format!("deployment/d{i}");
        in_parallel(0..ALL, |i| self.create(&shop, &name(i), workload(&name(i), 2, "off")));
        shop.resource("connection/off", "tcp://127.0.0.1:1", json!({"enabled": false}));
        until("the stops", || shop.get("connection/off")["status"]["dependents"]["stopped"] == ALL);
        self.settle();
        let parts = || (0..4).map(|part| home.get(&format!("configmap/towline-saved-replicas-{part}"))["data"].take());
        let records = || parts().filter_map(|data| Some(data.as_object()?.len())).sum::<usize>();
        let largest = parts().map(|data| data.to_string().len()).max().unwrap() / 1024;
        target(
            &format!("{} second records; the largest ConfigMap has {largest} of 1024 KiB", records()),
            records() == ALL,
        );
        in_parallel(0..ALL, |i| shop.delete(&name(i)));
        until("the records to go", || records() == 0);
    }

    fn among_unrelated_objects(&mut self, before: f64) -> f64 {
        self.operator.stop();
        let others = Namespace::within(self.shop.cluster);
        in_parallel(0..20_000, |i| {
            self.create(&others, &format!("secret/s{i}"), json!({"stringData": {"key": "x".repeat(1024)}}));
            if i % 4 == 0 {
                let object = format!("deployment/unrelated-{i}");
                self.create(&others, &object, workload(&object, 2, ""));
            }
        });
        let what = "Memory beside 20,000 unrelated Secrets and 5,000 Deployments";
        let more = figure(what, "MiB", [(); 3].map(|()| self.restart(ALL).memory)) - before;
        target(&format!("{more:.1} MiB more; the target is 30"), more <= 30.0);
        before + more
    }

    /// Each is of another Service, and has three ready Pods.
    fn among_unrelated_slices(&mut self, before: f64) {
        self.operator.stop();
        let others = Namespace::within(self.shop.cluster);
        in_parallel(0..20_000, |i| {
            let labels = json!({"kubernetes.io/service-name": format!("unrelated-{i}")});
            // towline never connects to these.
            let endpoints = [1, 2, 3].map(|pod| {
                let target = json!({"kind": "Pod", "name": format!("unrelated-{i}-7d9f8b6c5-x2x4{pod}")});
                let address = format!("10.{pod}.{}.{}", i / 250, i % 250 + 1);
                json!({"addresses": [address], "conditions": {"ready": true}, "targetRef": target})
            });
            let slice = json!({"metadata": {"labels": labels}, "addressType": "IPv4", "endpoints": endpoints});
            self.create(&others, &format!("endpointslice/unrelated-{i}-abcde"), slice);
        });
        let what = "Memory beside 20,000 unrelated EndpointSlices as well";
        let more = figure(what, "MiB", [(); 3].map(|()| self.restart(ALL).memory)) - before;
        target(&format!("{more:.1} MiB more; the target is 20"), more <= 20.0);
    }
}
