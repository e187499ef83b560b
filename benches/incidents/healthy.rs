//! Ten minutes in which little goes wrong, so that towline must stop and restart nothing.

use std::{thread::sleep, time::Duration};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{
    outcome::events_since,
    shop::{Route, Shop},
};
use crate::{
    measure::target,
    support::node::{
        NodeNamespace,
        consumers::{
            broker::Broker,
            prometheus::Prometheus,
            twin::{CONSUMER, DATABASE_SECRET},
        },
    },
};

/// The argument with which this program runs itself on the node.
pub const ON_THE_NODE: &str = "--healthy-on-the-node";
/// Long enough for several queries to get no answer.
const PROMETHEUS_AWAY: Duration = Duration::from_secs(30);

pub fn run() {
    crate::measure::run_on_the_node(ON_THE_NODE);
}

pub fn run_on_the_node() {
    let length = super::length_or(600);
    let (broker, prometheus) = (Broker::start(), Prometheus::start());
    let shop = Shop::open(&broker, &prometheus, Route::Address);
    let twin = &shop.twins[2];
    let namespace = &twin.namespaces[0];
    // The profile leaves this one out.
    for (namespace, resource) in twin.resources() {
        namespace.patch(&resource, json!({"spec": {"monitor": {"failureWindow": 10}}}));
    }
    twin.is_well();
    let (began, before) = (Timestamp::now(), what_runs(namespace));

    shop.api.fail_percent(1);
    sleep(length / 3);
    prometheus.restart(PROMETHEUS_AWAY);
    sleep((length / 3).saturating_sub(PROMETHEUS_AWAY));
    let metadata = json!({"labels": {"team": "shop"}, "annotations": {"example.com/reviewed": "yes"}});
    namespace.patch(DATABASE_SECRET, json!({"metadata": metadata}));
    sleep(length / 3);

    let percent = 100.0 * prometheus.value(&twin.failure_ratio(&format!("{}s", length.as_secs()))).unwrap();
    println!("In {length:?}, {percent:.2} % of the tries failed, Prometheus was away for {PROMETHEUS_AWAY:?},");
    println!("and the Secret got a label and an annotation.");
    println!("Dead letters: {}", broker.dead_letters(&twin.queue));
    println!("The last value of errorRate: {}", namespace.list("datasource")[0]["status"]["errorRate"]["value"]);
    println!("Events, each with its second: {:?}", events_since(twin, began));
    target("nothing is stopped or restarted", what_runs(namespace) == before);
}

/// A stop or a restart changes the Deployment's generation, and its Pod.
fn what_runs(namespace: &NodeNamespace) -> Value {
    let pod = |pod: &Value| json!([pod["metadata"]["uid"], pod["status"]["containerStatuses"][0]["restartCount"]]);
    let pods: Value = namespace.list("pod").iter().map(pod).collect();
    json!([namespace.get(CONSUMER)["metadata"]["generation"], pods])
}
