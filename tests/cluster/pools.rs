//! A pool's numbers reach status and the binding, and are Degraded when they do not add up. All against PostgreSQL.

use std::process::Stdio;

use serde_json::{Value, json};

use super::{bindings::*, *};
use crate::support::{PASSWORD, namespace::merged, postgres::Postgres, printed, server::Server, wait_for};

/// One that takes this many connections from ordinary users.
fn small_postgres(limit: u32) -> Postgres {
    let mut postgres = Postgres::start();
    set_limit(&mut postgres, limit);
    postgres
}

fn set_limit(postgres: &mut Postgres, limit: u32) {
    let reserved: u32 = postgres.sql("SHOW superuser_reserved_connections").trim().parse().unwrap();
    postgres.sql(&format!("ALTER SYSTEM SET max_connections = {}", limit + reserved));
    let starts = |postgres: &Postgres| postgres.log().matches("ready to accept connections").count();
    let before = starts(postgres);
    postgres.stop();
    postgres.start();
    wait_for("PostgreSQL", || if starts(postgres) > before { Ok(()) } else { Err(postgres.log()) });
}

fn scale(shop: &Namespace<'_>, replicas: i32) {
    shop.patch(WEB, json!({"spec": {"replicas": replicas}}));
}

#[track_caller]
fn shares(shop: &Namespace<'_>, min: u32, max: u32) {
    holds(shop, BOUND, "pool-max", &max.to_string());
    holds(shop, BOUND, "pool-min", &min.to_string());
    shop.becomes(ORDERS, "/status/pool/replicaMax", max);
}

#[track_caller]
fn is_degraded(shop: &Namespace<'_>, text: &str) -> Value {
    shop.until(ORDERS, &format!("to be Degraded with {text:?}"), |found| {
        let message = condition(found, "Degraded")["message"].take();
        found["status"]["state"] == "Up" && message.as_str().is_some_and(|message| message.contains(text))
    })
}

#[track_caller]
fn fits(shop: &Namespace<'_>) {
    shop.until(ORDERS, "to be Up and not overcommitted", |found| {
        found["status"]["state"] == "Up" && !condition(found, "Degraded").to_string().contains("PoolOvercommitted")
    });
}

#[test]
fn a_coordinated_budget_is_shared_by_all_replicas_and_a_stopped_workload_keeps_its_share() {
    let ((shop, mut operator), mut postgres) = (with_bindings(&[]), Postgres::start());
    let url = format!("db://pgsql:app/$PASSWORD@orders%127.0.0.1:{}{{min=2,max=20,coord-mode}}", postgres.port);
    shop.resource(ORDERS, &url, binding("bound", shop.password("login", PASSWORD)));
    shares(&shop, 2, 20);
    with_pod(&shop, WEB, 3, mounting("bound"));
    shop.workload("statefulset/named", 2, "orders");
    shop.workload("cronjob/named", 1, "orders");
    let pool = json!({
        "min": 2, "max": 20, "coordinated": true, "replicaMin": 2, "replicaMax": 3, "total": 18, "serverLimit": 97,
    });
    shop.becomes(ORDERS, "/status/pool", pool.clone());
    shares(&shop, 2, 3);

    let secret = shop.get(BOUND);
    postgres.stop();
    assert_eq!(shop.becomes(ORDERS, "/status/dependents/stopped", 3)["status"]["pool"], pool);
    postgres.start();
    shop.becomes(ORDERS, "/status/dependents/stopped", 0);
    assert_eq!(shop.get(BOUND), secret);

    scale(&shop, 8);
    shares(&shop, 1, 1);
    let found = is_degraded(&shop, "budget of 20 is too small for 11 replicas at 2 each; raise its max to 22");
    assert_eq!(condition(&found, "Degraded")["reason"], "PoolOvercommitted");
    shop.event(ORDERS, "PoolOvercommitted", "too small for 11 replicas");
    is_steady(&shop, &mut operator, "orders");
    operator.metric_becomes("towline_connection_degraded", &[("reason", "PoolOvercommitted")], Some(1.0));
    scale(&shop, 9);
    is_degraded(&shop, "too small for 12 replicas");

    scale(&shop, 7);
    shares(&shop, 2, 2);
    fits(&shop);
    shop.event(ORDERS, "WarningCleared", "PoolOvercommitted");
    operator.metric_becomes("towline_connection_degraded", &[("reason", "PoolOvercommitted")], None);
}

#[test]
fn a_total_above_the_servers_limit_is_degraded_with_or_without_a_binding() {
    let (shop, mut postgres) = (Namespace::new(), small_postgres(9));
    let mut operator = Operator::start(&shop, &[]);
    let spec = merged(shop.password("login", PASSWORD), json!({"pool": {"min": 1, "max": 3}}));
    shop.resource(ORDERS, &postgres.url(), spec);
    shop.workload(WEB, 3, "orders");
    let pool = json!({"min": 1, "max": 3, "coordinated": false, "replicaMin": 1, "replicaMax": 3, "total": 9, "serverLimit": 9});
    shop.becomes(ORDERS, "/status/pool", pool);
    fits(&shop);

    scale(&shop, 4);
    let too_many = "PoolOvercommitted: 4 replicas at 3 each may open 12 connections, and the server takes 9";
    is_degraded(&shop, too_many);
    is_steady(&shop, &mut operator, "orders");
    shop.was_left_alone(WEB);

    // A full server cannot be asked for its limit. Each of these holds a connection until its input is closed.
    let hold = || {
        let mut psql = postgres.command("psql");
        psql.args(["-Xw", &postgres.url().replace(":$PASSWORD", "")]).env("PGPASSWORD", PASSWORD);
        psql.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
    };
    let mut clients = Vec::new();
    wait_for("the server to be full", || {
        clients.retain_mut(|client: &mut std::process::Child| client.try_wait().unwrap().is_none());
        clients.resize_with(9, hold);
        let open =
            postgres.sql("SELECT count(*) FROM pg_stat_activity WHERE application_name = 'psql' AND usename = 'app'");
        if open.trim() == "9" { Ok(()) } else { Err(open) }
    });
    assert!(is_degraded(&shop, "Overloaded")["status"].to_string().contains(too_many));
    assert!(clients.iter_mut().all(|client| client.wait().unwrap().success()));

    set_limit(&mut postgres, 12);
    shop.becomes(ORDERS, "/status/pool/serverLimit", 12);
    fits(&shop);
    shop.patch(ORDERS, json!({"spec": {"pool": {"serverLimit": 10}}}));
    is_degraded(&shop, "the server takes 10");
    shop.patch(ORDERS, json!({"spec": {"pool": {"serverLimit": null}}}));
    shop.becomes(ORDERS, "/status/pool/serverLimit", 12);
}

