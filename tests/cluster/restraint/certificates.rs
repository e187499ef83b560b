//! A certificate authority is rotated in two steps, as a password is.

use super::*;
use crate::support::{certs, nginx, relay::Relay};

#[test]
fn a_new_authority_stops_nothing_for_the_grace_period() {
    let shop = Namespace::new();
    let old_server = nginx::secure(&certs::good(), "");
    let (new_authority, identity) = certs::from_another_authority();
    let new_server = nginx::secure(&identity, "");
    let relay = Relay::to(old_server.port);
    let operator = Operator::start(&shop, &["--stop-after=0s"]);
    let url = format!("https://127.0.0.1:{}", relay.port);
    let trusting = json!({"tls": {"ca": certs::ca()}});
    shop.resource(API, &url, trusting.clone());
    shop.resource("connection/short", &url, merged(trusting, json!({"dependents": {"loginGracePeriod": "3s"}})));
    shop.workload(WEB, 1, "api");
    shop.workload("deployment/short", 1, "short");
    shop.is_up(API);
    shop.is_up("connection/short");

    relay.redirect(new_server.port);
    shop.turns(API, "Down", "TlsFailed");
    let seconds = seconds_until_stop(&shop, "deployment/short", outage_began(&shop, "connection/short"));
    assert!(seconds >= 3.0, "it was stopped after {seconds} s");
    shop.event(WEB, "GracePeriod", "stops nothing for 5m (loginGracePeriod)");
    is_held_back(&shop, &operator, WEB, "GracePeriod");

    shop.patch(API, json!({"spec": {"tls": {"ca": new_authority}}}));
    shop.is_up(API);
    shop.was_left_alone(WEB);
}

#[test]
fn a_server_that_dies_during_the_grace_period_is_an_outage_like_any_other() {
    let shop = Namespace::new();
    let mut server = nginx::secure(&certs::from_another_authority().1, "");
    let operator = Operator::start(&shop, &[]);
    let more = json!({"tls": {"ca": certs::ca()}, "dependents": {"loginGracePeriod": "1h"}});
    shop.resource(API, &format!("https://127.0.0.1:{}", server.port), more);
    shop.workload(WEB, 1, "api");
    is_held_back(&shop, &operator, WEB, "GracePeriod");

    server.stop();
    shop.stops(WEB, 1);
}
