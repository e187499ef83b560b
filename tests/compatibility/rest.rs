//! The REST API: its routes, arguments, statuses and JSON.

use std::process::Command;

use serde_json::{Value, json};

use super::{
    cluster::{cluster, grant},
    facts::{self, Facts},
    release::{self, Release},
    shop::Shop,
};
use crate::support::{certs, namespace::Namespace, run, server::Server};

/// The token of a Pod of `statefulset/selected`, which may do anything in the namespace.
fn pod_token(namespace: &Namespace<'_>) -> String {
    namespace.apply("serviceaccount/caller", json!({}));
    let anything = json!({"apiGroups": ["*"], "resources": ["*"], "verbs": ["*"]});
    grant(namespace, "caller", &json!({"kind": "Role", "rules": [anything]}));
    let workload = namespace.get("statefulset/selected");
    let owner = json!({"apiVersion": "apps/v1", "kind": "StatefulSet", "name": "selected",
                       "uid": workload["metadata"]["uid"], "controller": true});
    let spec = json!({"serviceAccountName": "caller", "containers": [{"name": "app", "image": "example.com/app"}]});
    let pod = namespace.apply("pod/selected-0", json!({"metadata": {"ownerReferences": [owner]}, "spec": spec}));
    let bound = json!({"apiVersion": "v1", "kind": "Pod", "name": "selected-0", "uid": pod["metadata"]["uid"]});
    let request = json!({"spec": {"boundObjectRef": bound}});
    let issued = cluster().request("POST", &namespace.path("serviceaccount/caller/token"), &request).unwrap();
    issued["status"]["token"].as_str().unwrap().to_owned()
}

/// Sends a request that is written as `METHOD PATH [BODY]`. Returns the reply's status and body.
fn send(server: &Server, token: &str, request: &str) -> (String, Value) {
    let mut parts = request.splitn(3, ' ');
    let mut curl = Command::new("curl");
    curl.args(["--disable", "--silent", "--show-error", "--noproxy", "*", "--max-time", "90"]);
    curl.args(["--cacert", &server.path("ca.crt"), "--write-out", "%{http_code}"]);
    curl.args(["--header", &format!("Authorization: Bearer {token}")]);
    curl.args(["--request", parts.next().unwrap()]);
    curl.arg(format!("https://127.0.0.1:{}/api/latest/{}", server.port, parts.next().unwrap()));
    if let Some(body) = parts.next() {
        curl.args(["--data", body]);
    }
    let reply = run(&mut curl);
    let (body, status) = reply.rsplit_once('\n').unwrap();
    (status.to_owned(), serde_json::from_str(body).unwrap())
}

#[test]
fn every_released_route_keeps_its_arguments_status_and_json() {
    release::for_each(keeps_the_routes_of);
}

fn keeps_the_routes_of(release: &'static Release) {
    let shop = Shop::from_stored(release);
    let server = Server::new();
    let identity = certs::good();
    server.write("ca.crt", certs::ca());
    let _operator = shop.start_operator(&[
        &format!("--rest-listen=127.0.0.1:{}", server.port),
        &format!("--rest-tls-cert={}", server.write("tls.crt", &identity.certificate)),
        &format!("--rest-tls-key={}", server.write("tls.key", &identity.key)),
    ]);
    let token = pod_token(&shop.namespace);

    let mut facts = Facts::new();
    for line in release.lines("requests.txt") {
        let request = line.replace("NAMESPACE", &shop.namespace.name).replace("API_PORT", &shop.api.port.to_string());
        let (status, body) = send(&server, &token, &request);
        let label = line.split(' ').take(2).collect::<Vec<_>>().join(" ");
        facts.insert(format!("{label}: answers {status}"));
        facts.extend(facts::keys(&format!("{label}:"), &body));
    }
    let (status, body) = send(&server, "", "GET remote");
    facts.extend(facts::keys(&format!("no token: {status}"), &body));
    release.check("replies.txt", &facts);

    let (status, description) = send(&server, "", "GET openapi.json");
    assert_eq!(status, "200");
    assert!(description["paths"].is_object(), "{description}");
}