#[test]
fn the_flag_is_the_default_and_what_is_removed_from_the_spec_leaves_status_and_the_binding() {
    let ((shop, _operator), postgres) = (with_bindings(&["--default-datasource-coordinated=true"]), Postgres::start());
    let spec = merged(shop.password("login", PASSWORD), json!({"pool": {"min": 1, "max": 12}}));
    shop.resource(ORDERS, &postgres.url(), binding("bound", spec));
    with_pod(&shop, WEB, 3, mounting("bound"));
    shares(&shop, 1, 4);
    shop.patch(ORDERS, json!({"spec": {"pool": {"coordinated": false}}}));
    shares(&shop, 1, 12);
    shop.patch(ORDERS, json!({"spec": {"url": format!("{}?max=6&coord_mode=true", postgres.url())}}));
    shares(&shop, 1, 2);

    shop.patch(ORDERS, json!({"spec": {"url": postgres.url(), "pool": {"max": null}}}));
    shop.becomes(ORDERS, "/status/pool", json!({"min": 1, "coordinated": false, "replicaMin": 1}));
    shop.patch(ORDERS, json!({"spec": {"pool": null}}));
    shop.becomes(ORDERS, "/status/pool", Value::Null);
    shop.until(BOUND, "to have no pool", |secret| !secret["data"].to_string().contains("\"pool-"));
}

#[test]
fn numbers_that_cannot_be_meant_are_refused_or_stall_it_and_stop_nothing() {
    let (shop, _operator, endpoint) = with_api(&[]);
    let url = format!("postgres://127.0.0.1:{}/orders", endpoint.port);
    for (pool, expected) in [
        (json!({"min": 9, "max": 8}), "min must not be above max"),
        (json!({"max": 0}), "spec.pool.max"),
        (json!({"min": -1}), "spec.pool.min"),
    ] {
        let refusal = shop.try_apply(ORDERS, json!({"spec": {"url": url, "pool": pool}})).unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
    }
    shop.workload(WEB, 3, "orders");
    shop.resource(ORDERS, &format!("{url}?max=many"), json!({}));
    let status = shop.turns(ORDERS, "Unknown", "InvalidSpec");
    assert!(status.to_string().contains("spec.url: the pool's max must be a whole number"), "{status}");
    scaler_catches_up(&shop);
    shop.was_left_alone(WEB);
}

#[test]
fn a_pgbouncer_of_ones_own_is_a_hard_limit_and_its_own_limit_can_be_given() {
    let (shop, postgres, mut pooler) = (Namespace::new(), small_postgres(20), Server::new());
    let settings = format!(
        "[databases]\norders = host=127.0.0.1 port={}\n\
         [pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\nunix_socket_dir =\n\
         auth_type = scram-sha-256\nauth_file = userlist.txt\n\
         pool_mode = transaction\nmax_client_conn = 500\nmax_db_connections = 20\n",
        postgres.port, pooler.port
    );
    pooler.write("pgbouncer.ini", settings);
    pooler.write("userlist.txt", format!("\"app\" \"{PASSWORD}\"\n"));
    let mut command = pooler.unprivileged("pgbouncer");
    command.arg("pgbouncer.ini");
    pooler.launch(command);

    let script = pooler.write("script.sql", "SELECT pg_sleep(0.05);");
    let forty_clients = |port: u16| {
        let mut pgbench = pooler.command("pgbench");
        pgbench.args(["-n", "-c40", "-t2", "-f", &script, &format!("postgres://app@127.0.0.1:{port}/orders")]);
        printed(&pgbench.env("PGPASSWORD", PASSWORD).output().unwrap())
    };
    let pooled = forty_clients(pooler.port);
    assert!(pooled.contains("actually processed: 80/80"), "{pooled}");
    assert!(!postgres.log().contains("connection slots"), "{}", postgres.log());

    let _operator = Operator::start(&shop, &[]);
    let url = format!("postgres://app:$PASSWORD@127.0.0.1:{}/orders", pooler.port);
    shop.resource(ORDERS, &url, merged(shop.password("login", PASSWORD), json!({"pool": {"max": 10}})));
    shop.workload(WEB, 4, "orders");
    is_degraded(&shop, "may open 40 connections, and the server takes 20");
    shop.patch(ORDERS, json!({"spec": {"pool": {"serverLimit": 500}}}));
    shop.becomes(ORDERS, "/status/pool/serverLimit", 500);
    fits(&shop);

    let direct = forty_clients(postgres.port);
    assert!(direct.contains("connection slots"), "{direct}");
}
