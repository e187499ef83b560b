//! The chart's install, upgrade and uninstall, with the real image.

use super::*;
use crate::support::{
    node::{NodeNamespace, images, release::Release},
    operator::{get_from, metric},
    wait_for,
};

#[test]
#[ignore = "runs in `make test-e2e`"]
fn with_its_default_values_it_stops_and_restores_real_pods_and_serves_metrics() {
    let shop = NodeNamespace::alone();
    let release = Release::cluster_wide(&shop, &[]);
    let service = release.home.get("service/towline");
    let metric_up_becomes = |value: f64| {
        wait_for(&format!("towline_connection_up to be {value}"), || {
            let metrics = get_from(service["spec"]["clusterIP"].as_str().unwrap(), 8080, "/metrics");
            let found = metrics.map(|text| metric(&text, "towline_connection_up", &[("name", "billing")]));
            if found.as_ref().is_ok_and(|up| *up == Some(value)) { Ok(()) } else { Err(found) }
        });
    };
    open_shop(&shop);
    metric_up_becomes(1.0);

    begin_outage(&shop);
    metric_up_becomes(0.0);

    shop.scale("billing", 1);
    web_is_restored(&shop);
    metric_up_becomes(1.0);
    release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_rolling_upgrade_in_mid_outage_starts_no_pod_and_loses_no_count() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &["--set=replicaCount=2"]);
    open_shop(&shop);
    begin_outage(&shop);
    let old_pods = release.has_pods(2);
    let generation = shop.get(WEB)["metadata"]["generation"].clone();
    let down_since = shop.get(BILLING)["status"]["since"].clone();

    images::tag(images::towline(), "localhost/towline:next");
    release.upgrade(&["--set=image.tag=next"]);
    let new_pods = release.has_pods(2);
    assert!(new_pods.iter().all(|pod| !old_pods.contains(pod)), "{old_pods:?} became {new_pods:?}");

    // Once a new Pod has stopped another workload, it has also judged the first.
    shop.deploy_httpd("late", 1, "billing");
    shop.stops("deployment/late", 1);
    assert_eq!(shop.stops(WEB, 3)["metadata"]["generation"], generation, "its spec was changed");
    assert_eq!(shop.is_refused(BILLING)["since"], down_since);

    shop.scale("billing", 1);
    web_is_restored(&shop);
    release.ran_cleanly(2);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn an_uninstall_in_mid_outage_restores_the_workloads_and_keeps_the_resources() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &[]);
    open_shop(&shop);
    begin_outage(&shop);

    release.uninstall();
    assert_eq!(shop.get(WEB)["spec"]["replicas"], 3, "Helm ended before the hook had restored it");
    web_is_restored(&shop);
    release.has_pods(0);
    assert_eq!(shop.get(BILLING)["status"]["state"], "Down");
    for kind in ["deployment", "job", "role"] {
        assert!(release.home.list(kind).is_empty(), "a {kind} is left");
    }
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn an_upgrade_that_watches_fewer_namespaces_restores_the_workloads_in_the_rest() {
    let shop = NodeNamespace::alone();
    let [first, second] = [(); 2].map(|()| shop.another());
    let release = Release::cluster_wide(&shop, &[]);
    for namespace in [&shop, &first, &second] {
        namespace.resource(BILLING, "http://billing.example.com", json!({"enabled": false}));
        namespace.workload("cronjob/report", 1, "billing");
        namespace.stops("cronjob/report", 1);
    }
    let suspended =
        || [&shop, &first, &second].map(|namespace| namespace.get("cronjob/report")["spec"]["suspend"] == true);

    release.upgrade(&[&format!("--set=watchNamespaces={{{},{}}}", shop.name, second.name)]);
    assert_eq!(suspended(), [true, false, true]);
    release.upgrade(&[&format!("--set=watchNamespaces={{{}}}", shop.name)]);
    assert_eq!(suspended(), [true, false, false]);
    assert!(second.list("role").is_empty() && release.home.list("job").is_empty(), "the hook has left something");
}
