//! A workload that serves anything that the resource's pings dial is never stopped for it.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use super::*;
use crate::support::{
    dns::Dns,
    scripted::{Scripted, reply},
    wait_for,
};

const DB: &str = "statefulset/db";

struct Scene {
    shop: Namespace<'static>,
    operator: Operator,
    dns: Dns,
}

impl Scene {
    fn new() -> Scene {
        let (shop, dns) = (Namespace::new(), Dns::start());
        let operator = Operator::start(&shop, &["--dns-server", &dns.address]);
        shop.workload(WEB, 1, "api");
        Scene { shop, operator, dns }
    }

    /// A headless Service, whose name leads to loopback.
    fn service(&self, name: &str, selector: Value) {
        self.shop.apply(&format!("service/{name}"), json!({"spec": {"clusterIP": "None", "selector": selector}}));
        self.dns.set(&format!("{name}.{}.svc.cluster.local", self.shop.name), &["127.0.0.1"]);
    }

    /// Writes its EndpointSlice, as a controller would. towline never connects to the address in it.
    fn set_endpoint(&self, service: &str, endpoint: Option<Value>) {
        let endpoints: Vec<_> =
            endpoint.map(|one| merged(json!({"addresses": ["192.0.2.1"]}), one)).into_iter().collect();
        let metadata = json!({"labels": {"kubernetes.io/service-name": service}});
        let slice = json!({"metadata": metadata, "addressType": "IPv4", "endpoints": endpoints});
        self.shop.apply(&format!("endpointslice/{service}"), slice);
    }

    #[track_caller]
    fn stops_only_web(&self, server: &str) {
        self.shop.stops(WEB, 1);
        is_held_back(&self.shop, &self.operator, server, "Exempt");
    }
}

#[test]
fn a_server_is_known_by_its_pods_names_also_when_its_endpoints_have_gone_and_the_operator_is_new() {
    for selector in [json!({"role": "master"}), Value::Null] {
        let (mut scene, mut endpoint) = (Scene::new(), Switch::on());
        scene.service("primary", selector);
        scene.set_endpoint("primary", Some(json!({"targetRef": {"kind": "Pod", "name": "db-1"}})));
        scene.shop.workload(DB, 2, "api");
        scene.shop.resource(API, &format!("http://primary:{}", endpoint.port), json!({}));
        let expected = json!([{"namespace": scene.shop.name, "service": "primary", "pods": ["db-*"]}]);
        scene.shop.becomes(API, "/status/servers", expected);

        scene.operator.stop();
        scene.set_endpoint("primary", None);
        endpoint.set(false);
        scene.operator.start();
        scene.stops_only_web(DB);
    }
}

#[test]
fn with_no_pod_to_go_by_the_workload_that_the_selector_comes_closest_to_is_spared() {
    let scene = Scene::new();
    scene.service("primary", json!({"app": "db", "role": "master"}));
    scene.shop.workload(DB, 2, "api");
    scene.shop.resource(API, &format!("http://primary:{}", Switch::off().port), json!({}));
    scene.stops_only_web(DB);
}

#[test]
fn the_server_of_a_token_or_of_a_redirect_is_spared_though_later_pings_do_not_dial_it() {
    let scene = Scene::new();
    let (other, _) = Scripted::http(|_| reply(200, "", r#"{"access_token": "t0ken", "expires_in": 3600}"#));
    let is_broken = Arc::new(AtomicBool::new(false));
    let (server, _) = Scripted::http({
        let (is_broken, location) = (is_broken.clone(), format!("Location: http://pages:{}/\r\n", other.port));
        move |_| if is_broken.load(SeqCst) { reply(503, "", "") } else { reply(302, &location, "") }
    });
    for name in ["login", "pages"] {
        scene.service(name, json!({"app": name}));
        scene.shop.workload(&format!("deployment/{name}"), 1, "api");
    }
    let oauth2 =
        json!({"tokenUrl": format!("http://login:{}", other.port), "clientId": "app", "clientSecret": "MARKED"});
    scene.shop.resource(API, &format!("http://127.0.0.1:{}", server.port), json!({"http": {"oauth2": oauth2}}));
    scene.shop.is_up(API);
    scene.operator.pings("api", 2);

    is_broken.store(true, SeqCst);
    scene.stops_only_web("deployment/login");
    scene.stops_only_web("deployment/pages");

    // Once the resource works without them, they are dependents like any other.
    scene.shop.resource(API, &format!("http://127.0.0.1:{}", other.port), json!({}));
    scene.shop.becomes(API, "/status/servers", Value::Null);
}

#[test]
fn a_stop_that_takes_a_servers_endpoints_away_is_undone_but_one_beside_a_failing_probe_is_not() {
    let (scene, mut endpoint) = (Scene::new(), Switch::on());
    let shop = &scene.shop;
    scene.service("primary", Value::Null);
    scene.set_endpoint("primary", Some(json!({})));
    shop.resource(API, &format!("http://primary:{}", endpoint.port), json!({}));
    shop.is_up(API);
    endpoint.set(false);
    shop.stops(WEB, 1);
    scene.set_endpoint("primary", Some(json!({"conditions": {"ready": false}})));
    scene.operator.pings("api", 10);
    shop.stops(WEB, 1);

    scene.set_endpoint("primary", Some(json!({})));
    endpoint.set(true);
    shop.runs(WEB, 1);
    endpoint.set(false);
    shop.stops(WEB, 1);
    scene.set_endpoint("primary", None);
    shop.runs(WEB, 1);
    shop.event(WEB, "NeverStopped", "a stop took away the ready endpoints of the Service primary");

    // Its Pods are back, and the outage goes on.
    scene.set_endpoint("primary", Some(json!({})));
    scene.operator.pings("api", 10);
    shop.runs(WEB, 1);
}

#[test]
fn a_server_that_towline_never_stopped_holds_up_no_stop_for_being_half_ready() {
    let (mut scene, mut endpoint, other) = (Scene::new(), Switch::on(), Switch::on());
    let shop = &scene.shop;
    scene.service("server", json!({"app": "server"}));
    shop.resource("connection/other", &other.url(), json!({}));
    shop.workload("deployment/server", 2, "other");
    let is_a_server = |pod: &Value| pod["metadata"]["labels"]["app"] == "server";
    let pod = wait_for("a Pod", || shop.list("pod").into_iter().find(is_a_server).ok_or(()));
    let ready = json!({"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}});
    shop.patch(&format!("pod/{}/status", pod["metadata"]["name"].as_str().unwrap()), ready);
    shop.becomes("deployment/server", "/status/readyReplicas", 1);
    shop.resource(API, &format!("http://server:{}", endpoint.port), json!({}));
    shop.is_up(API);

    scene.operator.stop();
    scene.operator.start();
    endpoint.set(false);
    shop.stops(WEB, 1);
}
