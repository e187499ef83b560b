//! One copy of the application: a queue, and a Deployment of one consumer in each of its namespaces.

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{api::Api, broker::Broker, database::Database, prometheus::Prometheus};
use crate::support::{
    PASSWORD, feed,
    namespace::{env, merged},
    node::{NodeNamespace, images, release::Release},
    printed, run,
};

pub const CONSUMER: &str = "deployment/consumer";
/// The Secret from which a consumer's environment has the database's password.
pub const DATABASE_SECRET: &str = "secret/database";
/// The threshold for [`Twin::failure_ratio`].
pub const ABOVE: f64 = 0.2;

pub struct Twin {
    pub queue: String,
    /// Resources under one operator share what they learn of a host, so each twin has its own.
    release: Option<Release<'static>>,
    pub namespaces: Vec<NodeNamespace>,
}

impl Twin {
    /// Nothing runs in it yet.
    pub fn new(namespaces: Vec<NodeNamespace>) -> Twin {
        Twin { queue: namespaces[0].name.clone(), release: None, namespaces }
    }

    /// `host` is the name or address by which the consumers know the database.
    pub fn deploy(&self, broker: &Broker, api: &Api, database: &Database, host: &str) {
        let variables = env(&[
            ("AMQP_URL", "secret/broker/url"),
            ("QUEUE", &self.queue),
            ("BILLING_API_URL", &api.url()),
            ("PGHOST", host),
            ("PGPORT", &database.port.to_string()),
            ("PGDATABASE", "orders"),
            ("PGUSER", "app"),
            ("PGPASSWORD", &format!("{DATABASE_SECRET}/password")),
        ]);
        let container = merged(json!({"name": "app", "image": images::consumer()}), variables);
        self.store_password(PASSWORD);
        for namespace in &self.namespaces {
            namespace.apply("secret/broker", json!({"stringData": {"url": broker.url()}}));
            let pod = json!({"containers": [container], "terminationGracePeriodSeconds": 30});
            namespace.deploy("consumer", 1, "", pod);
        }
    }

    pub fn store_password(&self, password: &str) {
        for namespace in &self.namespaces {
            namespace.apply(DATABASE_SECRET, json!({"stringData": {"password": password}}));
        }
    }

    /// Installs the chart with its defaults, applies what `towline discover` prints, and switches that on.
    pub fn protect(&mut self, arguments_of_discover: &[&str]) {
        let names: Vec<_> = self.namespaces.iter().map(|namespace| namespace.name.as_str()).collect();
        let scope = format!("--set=watchNamespaces={{{}}}", names.join(","));
        self.release = Some(Release::watching(&self.namespaces[0], &[&scope]));
        for namespace in &self.namespaces {
            let manifests = run(namespace.towline(&["discover"]).args(arguments_of_discover));
            let applied = feed(namespace.tool("kubectl").args(["apply", "-f", "-"]), manifests);
            assert!(applied.status.success(), "{}", printed(&applied));
        }
        assert_eq!(self.resources().len(), 3 * self.namespaces.len(), "a consumer has three endpoints");
        for (namespace, resource) in self.resources() {
            namespace.patch(&resource, json!({"spec": {"dependents": {"manage": true}}}));
        }
    }

    /// The share of its tries that have failed within a window such as `30s`.
    pub fn failure_ratio(&self, window: &str) -> String {
        let rate = |name| format!("sum(rate(consumer_{name}_total{{queue=\"{}\"}}[{window}]))", self.queue);
        format!("{} / {}", rate("failures"), rate("attempts"))
    }

    /// Gives each Datasource an `errorRate`. `more` has further fields of it.
    pub fn add_error_rate(&self, prometheus: &Prometheus, window: &str, more: Value) {
        let error_rate = json!({"url": prometheus.url(), "query": self.failure_ratio(window), "above": ABOVE});
        for (namespace, resource) in self.datasources() {
            namespace.patch(&resource, json!({"spec": {"errorRate": merged(error_rate.clone(), more.clone())}}));
        }
    }

    /// Waits until each consumer runs, and each resource is Up.
    #[track_caller]
    pub fn is_well(&self) {
        self.namespaces.iter().for_each(|namespace| drop(namespace.has_pods("consumer", 1)));
        self.resources().iter().for_each(|(namespace, resource)| drop(namespace.is_up(resource)));
    }

    pub fn resources(&self) -> Vec<(&NodeNamespace, String)> {
        [self.datasources(), self.all_of("connection")].concat()
    }

    pub fn datasources(&self) -> Vec<(&NodeNamespace, String)> {
        self.all_of("datasource")
    }

    fn all_of(&self, kind: &str) -> Vec<(&NodeNamespace, String)> {
        let mut all = Vec::new();
        for namespace in &self.namespaces {
            let name = |found: &Value| format!("{kind}/{}", found["metadata"]["name"].as_str().unwrap());
            all.extend(namespace.list(kind).iter().map(|found| (namespace, name(found))));
        }
        all
    }

    /// When the errors' next trial is, while they keep the consumers stopped.
    pub fn next_trial(&self) -> Option<Timestamp> {
        self.namespaces[0].list("datasource").first()?["status"]["errorRate"]["nextTrial"].as_str()?.parse().ok()
    }
}
