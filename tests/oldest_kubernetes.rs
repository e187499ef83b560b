//! The main job on the oldest Kubernetes that the chart takes. Its control plane comes from conda-forge.

use std::{fs, sync::LazyLock};

use serde_json::{Value, json};

use crate::support::{
    PASSWORD,
    cluster::{Cluster, RELEASE},
    conda_programs, feed,
    namespace::{Namespace, manifest},
    operator::Operator,
    postgres::Postgres,
    printed, repository, wait_for,
};

const ORDERS: &str = "datasource/orders";

static CLUSTER: LazyLock<Cluster> = LazyLock::new(|| {
    let cluster = Cluster::from_programs(&conda_programs());
    let version = cluster.request("GET", "/version", &Value::Null).unwrap();
    let (minor, _patch) = version["gitVersion"].as_str().unwrap().trim_start_matches('v').rsplit_once('.').unwrap();
    let chart = fs::read_to_string(repository("charts/towline/Chart.yaml")).unwrap();
    assert!(chart.contains(&format!("kubeVersion: \">={minor}.0-0\"")), "{version} is not the chart's oldest");
    cluster.install_chart("helm", &[]);
    cluster
});

#[test]
#[ignore = "runs in `make test-conda`"]
fn the_chart_installs_and_an_outage_stops_and_restores_each_kind_of_workload() {
    let operator = Operator::of(&CLUSTER, RELEASE, CLUSTER.port, &[]);
    let shop = Namespace::within(&CLUSTER);
    let mut postgres = Postgres::start();
    let workloads = [("deployment/web", 3), ("statefulset/web", 2), ("cronjob/web", 1)];
    shop.resource(ORDERS, &postgres.url(), shop.password("orders", PASSWORD));
    for (object, count) in workloads {
        shop.workload(object, count, "orders");
    }
    shop.is_up(ORDERS);

    postgres.stop();
    shop.is_refused(ORDERS);
    for (object, count) in workloads {
        shop.stops(object, count);
    }
    shop.event("deployment/web", "Stopped", "Scaled from 3 to 0");

    postgres.start();
    shop.is_up(ORDERS);
    for (object, count) in workloads {
        shop.runs(object, count);
    }
    assert!(!operator.log().contains("forbidden"), "{}", operator.log());
}

/// The admission policy is why the chart takes no older version.
#[test]
#[ignore = "runs in `make test-conda`"]
fn the_admission_policy_keeps_a_secret_from_a_user_who_may_not_read_it() {
    let shop = Namespace::within(&CLUSTER);
    let rule = json!({"apiGroups": ["towline.dev"], "resources": ["connections"], "verbs": ["create"]});
    shop.apply("role/writer", json!({"rules": [rule]}));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": "writer"});
    shop.apply("rolebinding/writer", json!({"roleRef": role, "subjects": [{"kind": "User", "name": "writer"}]}));
    let create_reading = |source: &str| {
        let spec = json!({"url": "https://example.com", "envFrom": [{source: {"name": "api"}}]});
        let mut kubectl = shop.tool("kubectl");
        kubectl.args(["create", "--as=writer", "--dry-run=server", "--filename=-"]);
        printed(&feed(&mut kubectl, manifest("connection/api", json!({"spec": spec})).to_string()))
    };

    for (source, answer) in [("secretRef", "ValidatingAdmissionPolicy"), ("configMapRef", "api created")] {
        wait_for(&format!("{answer:?} for a {source}"), || match create_reading(source) {
            printed if printed.contains(answer) => Ok(()),
            printed => Err(printed),
        });
    }
}
