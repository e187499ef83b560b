//! `towline check --wait` as an init container, with no operator.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::*;
use crate::support::{
    node::{NodeNamespace, images, pods},
    wait_for,
};

const INIT: &str = "wait-for-database";
const INIT_STATE: &str = "/status/initContainerStatuses/0/state";

/// The init container of "Getting started", before an application.
fn pod_that_waits(limit: &str) -> Value {
    let init = json!({
        "name": INIT,
        "image": images::towline(),
        "args": ["check", "--wait", limit, "$DATABASE_URL"],
        "envFrom": [{"secretRef": {"name": "shop"}}],
    });
    json!({"spec": {
        "initContainers": [init],
        "containers": [pods::httpd()],
        "restartPolicy": "Never",
        "terminationGracePeriodSeconds": 1,
    }})
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn it_holds_a_pod_until_its_database_takes_a_login_or_fails_it_in_time() {
    let shop = NodeNamespace::shared();
    let url = format!("postgres://app:{}@db/orders", utf8_percent_encode(PASSWORD, NON_ALPHANUMERIC));
    shop.apply("secret/shop", json!({"stringData": {"DATABASE_URL": url}}));
    shop.apply("pod/patient", pod_that_waits("5m"));
    shop.apply("pod/hasty", pod_that_waits("1s"));

    shop.becomes("pod/hasty", &format!("{INIT_STATE}/terminated/exitCode"), 1);
    shop.becomes("pod/hasty", "/status/phase", "Failed");
    shop.until("pod/patient", "to start", |pod| pod.pointer(&format!("{INIT_STATE}/running")).is_some());
    wait_for("it to say why it waits", || {
        let log = shop.log("patient", INIT);
        if log.contains("waiting for postgres://db:5432/orders: DnsFailed") { Ok(()) } else { Err(log) }
    });
    assert_eq!(shop.get("pod/patient")["status"]["phase"], "Pending");

    shop.deploy_postgres("db");
    shop.becomes("pod/patient", &format!("{INIT_STATE}/terminated/exitCode"), 0);
    shop.until("pod/patient", "to be ready", pods::is_ready);
    let log = shop.log("patient", INIT);
    assert!(log.lines().any(|line| line.starts_with("Up")), "{log}");
}
