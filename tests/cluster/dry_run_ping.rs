//! `towline ping --dry-run`, and the count of a database's sessions.

use super::*;
use crate::support::{
    MARK, PASSWORD, WRONG_PASSWORD,
    mariadb::MariaDb,
    postgres::{self, Postgres},
    printed, run,
    server::Server,
    wait_for,
};

const ORDERS: &str = "datasource/orders";

fn dry_run(shop: &Namespace<'_>, name: &str) -> (Option<i32>, Value) {
    let output = shop.towline(&["ping", name, "--dry-run", "-o=json"]).output().unwrap();
    assert!(!printed(&output).contains(MARK), "{output:?}");
    (output.status.code(), serde_json::from_slice(&output.stdout).unwrap())
}

fn status_but_for_the_answer(shop: &Namespace<'_>) -> Value {
    let mut status = shop.get(API)["status"].take();
    status["lastDryRunPing"].take();
    status
}

#[test]
fn it_changes_no_state_and_no_wait() {
    let (shop, operator, mut endpoint) = with_api(&[]);
    shop.workload(WEB, 3, "api");
    shop.patch(API, json!({"spec": {"monitor": {"interval": "24h"}, "dependents": {"stopAfter": "1h"}}}));
    shop.becomes(API, "/status/dependents/count", 1);
    shop.is_up(API);
    let (before, pings) = (status_but_for_the_answer(&shop), operator.metric("towline_pings_total", &[]));
    endpoint.set(false);
    let (code, answer) = dry_run(&shop, "api");
    assert_eq!((code, &answer["state"], &answer["reason"]), (Some(1), &json!("Down"), &json!("ConnectionRefused")));
    assert_eq!(status_but_for_the_answer(&shop), before);
    assert!(operator.metric("towline_pings_total", &[]) <= pings.map(|pings| pings + 1.0));
    shop.was_left_alone(WEB);

    run(&mut shop.towline(&["disable", "api", "--wait"]));
    let before = status_but_for_the_answer(&shop);
    endpoint.set(true);
    let said = run(&mut shop.towline(&["ping", "api", "--dry-run"]));
    assert!(said.starts_with("Up ") && said.contains("its state is still Disabled"), "{said}");
    assert_eq!(status_but_for_the_answer(&shop), before);

    shop.patch(API, json!({"spec": {"password": "$MISSING"}}));
    assert_eq!(dry_run(&shop, "api").1["reason"], "MissingVariable");
}

/// `open_session` starts a client that stays logged in as `app`.
fn counts_the_sessions_of(url: &str, open_session: impl FnOnce(&mut Server)) {
    let shop = Namespace::new();
    let _operator = Operator::start(&shop, &[]);
    shop.resource(ORDERS, url, shop.password("orders", PASSWORD));
    shop.is_up(ORDERS);
    let has = |sessions: &str| {
        wait_for(sessions, || {
            Some(run(&mut shop.towline(&["disable", "orders", "--wait"])))
                .filter(|said| said.contains(sessions))
                .ok_or(())
        });
    };
    has("the database has 0 other sessions");
    let mut client = Server::new();
    open_session(&mut client);
    has("the database has 1 other session,");

    shop.password("orders", WRONG_PASSWORD);
    let answer = wait_for("the new password", || {
        Some(dry_run(&shop, "orders").1).filter(|answer| answer["state"] == "Down").ok_or(())
    });
    assert_eq!((&answer["reason"], &answer["otherSessions"]), (&json!("LoginRejected"), &Value::Null));
    let output = shop.towline(&["disable", "orders", "--wait"]).output().unwrap();
    assert!(output.status.success() && printed(&output).contains("could not be counted: LoginRejected"), "{output:?}");
}

#[test]
fn disable_says_how_many_other_sessions_postgresql_has() {
    let server = Postgres::start();
    counts_the_sessions_of(&server.url(), |client| {
        let mut psql = client.command(postgres::program("psql"));
        psql.args(["-X", "-h", &server.path(""), "-p", &server.port.to_string(), "-U", "postgres", "orders"]);
        psql.args(["-c", "SELECT pg_sleep(600)"]);
        client.launch_with_no_port(psql);
    });
}

#[test]
fn disable_says_how_many_other_sessions_mariadb_has() {
    let server = MariaDb::start(false);
    counts_the_sessions_of(&server.url(), |client| {
        let mut mariadb = client.command("mariadb");
        mariadb.env("MYSQL_PWD", PASSWORD).args([
            "--no-defaults",
            "-h127.0.0.1",
            "-uapp",
            &format!("-P{}", server.0.port),
        ]);
        mariadb.args(["-e", "DO SLEEP(600)"]);
        client.launch_with_no_port(mariadb);
    });
}
