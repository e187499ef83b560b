//! Outages and recoveries that are seen before the next ping is due.

use super::*;
use crate::support::{PASSWORD, mariadb::MariaDb, namespace::merged, wait_for};

#[test]
fn resources_on_one_server_go_down_and_come_back_together_though_their_interval_is_a_day() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let slow = ["connection/orders", "connection/stock"];
    for object in slow {
        shop.resource(object, &format!("{}/{object}", endpoint.url()), json!({"monitor": {"interval": "24h"}}));
        shop.is_up(object);
    }
    endpoint.set(false);
    for object in slow {
        shop.is_refused(object);
    }

    // Now none is left with a short interval.
    shop.delete(API);
    shop.annotate(slow[0], "ping-requested-at", "now");
    shop.becomes(slow[0], "/status/lastHandledPingAt", "now");
    endpoint.set(true);
    for object in slow {
        shop.is_up(object);
    }
}

#[test]
fn a_kept_session_is_closed_politely_however_it_comes_to_an_end() {
    const ORDERS: &str = "datasource/orders";
    let (shop, mut mariadb) = (Namespace::new(), MariaDb::start(true));
    let mut operator = Operator::start(&shop, &[]);
    let sessions = |mariadb: &MariaDb| mariadb.sql("SELECT id FROM information_schema.processlist WHERE user = 'app'");
    let has = |mariadb: &MariaDb, count: usize| {
        wait_for(&format!("{count} sessions"), || {
            Some(sessions(mariadb)).filter(|ids| ids.lines().count() == count).ok_or(())
        })
    };
    let aborted = mariadb.aborted();
    let spec = merged(shop.password("orders", PASSWORD), json!({"monitor": {"keepOpen": true, "interval": "24h"}}));
    let change = |spec| shop.patch(ORDERS, json!({"spec": spec}));

    shop.resource(ORDERS, &mariadb.url(), spec.clone());
    shop.is_up(ORDERS);
    let first = has(&mariadb, 1);
    change(json!({"query": "SELECT 2"}));
    shop.is_up(ORDERS);
    assert_ne!(has(&mariadb, 1), first);
    change(json!({"enabled": false}));
    has(&mariadb, 0);
    change(json!({"enabled": true, "monitor": {"interval": "100ms"}}));
    operator.pings("orders", 10);
    shop.delete(ORDERS);
    has(&mariadb, 0);
    shop.resource(ORDERS, &mariadb.url(), spec);
    shop.is_up(ORDERS);
    operator.stop();
    assert_eq!(mariadb.aborted(), aborted);

    operator.start();
    change(json!({"query": "SELECT 3"}));
    shop.is_up(ORDERS);
    mariadb.0.stop();
    shop.is_refused(ORDERS);
}
