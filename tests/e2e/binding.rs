//! A binding, as the files that a Pod sees.

use super::*;
use crate::support::{
    node::{NodeNamespace, images, release::Release},
    wait_for,
};

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_pod_logs_in_with_its_mounted_binding_sees_it_change_and_is_a_dependent() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &["--set=bindings.enabled=true"]);
    deploy_orders(
        &shop,
        json!({"binding": {"secretName": "orders-binding"}, "pool": {"max": 30, "coordinated": true}}),
    );
    let container = json!({
        "name": "app",
        "image": images::postgres(),
        "command": ["sleep", "infinity"],
        "volumeMounts": [{"name": "orders", "mountPath": "/bindings/orders", "readOnly": true}],
    });
    let volume = json!({"name": "orders", "secret": {"secretName": "orders-binding"}});
    shop.deploy("web", 1, "", json!({"containers": [container], "volumes": [volume]}));
    let pod = shop.has_pods("web", 1).remove(0);
    let entry = |name: &str| shop.exec(&pod, &format!("cat /bindings/orders/{name}"));

    assert_eq!(entry("type"), "postgresql");
    assert_eq!(entry("password"), PASSWORD);
    let login = r#"psql -XAt "$(cat /bindings/orders/uri)" -c 'SELECT current_user, current_database()'"#;
    assert_eq!(shop.exec(&pod, login), "app|orders\n");

    // The Pod that is already running sees its share of the pool shrink.
    assert_eq!(entry("pool-max"), "30");
    shop.scale("web", 3);
    wait_for("the new share", || match entry("pool-max") {
        share if share == "10" => Ok(()),
        share => Err(share),
    });

    shop.scale("db", 0);
    shop.stops(WEB, 3);
    shop.has_pods("web", 0);
    shop.scale("db", 1);
    web_is_restored(&shop);
    release.ran_cleanly(1);
}
