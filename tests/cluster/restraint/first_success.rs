//! With `waitForFirstSuccess`, a configuration that has never worked stops nothing.

use super::*;
use crate::support::{PASSWORD, WRONG_PASSWORD, nginx};

#[test]
fn a_misspelt_path_stops_nothing_also_after_a_restart() {
    let shop = Namespace::new();
    let mut nginx = nginx::plain("location = /health { return 200; }");
    let mut operator = Operator::start(&shop, &["--stop-after=0s"]);
    let more = json!({"http": {"path": "/health"}, "dependents": {"waitForFirstSuccess": true}});
    shop.resource(API, &format!("http://127.0.0.1:{}", nginx.port), more);
    shop.workload(WEB, 3, "api");
    shop.is_up(API);

    shop.patch(API, json!({"spec": {"http": {"path": "/helth"}}}));
    shop.turns(API, "Down", "BadResponse");
    shop.event(WEB, "NeverSucceeded", "waitForFirstSuccess");
    operator.stop();
    operator.start();
    operator.pings("api", 5);
    is_held_back(&shop, &operator, WEB, "NeverSucceeded");

    shop.patch(API, json!({"spec": {"http": {"path": "/health"}}}));
    shop.is_up(API);
    // Neither a restart nor a field that no ping uses makes it a new configuration.
    operator.stop();
    nginx.stop();
    shop.patch(API, json!({"spec": {"description": "The shop's API"}}));
    operator.start();
    shop.stops(WEB, 3);
}

#[test]
fn a_wrong_edit_of_a_secret_stops_only_what_does_not_wait() {
    let shop = Namespace::new();
    let mut nginx = nginx::plain("");
    let operator = Operator::start(&shop, &["--stop-after=0s"]);
    let url = format!("http://app:$PASSWORD@127.0.0.1:{}/private", nginx.port);
    let from_secret = shop.password("api", PASSWORD);
    for (name, waits) in [("patient", true), ("hasty", false)] {
        let more = json!({"dependents": {"waitForFirstSuccess": waits, "loginGracePeriod": "0s"}});
        shop.resource(&format!("connection/{name}"), &url, merged(from_secret.clone(), more));
        shop.workload(&format!("deployment/{name}"), 1, name);
        shop.is_up(&format!("connection/{name}"));
    }

    shop.password("api", WRONG_PASSWORD);
    shop.stops("deployment/hasty", 1);
    shop.turns("connection/patient", "Down", "LoginRejected");
    shop.event("deployment/patient", "NeverSucceeded", "its present configuration");
    is_held_back(&shop, &operator, "deployment/patient", "NeverSucceeded");

    shop.password("api", PASSWORD);
    shop.is_up("connection/patient");
    nginx.stop();
    shop.stops("deployment/patient", 1);
}

#[test]
fn a_forced_ping_overrules_it_and_a_plain_one_does_not() {
    let (shop, endpoint) = (Namespace::new(), Switch::off());
    let operator = Operator::start(&shop, &[]);
    shop.workload(WEB, 3, "api");
    shop.resource(API, &endpoint.url(), json!({"dependents": {"waitForFirstSuccess": true}}));
    assert_eq!(shop.towline(&["ping", "api"]).output().unwrap().status.code(), Some(1));
    is_held_back(&shop, &operator, WEB, "NeverSucceeded");
    assert_eq!(shop.towline(&["ping", "api", "--force"]).output().unwrap().status.code(), Some(1));
    shop.stops(WEB, 3);
}
