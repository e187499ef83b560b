//! The chart and the image on a node, where Pods really run. `make test-e2e` starts the node and runs these.

mod binding;
mod chart;
mod discover;
mod getting_started;
mod harm;
mod incidents;
mod init_container;
mod isolation;
mod kinds;
mod maintenance;
mod morning_after;
mod outage;
mod password_rotation;
mod second_opinion;
mod servers;
mod shared_pools;
mod steps;
mod undrained;

use serde_json::json;

use crate::support::{
    PASSWORD,
    namespace::{Namespace, merged},
    node::pods::HTTP_PORT,
    repository,
};

const BILLING: &str = "connection/billing";
const ORDERS: &str = "datasource/orders";
const WEB: &str = "deployment/web";

/// The code blocks of a page of the manual.
fn blocks(page: &str, language: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository(page)).unwrap();
    text.split(&format!("```{language}\n")).skip(1).map(|rest| rest.split("```").next().unwrap().to_owned()).collect()
}

fn commands(page: &str) -> Vec<String> {
    blocks(page, "sh").concat().lines().map(|line| line.split(" # ").next().unwrap().trim().to_owned()).collect()
}

/// Deploys the server `billing` and three replicas of `web`, which depends on it, and waits until all is well.
fn open_shop(shop: &Namespace<'_>) {
    shop.deploy_httpd("billing", 1, "");
    shop.deploy_httpd("web", 3, "billing");
    shop.accepts_connections("billing", HTTP_PORT);
    shop.resource(BILLING, &format!("http://billing:{HTTP_PORT}"), json!({}));
    shop.is_up(BILLING);
    shop.has_pods("web", 3);
}

/// Takes `billing` away, and waits until the Pods of `web` have gone.
fn begin_outage(shop: &Namespace<'_>) {
    shop.scale("billing", 0);
    shop.is_refused(BILLING);
    shop.stops(WEB, 3);
    shop.has_pods("web", 0);
}

/// Waits until `web` is back, with all its Pods ready.
fn web_is_restored(shop: &Namespace<'_>) {
    shop.runs(WEB, 3);
    shop.has_pods("web", 3);
}

/// Deploys PostgreSQL as `db`, and the Datasource `orders`, which knows it by that short name.
fn deploy_orders(shop: &Namespace<'_>, more: serde_json::Value) {
    shop.deploy_postgres("db");
    shop.accepts_connections("db", 5432);
    shop.resource(ORDERS, "postgres://app:$PASSWORD@db/orders", merged(shop.password("orders", PASSWORD), more));
    shop.is_up(ORDERS);
}
