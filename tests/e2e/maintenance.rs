//! The runbook's commands, with real writers to PostgreSQL in two namespaces.

use std::{process::Command, thread};

use jiff::Timestamp;

use super::*;
use crate::support::{
    namespace::{env, workload},
    node::{ADDRESS, NodeNamespace, images, outside, pooled},
    postgres::Postgres,
    printed, run, tool_file, towline, wait_for,
};

const RUNBOOK: &str = "docs/maintenance-runbook.md";
const WRITERS: [&str; 5] = ["blog", "front", "pooled", "report", "slow"];

/// Writes a row twice a second. `slow` goes on for 15 s after SIGTERM, and `report` ends by itself after 20 s.
pub fn writer(name: &str, host: &str, port: u16) -> serde_json::Value {
    let script = format!(
        r#"end=$(({for_seconds} + $(date +%s)))
        trap 'end=$(({after_term} + $(date +%s)))' TERM
        while [ "$(date +%s)" -lt "$end" ]; do
          psql -Xq -h {host} -p {port} -U app orders -c "INSERT INTO writes VALUES ('{name}')" && touch /dev/shm/ready
          sleep 0.5
        done
        true"#,
        for_seconds = if name == "report" { 20 } else { 86_400 },
        after_term = if name == "slow" { 15 } else { 0 },
    );
    let probe =
        json!({"exec": {"command": ["test", "-e", "/dev/shm/ready"]}, "periodSeconds": 2, "timeoutSeconds": 10});
    let container =
        json!({"name": "app", "image": images::poolers(), "command": ["sh", "-c", script], "readinessProbe": probe});
    let container = merged(container, env(&[("PGPASSWORD", "secret/orders/PASSWORD"), ("PGCONNECT_TIMEOUT", "2")]));
    json!({"terminationGracePeriodSeconds": 60, "containers": [container]})
}

/// Runs one of the runbook's lines, for this test's server and namespace.
pub fn run_line(line: &str, shop: &Namespace<'_>, port: u16) -> String {
    let line =
        line.replace("db.example.com", &format!("{ADDRESS}:{port}")).replace("-n shop", &format!("-n {}", shop.name));
    let script = format!(r#"towline() {{ "$TOWLINE" "$@"; }}; kubectl() {{ "$KUBECTL" "$@"; }}; {line}"#);
    let mut bash = Command::new("bash");
    bash.env_clear().env("HOME", "/nonexistent").env("KUBECONFIG", shop.cluster.kubeconfig());
    let output = bash
        .env("TOWLINE", towline().get_program())
        .env("KUBECTL", tool_file("kubectl"))
        .args(["-c", &script])
        .output()
        .unwrap();
    assert!(output.status.success(), "{line}\n{}", printed(&output));
    printed(&output)
}

/// `TOWLINE_ROUNDS=10` repeats the maintenance.
#[test]
#[ignore = "runs in `make test-e2e`"]
fn after_disable_wait_the_database_gets_no_write_at_all() {
    let shop = NodeNamespace::shared();
    let blog = shop.another();
    let release = pooled::release_with(&shop, &[&format!("--set=watchNamespaces={{{},{}}}", shop.name, blog.name)]);
    let postgres = Postgres::start();
    let (_relay, port) = (outside::expose(postgres.port), postgres.port);
    let sql = |statement: &str| postgres.sql_in("orders", statement).trim().to_owned();
    sql("CREATE TABLE writes (writer text, at timestamptz DEFAULT clock_timestamp()); GRANT INSERT ON writes TO app");
    let writers_since =
        |time: Timestamp| sql(&format!("SELECT DISTINCT writer FROM writes WHERE at > '{time}' ORDER BY 1"));

    let url = format!("postgres://app:$PASSWORD@{ADDRESS}:{port}/orders");
    let manifest: serde_json::Value = serde_yaml::from_str(&blocks(RUNBOOK, "yaml")[0]).unwrap();
    let more = json!({"dependents": manifest["spec"]["dependents"], "pool": {"max": 5, "shared": true}, "binding": {"secretName": "binding"}});
    shop.resource(ORDERS, &url, merged(shop.password("orders", PASSWORD), more));
    blog.resource(ORDERS, &url, blog.password("orders", PASSWORD));
    shop.deploy("worker", 2, "", writer("slow", ADDRESS, port));
    shop.deploy("web", 1, "", writer("front", ADDRESS, port));
    blog.deploy("web", 1, "orders", writer("blog", ADDRESS, port));
    // It is no dependent, so only the closed pool keeps it out.
    shop.deploy("pooled", 1, "", writer("pooled", "orders-pool", port));
    let job = json!({"spec": {"jobTemplate": {"spec": {"template": {"spec": writer("report", ADDRESS, port)}}}}});
    shop.apply("cronjob/report", merged(workload("cronjob/report", 1, ""), job));
    shop.becomes(ORDERS, "/status/pool/pooler/ready", true);
    blog.is_up(ORDERS);

    for round in 0..std::env::var("TOWLINE_ROUNDS").map_or(1, |rounds| rounds.parse().unwrap()) {
        shop.has_pods("worker", 2);
        let began = Timestamp::now();
        wait_for("the Deployments to write", || {
            Some(writers_since(began)).filter(|found| found.lines().count() == 4).ok_or(())
        });
        run(shop.tool("kubectl").args(["create", "job", &format!("report-{round}"), "--from=cronjob/report"]));
        wait_for("every writer", || {
            Some(writers_since(began)).filter(|found| found.lines().eq(WRITERS)).ok_or_else(|| writers_since(began))
        });

        let mut drained_at = None;
        for line in commands(RUNBOOK) {
            let before = Timestamp::now();
            if line.starts_with("towline enable") {
                // Each writer would have written six times by now.
                thread::sleep(std::time::Duration::from_secs(3));
                assert_eq!(writers_since(drained_at.unwrap()), "", "in round {round}");
            }
            let said = run_line(&line, &shop, port);
            if line.starts_with("towline disable") {
                // The command counts the sessions after it has seen Drained, so this is from before that.
                let answer = shop.get(ORDERS)["status"]["lastDryRunPing"]["requestedAt"].take();
                drained_at = Some(answer.as_str().unwrap().parse().unwrap());
                assert_eq!(said.matches("the database has 0 other sessions").count(), 2, "{said}");
                let late = writers_since(before + jiff::SignedDuration::from_secs(10));
                assert!(late.contains("slow"), "no writer was slow to end: {late}");
                eprintln!("round {round}: drained in {:.1} s", Timestamp::now().duration_since(before).as_secs_f64());
            } else if line.starts_with("towline enable") {
                for (namespace, name, count) in
                    [(&shop, "worker", 2), (&shop, "web", 1), (&shop, "orders-pool", 1), (&blog, "web", 1)]
                {
                    assert_eq!(
                        namespace.get(&format!("deployment/{name}"))["status"]["readyReplicas"],
                        count,
                        "{said}"
                    );
                }
            }
        }
    }

    // An uninstall in the middle of a maintenance opens the pool again.
    run(&mut shop.towline(&["disable", "orders"]));
    shop.stops("deployment/orders-pool", 1);
    release.uninstall();
    shop.runs("deployment/orders-pool", 1);
}
