//! How long Deployments take to reach zero, and how long a fail-over takes.
//! The endpoint changes just after a ping, which is the worst moment.

use std::time::Instant;

use jiff::Timestamp;
use rustix::process::Signal;
use serde_json::json;

use crate::{
    logs::Audit,
    measure::{figure, side_by_side, target},
    support::{cluster::Cluster, namespace::Namespace, nginx, operator::Operator, scripted::Switch},
};

/// The hosts that stay healthy beside the one that dies, so that the brake has its say.
const OTHER_HOSTS: usize = 20;

/// Each `stopAfter` that is measured, with its name and the most seconds from a refused port to zero.
pub const WAITS: [(Option<&str>, &str, f64); 2] = [(None, "by default", 21.0), (Some("0s"), "stopAfter: 0s", 13.0)];

fn timed(work: impl FnOnce()) -> f64 {
    let began = Instant::now();
    work();
    began.elapsed().as_secs_f64()
}

pub fn run() {
    let cluster = Cluster::with_chart();
    let addresses: Vec<_> = (1..=OTHER_HOSTS).map(|host| format!("127.0.1.{host}")).collect();
    let nginx = nginx::on_addresses(&addresses);
    let others: Vec<_> = addresses.iter().map(|address| format!("http://{address}:{}", nginx.port)).collect();
    for (what, resources) in [("one host of many", 1), ("a host with 30 resources", 30)] {
        for (stop_after, setting, most) in WAITS {
            let runs = side_by_side(|| to_zero(&cluster, &others, resources, stop_after));
            figure(&format!("Refused to zero: {what}, {setting}"), "s", runs);
            target(&format!("each within {most} s"), runs.iter().all(|run| *run <= most));
        }
    }

    let runs = side_by_side(|| change_leaders(&cluster));
    figure("Hand-over on SIGTERM", "s", runs.map(|run| run[0]));
    figure("Fail-over from a frozen leader", "s", runs.map(|run| run[1]));
}

/// One host dies that has so many resources, each with a dependent. Returns the seconds until all are at zero.
fn to_zero(cluster: &Cluster, others: &[String], resources: usize, stop_after: Option<&str>) -> f64 {
    let shop = Namespace::within(cluster);
    let mut endpoint = Switch::on();
    let operator = Operator::start(&shop, &[]);
    let dying = (0..resources).map(|i| (format!("dying-{i}"), endpoint.url()));
    let healthy = others.iter().enumerate().map(|(i, url)| (format!("healthy-{i}"), url.clone()));
    let all: Vec<_> = dying.chain(healthy).collect();
    for (name, url) in &all {
        let spec = json!({"url": url, "dependents": {"stopAfter": stop_after}});
        shop.apply(&format!("connection/{name}"), json!({"spec": spec}));
        shop.workload(&format!("deployment/{name}"), 1, name);
    }
    for (name, _) in &all {
        shop.is_up(&format!("connection/{name}"));
    }

    operator.pings("dying-0", 1);
    let audit = Audit::from_now(cluster);
    let began = Timestamp::now();
    endpoint.set(false);
    let seconds = audit.seconds_to_patch(&shop.name, resources, began);
    for (name, _) in &all[..resources] {
        shop.stops(&format!("deployment/{name}"), 1);
    }
    for (name, _) in &all[resources..] {
        shop.runs(&format!("deployment/{name}"), 1);
    }
    seconds
}

fn change_leaders(cluster: &Cluster) -> [f64; 2] {
    let shop = Namespace::within(cluster);
    let mut first = Operator::start(&shop, &[]);
    let leads = |operator: &Operator| operator.metric_becomes("towline_leader", &[], Some(1.0));
    leads(&first);
    let second = Operator::start(&shop, &[]);
    let hand_over = timed(|| {
        first.signal(Signal::TERM);
        leads(&second);
    });
    first.stop();
    first.start();
    first.wait_until_ready();
    let fail_over = timed(|| {
        second.signal(Signal::STOP);
        leads(&first);
    });
    second.signal(Signal::CONT);
    [hand_over, fail_over]
}
