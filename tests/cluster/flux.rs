//! Living beside the real kustomize-controller of Flux.

use std::io::Write;

use aws_lc_rs::digest::{SHA256, digest};
use serde_json::{Value, json};

use super::*;
use crate::support::{
    namespace::{manifest, merged, workload},
    neighbours::{self, flux_artifact},
    scripted::{Scripted, read_request},
};

const KUSTOMIZATION: &str = "kustomization/shop";

/// Has Flux apply `web`, every second unless `more` says otherwise, and waits until it has. The server holds the artifact.
fn commit(shop: &Namespace<'_>, replicas: Option<i32>, version: u32, more: Value) -> Scripted {
    let mut web = manifest(WEB, workload(WEB, replicas.unwrap_or(0), "api"));
    web["spec"]["template"]["spec"]["containers"][0]["image"] = format!("example.com/app:{version}").into();
    if replicas.is_none() {
        web["spec"].as_object_mut().unwrap().remove("replicas");
    }
    let archive = flux_artifact(&web);
    let hash: String = digest(&SHA256, &archive).as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let server = Scripted::start(move |mut socket| {
        read_request(&mut socket)?;
        write!(socket, "HTTP/1.0 200 OK\r\nContent-Length: {}\r\n\r\n", archive.len())?;
        socket.write_all(&archive)
    });
    let revision = format!("main@sha1:{}", &hash[..40]);
    let artifact = json!({
        "url": format!("http://127.0.0.1:{}/shop.tar.gz", server.port), "path": "shop.tar.gz",
        "revision": revision, "digest": format!("sha256:{hash}"), "lastUpdateTime": "2030-01-01T00:00:00Z",
    });
    shop.apply("gitrepository/shop", json!({"spec": {"url": "https://git.example.com/shop", "interval": "1h"}}));
    shop.patch("gitrepository/shop/status", json!({"status": {"artifact": artifact}}));
    let source = json!({"kind": "GitRepository", "name": "shop"});
    let spec = json!({"sourceRef": source, "interval": "1s", "prune": false, "targetNamespace": shop.name});
    shop.apply(KUSTOMIZATION, json!({"spec": merged(spec, more)}));
    shop.becomes(KUSTOMIZATION, "/status/lastAppliedRevision", revision);
    server
}

/// A new version lands in mid-outage, and starts no Pod.
fn survives_an_outage(replicas: Option<i32>, more: &Value) {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let _flux = neighbours::flux(&shop);
    let _first = commit(&shop, replicas, 1, more.clone());
    shop.patch(&format!("{WEB}/scale"), json!({"spec": {"replicas": 3}}));
    endpoint.set(false);
    shop.stops(WEB, 3);
    let _second = commit(&shop, replicas, 2, more.clone());
    scaler_catches_up(&shop);
    assert_eq!(shop.stops(WEB, 3)["spec"]["template"]["spec"]["containers"][0]["image"], "example.com/app:2");
    assert_eq!(shop.events(WEB).iter().filter(|event| event["reason"] == "Stopped").count(), 1);
    endpoint.set(true);
    shop.runs(WEB, 3);
    let _third = commit(&shop, replicas, 3, more.clone());
    shop.runs(WEB, 3);
}

#[test]
fn with_no_count_in_git_there_is_no_fight() {
    survives_an_outage(None, &json!({}));
}

/// Flux then applies the live count, which is towline's zero and not the owner's. It applies only new versions here: an apply
/// that overlaps a stop or a restore puts the count that it has read back, which the manual gives as a limit.
#[test]
fn nor_is_there_with_a_count_that_flux_is_told_to_ignore() {
    survives_an_outage(Some(3), &json!({"ignore": [{"paths": ["/spec/replicas"]}], "interval": "1h"}));
}

#[test]
fn with_a_count_in_git_flux_is_named_and_not_fought() {
    let (shop, _operator, mut endpoint) = with_api(&[]);
    let _flux = neighbours::flux(&shop);
    let _first = commit(&shop, Some(3), 1, json!({}));
    endpoint.set(false);
    shop.event(WEB, "Contested", "kustomize-controller keeps starting this workload");
    endpoint.set(true);
    shop.runs(WEB, 3);
}
