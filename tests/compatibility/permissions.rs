//! An operator that lacks the newer RBAC permissions works, and says once what it does without.

use serde_json::json;

use super::{
    cluster::{Account, cluster},
    release,
};
use crate::support::{
    cluster::RELEASE, dns::Dns, namespace::Namespace, operator::Operator, run, scripted::Switch, wait_for,
};

const CLUSTER_WIDE: [&str; 3] = ["validatingwebhookconfigurations", "mutatingwebhookconfigurations", "apiservices"];

/// `start` starts the operator with more arguments. `missing` is all that it may not list.
fn works_without(missing: &[&str], sees_pods: bool, shop: &Namespace<'_>, start: impl Fn(&[&str]) -> Operator) {
    let dns = Dns::start();
    let mut endpoint = Switch::on();
    let operator = start(&["--dns-server", &dns.address, "--log-level=debug"]);
    dns.set(&format!("api.{}.svc.cluster.local", shop.name), &["127.0.0.1"]);
    shop.apply("service/api", json!({"spec": {"clusterIP": "None", "selector": {"app": "server"}}}));
    shop.resource("connection/api", &format!("http://api:{}", endpoint.port), json!({}));
    shop.workload("deployment/web", 3, "api");
    shop.is_up("connection/api");
    endpoint.set(false);
    shop.stops("deployment/web", 3);
    let (status, words) =
        if sees_pods { ("True", "no dependent has a Pod") } else { ("Unknown", "towline may not list the Pods") };
    let found = shop.becomes("connection/api", "/status/conditions/1/status", status);
    assert!(found["status"]["conditions"][1]["message"].as_str().unwrap().contains(words), "{found}");
    endpoint.set(true);
    shop.runs("deployment/web", 3);

    let count = |text: String| operator.log().matches(&text).count();
    for plural in missing {
        wait_for(&format!("a second try to list {plural}"), || {
            match count(format!("there are no {plural} to watch")) {
                2.. => Ok(()),
                tries => Err(tries),
            }
        });
        assert_eq!(count(format!("towline may not list {plural}, so ")), 1, "{plural}");
    }
    let log = operator.log();
    let warnings: Vec<_> =
        log.lines().filter(|line| line.contains("may not list") || line.contains("cannot watch")).collect();
    assert_eq!(warnings.len(), missing.len(), "{warnings:#?}");
    assert_eq!(operator.get("/readyz"), "ok\n");
}

#[test]
fn with_the_released_roles_it_works_and_names_each_missing_permission_once() {
    release::for_each(|release| {
        let shop = Namespace::within(cluster());
        let second = Namespace::within(cluster());
        let roles = std::fs::read_to_string(release.path("rbac.yaml")).unwrap();
        let mut missing = [&CLUSTER_WIDE[..], &["endpointslices"]].concat();
        missing.retain(|plural| !roles.contains(plural));
        let account = Account::new(&shop, release, &["rbac.yaml"]);
        works_without(&missing, false, &shop, |more| {
            account.start_operator(&shop, &[&["--watch-namespaces", &second.name], more].concat())
        });
    });
}

#[test]
fn with_the_charts_namespaced_roles_it_lacks_only_what_is_cluster_wide() {
    let home = Namespace::within(cluster());
    let shop = Namespace::within(cluster());
    let second = Namespace::within(cluster());
    let mut helm = home.tool("helm");
    helm.args(["install", RELEASE, "charts/towline", "--set=crds.enabled=false,admissionPolicy.enabled=false"]);
    run(helm.arg(format!("--set-json=watchNamespaces={}", json!([shop.name, second.name]))));
    works_without(&CLUSTER_WIDE, true, &shop, |more| Operator::installed_in(&home, more));
}
