//! A real queue consumer whose work fails while every ping succeeds, and a real Prometheus that tells towline so.

use jiff::Timestamp;

use super::*;
use crate::support::{
    node::{
        ADDRESS, NodeNamespace,
        consumers::{
            api::Api,
            broker::Broker,
            database::Database,
            prometheus::Prometheus,
            twin::{CONSUMER, Twin},
        },
    },
    wait_for,
};

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_dropped_table_stops_consumers_until_a_trial_succeeds() {
    let mut twin = Twin::new(vec![NodeNamespace::shared()]);
    let (broker, prometheus, database, api) = (Broker::start(), Prometheus::start(), Database::start(), Api::start());
    let _producer = broker.produce(std::slice::from_ref(&twin.queue));
    twin.deploy(&broker, &api, &database, ADDRESS);
    twin.protect(&["--profile", "consumer"]);
    twin.add_error_rate(&prometheus, "5s", json!({"retryAfter": "5s"}));
    let (shop, orders) = twin.datasources().remove(0);
    shop.patch(&orders, json!({"spec": {"monitor": {"interval": "1s"}}}));
    twin.is_well();
    let has_failure_ratio_of_zero = || {
        let ratio = prometheus.value(&twin.failure_ratio("5s"));
        if ratio == Some(0.0) { Ok(()) } else { Err(ratio) }
    };
    wait_for("the consumer to work", has_failure_ratio_of_zero);

    database.drop_table();
    shop.turns(&orders, "Down", "ErrorRate");
    shop.stops(CONSUMER, 1);
    let first_trial = wait_for("the time of the first trial", || twin.next_trial().ok_or(()));

    shop.becomes(&orders, "/status/errorRate/stops", 2);
    shop.stops(CONSUMER, 1);
    shop.has_pods("consumer", 0);
    assert!(Timestamp::now() > first_trial);

    let cured = Timestamp::now();
    database.create_table();
    wait_for("work to resume", || database.first_done_after(&twin.queue, cured).ok_or(()));
    wait_for("the backlog to be worked off", || match broker.backlog(&twin.queue) {
        0 => Ok(()),
        left => Err(left),
    });
    wait_for("the errors to be gone", has_failure_ratio_of_zero);
    shop.is_up(&orders);
    shop.runs(CONSUMER, 1);
}
