//! How soon an outage and a recovery are seen, and how many pings that takes. Intervals and time-outs are the defaults.

use std::{thread::sleep, time::Duration};

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::{
    logs::Audit,
    measure::{INTERVAL, figure, seconds_until, side_by_side, target},
    support::{
        black_hole::BlackHole,
        cluster::Cluster,
        namespace::{Namespace, merged},
        nginx,
        operator::Operator,
        server::Server,
    },
};

/// The hosts that stay healthy beside the one that fails, so that the brake has its say.
const OTHER_HOSTS: usize = 20;
const MANY: usize = 50;

/// An operator, and an nginx with some resources, which are all Up.
struct Scene<'a> {
    shop: Namespace<'a>,
    operator: Operator,
    server: Server,
    _others: Server,
    resources: usize,
}

pub fn run() {
    let cluster = Cluster::with_chart();
    let within = |what: &str, runs: [f64; 3], most: f64| {
        figure(what, "s", runs);
        target(&format!("each within {most} s"), runs.iter().all(|run| *run <= most));
    };
    let kept = json!({"monitor": {"keepOpen": true}, "dependents": {"stopAfter": "0s"}});
    let runs = side_by_side(|| Scene::new(&cluster, 1, &kept).dies_under_keep_open());
    within("A server dies under keepOpen, to Down", runs.map(|run| run[0]), 2.5);
    within("The same, to zero with stopAfter: 0s", runs.map(|run| run[1]), 3.0);

    for resources in [1, MANY] {
        let runs = side_by_side(|| Scene::new(&cluster, resources, &json!({})).refuses_and_recovers());
        let scheduled = resources as f64 / INTERVAL.as_secs_f64();
        let steady =
            figure(&format!("{resources} on a host: pings a minute, healthy"), "", runs.map(|run| run[0] * 60.0));
        target("no more than the interval gives", steady <= scheduled * 60.0 * 1.01);
        let dead = figure(&format!("{resources} on a host: pings a second, refusing"), "", runs.map(|run| run[1]));
        target(&format!("at most one more than the interval's {scheduled}"), dead <= scheduled + 1.0);
        within(&format!("{resources} on a host: from recovery to the saved count"), runs.map(|run| run[2]), 3.0);
    }

    let runs = side_by_side(|| Scene::new(&cluster, MANY, &json!({})).drops_packets());
    within("50 on a host that drops packets, to all Down", runs, 30.0);
    let runs = side_by_side(|| Scene::new(&cluster, MANY, &json!({})).freezes());
    within("50 on a host that takes connections and says nothing, to all Down", runs, 30.0);
    let runs = side_by_side(|| Scene::with_flags(&cluster, MANY, &json!({}), &["--max-pings-per-host=64"]).freezes());
    within("The same, with maxPingsPerHost: 64", runs, 30.0);
}

impl<'a> Scene<'a> {
    /// `web` depends on all that are on the server. `more` goes into their specs.
    fn new(cluster: &'a Cluster, resources: usize, more: &Value) -> Scene<'a> {
        Scene::with_flags(cluster, resources, more, &[])
    }

    fn with_flags(cluster: &'a Cluster, resources: usize, more: &Value, flags: &[&str]) -> Scene<'a> {
        let shop = Namespace::within(cluster);
        let addresses: Vec<_> = (1..=OTHER_HOSTS).map(|host| format!("127.0.1.{host}")).collect();
        let (mut server, others) = (nginx::plain(""), nginx::on_addresses(&addresses));
        server.stop_signal = Signal::KILL;
        let operator = Operator::start(&shop, flags);
        for (i, address) in addresses.iter().enumerate() {
            let url = format!("http://{address}:{}", others.port);
            shop.apply(&format!("connection/other-{i}"), json!({"spec": {"url": url}}));
        }
        let names: Vec<_> = (0..resources).map(|i| format!("connection/c{i}")).collect();
        for name in &names {
            let spec = merged(json!({"url": format!("http://127.0.0.1:{}", server.port)}), more.clone());
            shop.apply(name, json!({"spec": spec}));
        }
        shop.workload("deployment/web", 3, &names.join(","));
        operator.metric_becomes("towline_connection_up", &[], Some((OTHER_HOSTS + resources) as f64));
        shop.runs("deployment/web", 3);
        // Just after a ping is the worst moment.
        operator.pings("c0", 1);
        Scene { shop, operator, server, _others: others, resources }
    }

    fn is_all_down(&self) -> bool {
        let down = self.operator.metric("towline_connection_info", &[("state", "Down")]);
        down == Some(self.resources as f64)
    }

    /// The pings of the server's resources over three intervals, for each second.
    fn ping_rate(&self) -> f64 {
        let count = || {
            let text = self.operator.get("/metrics");
            let own = text.lines().filter(|line| line.starts_with("towline_pings_total") && line.contains(",name=\"c"));
            own.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum::<f64>()
        };
        // Between two slots, so that no ping falls on both ends.
        sleep(Duration::from_millis(25));
        let before = count();
        sleep(INTERVAL * 3);
        (count() - before) / (INTERVAL * 3).as_secs_f64()
    }

    /// The seconds to Down, and to zero.
    fn dies_under_keep_open(mut self) -> [f64; 2] {
        let (audit, began) = (Audit::from_now(self.shop.cluster), Timestamp::now());
        self.server.stop();
        let down = seconds_until(began, || self.shop.get("connection/c0")["status"]["state"] == "Down");
        [down, audit.seconds_to_patch(&self.shop.name, 1, began)]
    }

    /// The pings a second before and during the outage, and the seconds from its end to the saved count.
    fn refuses_and_recovers(mut self) -> [f64; 3] {
        let healthy = self.ping_rate();
        self.server.stop();
        self.shop.stops("deployment/web", 3);
        seconds_until(Timestamp::now(), || self.is_all_down());
        sleep(INTERVAL);
        let refusing = self.ping_rate();
        self.server.start();
        let recovery = seconds_until(Timestamp::now(), || self.shop.get("deployment/web")["spec"]["replicas"] == 3);
        [healthy, refusing, recovery]
    }

    fn drops_packets(mut self) -> f64 {
        let began = Timestamp::now();
        self.server.stop();
        let _black_hole = BlackHole::at("127.0.0.1", self.server.port);
        seconds_until(began, || self.is_all_down())
    }

    fn freezes(self) -> f64 {
        self.server.signal(Signal::STOP);
        seconds_until(Timestamp::now(), || self.is_all_down())
    }
}
