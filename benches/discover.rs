//! `towline discover` on 2,000 workloads, each with a Secret and a database of its own.

use std::time::Instant;

use serde_json::{Value, json};

use crate::{
    measure::{figure, in_parallel, target},
    support::{
        self,
        cluster::Cluster,
        namespace::{Namespace, env},
    },
};

const WORKLOADS: usize = 2_000;

pub fn run() {
    let cluster = Cluster::with_controllers("");
    let shop = Namespace::within(&cluster);
    in_parallel(0..WORKLOADS, |i| {
        let url = format!("postgres://app:{}@db.example.com/orders{i}", support::WRONG_PASSWORD);
        shop.apply(&format!("secret/app-{i}"), json!({"stringData": {"url": url}}));
        let variables =
            [("DATABASE_URL", &*format!("secret/app-{i}/url")), ("REDIS_HOST", "cache"), ("LOG_LEVEL", "info")];
        shop.application(&format!("deployment/app-{i}"), 1, env(&variables));
    });
    let runs = [(); 3].map(|()| {
        let began = Instant::now();
        let printed = support::run(&mut shop.towline(&["discover", "-o", "json"]));
        let seconds = began.elapsed().as_secs_f64();
        let list: Value = serde_json::from_str(&printed).unwrap();
        assert_eq!(list["items"].as_array().unwrap().len(), WORKLOADS + 1);
        seconds
    });
    figure("towline discover: 2,000 workloads and 2,000 Secrets", "s", runs);
    target("each under 10 s", runs.iter().all(|run| *run < 10.0));
}
