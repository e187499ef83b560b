//! Three twins of a consumer, which get the same messages and share a database and an API.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::json;

use crate::support::{
    node::{
        ADDRESS, NodeNamespace,
        consumers::{api::Api, broker::Broker, database::Database, prometheus::Prometheus, twin::Twin},
    },
    server::Server,
    wait_for,
};

/// In the order of [`Shop::twins`].
pub const TWINS: [&str; 3] = ["without towline", "discover", "profile and errorRate"];
/// The range of the `errorRate`'s query.
pub const WINDOW: Duration = Duration::from_secs(30);

/// How consumers find the database.
#[derive(Clone, Copy, PartialEq)]
pub enum Route {
    Address,
    /// Each twin has four namespaces, each with a consumer and an ExternalName Service.
    ExternalNames,
}

pub struct Shop<'a> {
    pub twins: [Twin; 3],
    pub database: Database,
    pub api: Api,
    pub broker: &'a Broker,
    _producer: Server,
}

impl<'a> Shop<'a> {
    /// Returns when all is well.
    pub fn open(broker: &'a Broker, prometheus: &Prometheus, route: Route) -> Shop<'a> {
        let (database, api) = (Database::start(), Api::start());
        let (namespaces, host) = if route == Route::ExternalNames { (4, "database") } else { (1, ADDRESS) };
        let mut twins = TWINS.map(|_| Twin::new((0..namespaces).map(|_| NodeNamespace::shared()).collect()));
        if route == Route::ExternalNames {
            add_external_names(&twins, &database);
        }
        let _producer = broker.produce(&twins.each_ref().map(|twin| twin.queue.clone()));
        twins.iter().for_each(|twin| twin.deploy(broker, &api, &database, host));
        twins[1].protect(&[]);
        twins[2].protect(&["--profile", "consumer"]);
        twins[2].add_error_rate(prometheus, &format!("{}s", WINDOW.as_secs()), json!({}));

        let shop = Shop { twins, database, api, broker, _producer };
        for twin in &shop.twins {
            twin.is_well();
            shop.first_done_after(twin, Timestamp::now());
        }
        shop
    }

    /// The seconds from scaling a consumer up from zero to its first message done.
    pub fn time_a_pod_start(&self) -> f64 {
        let twin = &self.twins[0];
        twin.namespaces.iter().for_each(|namespace| namespace.scale("consumer", 0));
        twin.namespaces.iter().for_each(|namespace| drop(namespace.has_pods("consumer", 0)));
        let began = Timestamp::now();
        twin.namespaces.iter().for_each(|namespace| namespace.scale("consumer", 1));
        self.first_done_after(twin, began).duration_since(began).as_secs_f64()
    }

    fn first_done_after(&self, twin: &Twin, time: Timestamp) -> Timestamp {
        wait_for("a message to be done", || self.database.first_done_after(&twin.queue, time).ok_or(()))
    }
}

/// The node's DNS knows only the cluster's names, so a headless Service gives the database its own name.
fn add_external_names(twins: &[Twin], database: &Database) {
    let home = &twins[0].namespaces[0];
    home.apply("service/server", json!({"spec": {"clusterIP": "None", "ports": [{"port": database.port}]}}));
    let slice = json!({
        "metadata": {"labels": {"kubernetes.io/service-name": "server"}},
        "addressType": "IPv4",
        "endpoints": [{"addresses": [ADDRESS]}],
        "ports": [{"port": database.port}],
    });
    home.apply("endpointslice/server", slice);
    let alias = json!({"type": "ExternalName", "externalName": format!("server.{}.svc.cluster.local", home.name)});
    for namespace in twins.iter().flat_map(|twin| &twin.namespaces) {
        namespace.apply("service/database", json!({"spec": alias}));
    }
}
