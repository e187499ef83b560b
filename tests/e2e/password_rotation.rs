//! The runbook's commands, with real writers that read the password from their environment.

use jiff::Timestamp;

use super::{
    maintenance::{run_line, writer},
    *,
};
use crate::support::{
    node::{ADDRESS, NodeNamespace, outside, release::Release},
    postgres::Postgres,
    wait_for,
};

const RUNBOOK: &str = "docs/password-rotation.md";

#[test]
#[ignore = "runs in `make test-e2e`"]
fn each_writer_is_restarted_once_and_writes_again() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &[]);
    let postgres = Postgres::start();
    let (_relay, port) = (outside::expose(postgres.port), postgres.port);
    let sql = |statement: &str| postgres.sql_in("orders", statement).trim().to_owned();
    sql("CREATE TABLE writes (writer text, at timestamptz DEFAULT clock_timestamp()); GRANT INSERT ON writes TO app");
    let url = format!("postgres://app:$PASSWORD@{ADDRESS}:{port}/orders");
    shop.resource(ORDERS, &url, shop.password("orders", PASSWORD));
    let names = ["web", "worker"];
    for name in names {
        shop.deploy(name, 1, "orders", writer(name, ADDRESS, port));
        shop.has_pods(name, 1);
    }
    shop.is_up(ORDERS);

    let new_password = format!("{PASSWORD}-2");
    let file = postgres.write("new-password.txt", &new_password);
    let mut said = String::new();
    for line in commands(RUNBOOK) {
        if line.contains("new-password.txt") {
            sql(&format!("ALTER USER app PASSWORD '{new_password}'"));
            shop.turns(ORDERS, "Down", "LoginRejected");
        } else if line.starts_with("towline history") {
            shop.event("deployment/worker", "Restarted", "PASSWORD in Secret orders");
        }
        said = run_line(&line.replace("new-password.txt", &file), &shop, port);
    }
    assert!(said.contains("LoginRejected") && said.contains("CHANGED"), "{said}");

    shop.becomes(ORDERS, "/status/stalePods", serde_json::Value::Null);
    let since = Timestamp::now();
    wait_for("both to write again", || {
        let found = sql(&format!("SELECT DISTINCT writer FROM writes WHERE at > '{since}' ORDER BY 1"));
        if found.lines().eq(names) { Ok(()) } else { Err(found) }
    });
    for name in names {
        let found = shop.runs(&format!("deployment/{name}"), 1);
        assert_eq!(found["metadata"]["annotations"]["deployment.kubernetes.io/revision"], "2");
    }
    release.ran_cleanly(1);
}
