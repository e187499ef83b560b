//! One pipe covers 20 applications, in the forms of nine frameworks, against four real servers.

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::*;
use crate::support::{
    MARK, certs, feed,
    mariadb::MariaDb,
    namespace::env,
    node::{ADDRESS, NodeNamespace, images, outside, release::Release},
    printed, rabbitmq, redis, run, wait_for,
};

/// The ports of MariaDB, Redis and RabbitMQ. PostgreSQL is the Service `db`.
struct Ports([u16; 3]);

/// Creates the Secrets. Returns each framework's container, and whether it uses MariaDB.
fn frameworks(shop: &Namespace<'_>, Ports([mariadb, redis, rabbitmq]): Ports) -> Vec<(&'static str, Value, bool)> {
    let escaped = utf8_percent_encode(PASSWORD, NON_ALPHANUMERIC);
    let whole = |name: &str, data: Value| {
        shop.apply(&format!("secret/{name}"), json!({"stringData": data}));
        json!({"envFrom": [{"secretRef": {"name": name}}]})
    };
    whole("login", json!({"password": PASSWORD}));
    let password = "secret/login/password";
    let jdbc_url = format!("jdbc:mariadb://{ADDRESS}:{mariadb}/orders");
    let django = json!({
        "DATABASE_URL": format!("postgres://app:{escaped}@db/orders"),
        "CELERY_BROKER_URL": format!("pyamqp://app:{escaped}@{ADDRESS}:{rabbitmq}//"),
        "SENTRY_DSN": format!("https://{MARK}@sentry.example.com/1"),
    });
    let rails = json!({
        "DATABASE_URL": format!("mysql2://app:{escaped}@{ADDRESS}:{mariadb}/orders?pool=5"),
        "REDIS_URL": format!("redis://app:{escaped}@{ADDRESS}:{redis}/0"),
    });
    let laravel = json!({
        "APP_URL": "https://shop.example.com", "DB_CONNECTION": "mysql", "DB_HOST": ADDRESS, "DB_PORT": mariadb.to_string(),
        "DB_DATABASE": "orders", "DB_USERNAME": "app", "DB_PASSWORD": PASSWORD,
    });
    let cloud_native_pg = json!({
        "host": "db", "port": "5432", "dbname": "orders", "user": "app", "username": "app", "password": PASSWORD,
        "uri": format!("postgresql://app:{escaped}@db.{}:5432/orders", shop.name),
    });
    let dotnet = json!({"ConnectionStrings__Orders": format!("Host=db;Port=5432;Database=orders;Username=app;Password=\"{PASSWORD}\"")});
    let go = json!({"DSN": format!("app:{PASSWORD}@tcp({ADDRESS}:{mariadb})/orders?parseTime=true")});
    let spring = [
        ("SPRING_DATASOURCE_URL", &*jdbc_url),
        ("SPRING_DATASOURCE_USERNAME", "app"),
        ("SPRING_DATASOURCE_PASSWORD", password),
        ("SPRING_RABBITMQ_HOST", ADDRESS),
        ("SPRING_RABBITMQ_PORT", &rabbitmq.to_string()),
        ("SPRING_RABBITMQ_USERNAME", "app"),
        ("SPRING_RABBITMQ_PASSWORD", password),
    ];
    let node = [
        ("REDIS_HOST", ADDRESS),
        ("REDIS_PORT", &redis.to_string()),
        ("REDIS_USER", "app"),
        ("REDIS_PASSWORD", password),
    ];
    let libpq = [("PGHOST", "db"), ("PGUSER", "app"), ("PGDATABASE", "orders"), ("PGPASSWORD", password)];
    let in_place = [("PASSWORD", password), ("DATABASE_URL", "postgres://app:$(PASSWORD)@db:5432/orders")];
    vec![
        ("django", whole("django", django), false),
        ("rails", whole("rails", rails), true),
        ("laravel", whole("laravel", laravel), true),
        ("cnpg", whole("orders-app", cloud_native_pg), false),
        ("dotnet", whole("dotnet", dotnet), false),
        ("go", whole("go", go), true),
        ("spring", env(&spring), true),
        ("node", env(&node), false),
        ("libpq", env(&libpq), false),
        ("in-place", env(&in_place), false),
    ]
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn one_pipe_covers_twenty_applications_first_as_a_dry_run() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &[]);
    shop.deploy_postgres("db");
    let (mut mariadb, rabbitmq) = (MariaDb::start(false), rabbitmq::start());
    let (redis, _) = redis::start(&certs::good(), "");
    let ports = [mariadb.0.port, redis.port, rabbitmq.server.port];
    let _relays = ports.map(outside::expose);
    let mut applications = Vec::new();
    for (framework, container, uses_mariadb) in frameworks(&shop, Ports(ports)) {
        for name in [format!("{framework}-web"), format!("{framework}-worker")] {
            let program = json!({"name": "app", "image": images::BUSYBOX, "command": ["sleep", "infinity"]});
            shop.deploy(&name, 1, "", json!({"containers": [merged(program, container.clone())]}));
            applications.push((name, uses_mariadb));
        }
    }
    shop.has_pods("db", 1);
    applications.iter().for_each(|(name, _)| drop(shop.has_pods(name, 1)));

    let discovered = shop.towline(&["discover"]).output().unwrap();
    let said = printed(&discovered);
    assert!(said.contains("found 4 endpoints in 21 workloads") && !said.contains(MARK), "{said}");
    assert!(feed(shop.tool("kubectl").args(["apply", "-f", "-"]), discovered.stdout).status.success());
    let resources = run(shop.tool("kubectl").args(["get", "towline", "--output=name"])).replace(".towline.dev", "");
    let mut covered = std::collections::BTreeSet::new();
    for resource in resources.lines() {
        shop.is_up(resource);
        let status = shop
            .until(resource, "to have dependents", |found| found["status"]["dependents"]["count"].as_i64() > Some(0));
        covered.extend(status["status"]["dependents"]["names"].as_array().unwrap().iter().map(Value::to_string));
    }
    assert_eq!(covered.len(), 20);

    mariadb.0.stop();
    let (users, others): (Vec<_>, Vec<_>) = applications.iter().partition(|(_, uses_mariadb)| *uses_mariadb);
    for (name, _) in &users {
        shop.event(&format!("deployment/{name}"), "WouldStop", "is Down");
    }
    assert_eq!(release.metric("towline_workload_would_stop", &[]), 8.0);
    applications.iter().for_each(|(name, _)| shop.was_left_alone(&format!("deployment/{name}")));

    resources.lines().for_each(|resource| shop.patch(resource, json!({"spec": {"dependents": {"manage": true}}})));
    for (name, _) in &users {
        shop.stops(&format!("deployment/{name}"), 1);
        shop.has_pods(name, 0);
    }
    mariadb.0.start();
    users.iter().for_each(|(name, _)| drop(shop.has_pods(name, 1)));
    others.iter().for_each(|(name, _)| shop.was_left_alone(&format!("deployment/{name}")));
    wait_for("the dry run to be over", || {
        (release.metric("towline_workload_would_stop", &[]) == 0.0).then_some(()).ok_or(())
    });
    release.ran_cleanly(1);
}
