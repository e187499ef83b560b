//! The time that a shared pool adds to a query, with real Pods.

use std::time::Instant;

use crate::{
    measure::figure,
    support::{
        mariadb::MariaDb,
        node::{
            ADDRESS, NodeNamespace, outside,
            pooled::{self, Clients},
        },
    },
};

pub const ON_THE_NODE: &str = "--pools-on-the-node";
const QUERIES: u32 = 20_000;

pub fn run() {
    crate::measure::run_on_the_node(ON_THE_NODE);
}

pub fn run_on_the_node() {
    let shop = NodeNamespace::shared();
    let release = pooled::release(&shop);
    shop.deploy_postgres("db");
    shop.has_pods("db", 1);
    compare("PostgreSQL", "PgBouncer", &Clients::of(&shop, "postgres://app:$PASSWORD@db/orders", pooled::PSQL));
    drop(release);

    let (shop, database) = (shop.another(), MariaDb::start(false));
    let (_release, _relay) = (pooled::release(&shop), outside::expose(database.0.port));
    let url = format!("mariadb://app:$PASSWORD@{ADDRESS}:{}/orders", database.0.port);
    compare("MariaDB", "HAProxy", &Clients::of(&shop, &url, pooled::MARIADB));
}

fn compare(database: &str, pooler: &str, clients: &Clients<'_>) {
    let seconds_for = |count: u32| {
        let began = Instant::now();
        assert_eq!(
            clients.run(&format!("yes 'SELECT 1;' | head -n {count} | client | wc -l")).trim(),
            count.to_string()
        );
        began.elapsed().as_secs_f64()
    };
    // One query alone takes the time to start the client and to log in.
    let microseconds = || [(); 3].map(|()| (seconds_for(QUERIES + 1) - seconds_for(1)) * 1e6 / f64::from(QUERIES));
    let direct = figure(&format!("A query to {database}"), "µs", microseconds());
    clients.share(true);
    let pooled = figure(&format!("The same through {pooler}"), "µs", microseconds());
    println!("  {pooler} adds {:.0} µs", pooled - direct);
}
