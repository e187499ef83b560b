//! A pooler's objects, and who may ask for them. `tests/e2e/shared_pools.rs` runs the poolers.

use serde_json::Value;

use super::*;
use crate::support::{
    PASSWORD, certs,
    cluster::{Cluster, RELEASE},
    dns::Dns,
    feed,
    namespace::{manifest, merged},
    postgres::Postgres,
    printed, run,
    server::Server,
    wait_for,
};

const ORDERS: &str = "datasource/orders";
const POOLER: &str = "deployment/orders-pool";
const BINDING: &str = "secret/orders-binding";

#[track_caller]
fn is_not_ready(shop: &Namespace<'_>, why: &str) {
    shop.until(ORDERS, why, |found| {
        let degraded = &found["status"]["conditions"][1];
        degraded["reason"] == "PoolerNotReady" && degraded["message"].as_str().unwrap().contains(why)
    });
}

#[test]
fn a_pooler_takes_nothing_of_anothers_is_put_right_and_leaves_nothing() {
    let (cluster, database, dns) = (Cluster::bare(), Postgres::start(), Dns::start());
    cluster.install_chart("helm", &["--set=bindings.enabled=true"]);
    dns.set("db.example.com", &["127.0.0.1"]);
    let start = || Operator::of(&cluster, RELEASE, cluster.port, &["--dns-server", &dns.address]);
    let (shop, operator) = (Namespace::within(&cluster), start());
    let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
    cluster
        .request("PATCH", &format!("/api/v1/namespaces/{}", shop.name), &json!({"metadata": {"labels": labels}}))
        .unwrap();
    let url = format!("postgres://app:$PASSWORD@db.example.com.:{}/orders", database.port);
    let spec = json!({"binding": {"secretName": "orders-binding"}, "pool": {"max": 5}});
    shop.resource(ORDERS, &url, merged(shop.password("orders", PASSWORD), spec));
    let direct = shop.until(BINDING, "to exist", |_| true)["data"].take();
    shop.patch(ORDERS, json!({"spec": {"pool": {"shared": true}}}));
    is_not_ready(&shop, "set the chart's sharedPools.enabled");

    drop(operator);
    shop.expose("orders-pool", 80);
    let foreign = shop.get("service/orders-pool");
    cluster.install_chart("helm", &["--set=bindings.enabled=true,sharedPools.enabled=true"]);
    let mut operator = start();
    is_not_ready(&shop, "Service \"orders-pool\" exists and this resource does not own it");
    assert_eq!((shop.get("service/orders-pool"), shop.list("deployment").len()), (foreign, 0));
    shop.delete("service/orders-pool");
    is_not_ready(&shop, "its Pod is not ready");
    let pod = wait_for("its Pod to be admitted", || shop.list("pod").pop().ok_or_else(|| shop.list("event")));
    assert_eq!(shop.get(BINDING)["data"], direct, "the binding has moved to a pooler that never ran");

    // No kubelet runs here.
    let ready = json!({"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]});
    shop.patch(&format!("pod/{}/status", pod["metadata"]["name"].as_str().unwrap()), json!({"status": ready}));
    shop.becomes(
        ORDERS,
        "/status/pool/pooler",
        json!({"host": format!("orders-pool.{}.svc", shop.name), "ready": true}),
    );
    shop.until(BINDING, "to point at the pooler", |found| found["data"]["host"] != direct["host"]);
    let rewritten: Vec<_> = shop.writes().into_iter().filter(|path| path.contains("orders-pool")).collect();
    assert!(rewritten.is_empty(), "it wrote what was there: {rewritten:?}");
    shop.scale("orders-pool", 3);
    shop.becomes(POOLER, "/spec/replicas", 1);

    shop.password("orders", "MARKED\n[pgbouncer]");
    shop.until(ORDERS, "to refuse a line break", |found| found["status"]["pool"].to_string().contains("no line break"));
    shop.password("orders", PASSWORD);

    operator.stop();
    shop.patch(ORDERS, json!({"spec": {"pool": null}}));
    operator.start();
    shop.becomes(ORDERS, "/status/pool", Value::Null);
    assert_eq!(shop.get(BINDING)["data"]["uri"], direct["uri"]);
    assert_eq!(["deployment", "service", "secret"].map(|kind| shop.list(kind).len()), [0, 0, 2]);
}

#[test]
fn the_real_pgbouncer_takes_its_files_and_reaches_postgresql_over_tls() {
    let (cluster, database) = (Cluster::bare(), Postgres::with(Some(&certs::good()), "hostssl"));
    database.sql("CREATE DATABASE \"1st.Orders-eu_2\" OWNER app");
    cluster.install_chart("helm", &["--set=bindings.enabled=true,sharedPools.enabled=true"]);
    let (shop, _operator) = (Namespace::within(&cluster), Operator::of(&cluster, RELEASE, cluster.port, &[]));
    let identity = certs::named("app");
    let files = json!({"ca.crt": certs::ca(), "tls.crt": identity.certificate, "tls.key": identity.key});
    shop.apply("secret/tls", json!({"stringData": files}));
    let url = |name| format!("postgres://app:$PASSWORD@db.example.com:{}/{name}?sslmode=verify-full", database.port);
    let spec = json!({
        "enabled": false,
        "tls": {"secretRef": {"name": "tls"}},
        "binding": {"secretName": "orders-binding"},
        "pool": {"shared": true, "max": 5},
    });
    shop.resource(ORDERS, &url("1st.Orders-eu_2"), merged(shop.password("orders", PASSWORD), spec));

    // Only the addresses and the folder differ from those in its Pod.
    let mut pooler = Server::new();
    let files = bindings::entries(&shop.until("secret/orders-pool-config", "to exist", |_| true));
    for (name, content) in files.as_object().unwrap() {
        let content = content.as_str().unwrap().replace("/pool/", &pooler.path(""));
        let content = content.replace("listen_port = 6432", &format!("listen_port = {}", pooler.port));
        pooler.write(name, content.replace("db.example.com", "localhost").replace("addr = *", "addr = 127.0.0.1"));
    }
    let mut command = pooler.unprivileged("pgbouncer");
    command.arg("pgbouncer.ini");
    pooler.launch(command);
    let mut psql = pooler.command("psql");
    psql.env("PGPASSWORD", PASSWORD).arg(format!("postgres://app@127.0.0.1:{}/1st.Orders-eu_2", pooler.port));
    let is_encrypted = run(psql.args(["-XAtc", "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"]));
    assert_eq!(is_encrypted.trim(), "t");

    shop.patch(ORDERS, json!({"spec": {"url": url("old%20orders")}}));
    shop.until(ORDERS, "to refuse the name", |found| found["status"]["pool"].to_string().contains("ASCII letters"));
}

#[test]
fn its_author_needs_the_permissions_that_the_operator_uses() {
    let shop = Namespace::new();
    let allow = |more: Value| {
        let own = json!({"apiGroups": ["towline.dev"], "resources": ["datasources"], "verbs": ["*"]});
        shop.apply(
            "role/writer",
            json!({"rules": [own, {"apiGroups": ["", "apps"], "resources": more, "verbs": ["create"]}]}),
        );
    };
    allow(json!(["services", "secrets"]));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": "writer"});
    shop.apply("rolebinding/writer", json!({"roleRef": role, "subjects": [{"kind": "User", "name": "writer"}]}));
    let apply = |pool: Value| {
        let spec = json!({"spec": {"url": "mysql://db.example.com", "enabled": false, "pool": pool}});
        printed(&feed(
            shop.tool("kubectl").args(["--as=writer", "apply", "-f", "-"]),
            manifest(ORDERS, spec).to_string(),
        ))
    };
    wait_for("the refusal", || {
        apply(json!({"max": 5, "shared": true})).find("deployments in this namespace").ok_or(())
    });
    allow(json!(["services", "secrets", "deployments"]));
    wait_for("the new Role", || apply(json!({"max": 5, "shared": true})).find("created").ok_or(()));
    assert!(apply(json!({"max": 5})).contains("this spec has a shared pool"));
}
