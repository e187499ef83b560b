//! What is one server, and whose it is, with the cluster's own DNS and EndpointSlices.

use super::*;
use crate::support::{
    namespace::workload,
    node::{ADDRESS, NodeNamespace, images, outside, outside::OutsideHost, release::Release},
    postgres::Postgres,
};

#[test]
#[ignore = "runs in `make test-e2e`"]
fn a_database_whose_service_selects_a_label_that_only_its_pod_has_is_never_stopped() {
    const DB: &str = "statefulset/db";
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &[]);
    let container = json!({"name": "postgres", "image": images::postgres()});
    let pod = json!({"terminationGracePeriodSeconds": 1, "containers": [container]});
    let own = json!({"metadata": {"labels": {"team": "shop"}}, "spec": {"template": {"spec": pod}}});
    shop.apply(DB, merged(workload(DB, 1, ""), own));
    shop.deploy_httpd("web", 3, "orders");
    let ports = json!([{"port": 5432}]);
    shop.apply("service/db", json!({"spec": {"selector": {"app": "db", "role": "master"}, "ports": ports}}));
    let set_role = |role: Option<&str>| shop.patch("pod/db-0", json!({"metadata": {"labels": {"role": role}}}));
    shop.has_pods("db", 1);
    set_role(Some("master"));
    shop.accepts_connections("db", 5432);

    let dependents = json!({"dependents": {"selector": {"matchLabels": {"team": "shop"}}}});
    shop.resource(
        ORDERS,
        "postgres://app:$PASSWORD@db/orders",
        merged(shop.password("orders", PASSWORD), dependents.clone()),
    );
    shop.is_up(ORDERS);
    // A client of a cluster is often told a member's own address.
    let address = shop.get("pod/db-0")["status"]["podIP"].take();
    shop.resource("connection/member", &format!("tcp://{}:1", address.as_str().unwrap()), dependents);
    shop.is_refused("connection/member");
    shop.event(DB, "NeverStopped", "pings go to its own Pods db-*");

    // Patroni takes the label away while it has no leader.
    set_role(None);
    shop.stops(WEB, 3);
    shop.event(DB, "NeverStopped", "pings go to its own Service db");
    set_role(Some("master"));
    web_is_restored(&shop);
    shop.was_left_alone(DB);
    release.ran_cleanly(1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn four_external_names_of_one_database_do_not_engage_the_brake() {
    let (shop, mut database) = (NodeNamespace::shared(), Postgres::start());
    let release = Release::watching(&shop, &[]);
    let (port, mut relay) = (database.port, outside::expose(database.port));
    // The node's DNS knows only Services, so one with no selector stands for each name outside the cluster.
    let name_outside = |name: &str| {
        shop.apply(&format!("service/{name}"), json!({"spec": {"clusterIP": "None"}}));
        let metadata = json!({"labels": {"kubernetes.io/service-name": name}});
        let slice = json!({"metadata": metadata, "addressType": "IPv4", "endpoints": [{"addresses": [ADDRESS]}]});
        shop.apply(&format!("endpointslice/{name}"), slice);
        format!("{name}.{}.svc.cluster.local", shop.name)
    };
    for name in ["mail", "search"] {
        let url = format!("http://{}:{}", name_outside(name), OutsideHost::start(|_| 200).port);
        shop.resource(&format!("connection/{name}"), &url, json!({}));
        shop.is_up(&format!("connection/{name}"));
    }
    let canonical = name_outside("orders");
    let teams = ["team-a", "team-b", "team-c", "team-d"];
    for team in teams {
        shop.apply(&format!("service/{team}"), json!({"spec": {"type": "ExternalName", "externalName": canonical}}));
        let spec = merged(shop.password("orders", PASSWORD), json!({"monitor": {"interval": "2s"}}));
        shop.resource(&format!("datasource/{team}"), &format!("postgres://app:$PASSWORD@{team}:{port}/orders"), spec);
        shop.workload(&format!("cronjob/{team}"), 1, team);
    }
    teams.iter().for_each(|team| drop(shop.is_up(&format!("datasource/{team}"))));

    relay.stop();
    database.stop();
    for team in teams {
        shop.stops(&format!("cronjob/{team}"), 1);
        assert_eq!(shop.is_refused(&format!("datasource/{team}"))["history"].as_array().unwrap().len(), 1);
    }
    assert_eq!(release.metric("towline_brake_engaged", &[]), 0.0);
    release.ran_cleanly(1);
}
