//! A server in a Pod goes away, and comes back.

use std::time::Duration;

use super::*;
use crate::support::node::{NodeNamespace, release::Release, scene::Scene};

#[test]
#[ignore = "runs in `make test-e2e`"]
fn postgresql_behind_its_short_name_takes_its_dependents_pods_down_and_back() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &[]);
    // The same short name in the operator's own namespace, with no Pod behind it.
    release.home.expose("db", 5432);
    deploy_orders(&shop, json!({}));
    shop.deploy_httpd("web", 3, "orders");
    shop.deploy_httpd("blog", 1, "");
    shop.has_pods("web", 3);
    let bystanders = shop.has_pods("blog", 1);

    shop.scale("db", 0);
    assert_eq!(shop.is_refused(ORDERS)["endpoint"], "postgres://db:5432/orders");
    shop.stops(WEB, 3);
    shop.has_pods("web", 0);

    shop.scale("db", 1);
    shop.is_up(ORDERS);
    web_is_restored(&shop);
    assert_eq!(shop.has_pods("blog", 1), bystanders);
    release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn with_default_settings_a_service_that_loses_its_pods_stops_all_its_dependents() {
    let shop = NodeNamespace::shared();
    let mut scene = Scene::new(&shop, &[]);
    let dependents = ["web", "api", "worker"];
    scene.open_db(Duration::ZERO, &dependents);

    shop.scale("db", 0);
    for name in dependents {
        shop.event(&format!("deployment/{name}"), "StopDelayed", "not yet lasted 10s");
        shop.stops(&format!("deployment/{name}"), 1);
        shop.has_pods(name, 0);
    }

    shop.scale("db", 1);
    scene.recovers();
    scene.release.ran_cleanly(1);
}
