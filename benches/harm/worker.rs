//! A worker that calls `db` once a second whatever comes of it, and its twin.

use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::json;

use crate::support::node::{
    images,
    outside::OutsideHost,
    scene::{Scene, twin},
};

/// A Pod's log goes with it, so each failed attempt is reported to this process.
pub struct Workers {
    reports: Arc<Mutex<Vec<String>>>,
}

impl Workers {
    pub fn deploy(scene: &Scene<'_>) -> Workers {
        let reports = Arc::new(Mutex::new(Vec::new()));
        let received = reports.clone();
        let counter = OutsideHost::start(move |request| {
            received.lock().push(request.to_owned());
            200
        });
        for (name, depends_on) in [("worker".to_owned(), "db"), (twin("worker"), "")] {
            let attempt = format!("timeout 1 wget -q -O /dev/null {}", scene.url("db", "/"));
            let report = format!("wget -q -O /dev/null {}/{name}", counter.url());
            let script = format!("while true; do ({attempt} || {report}) & sleep 1; done");
            let container = json!({"name": "app", "image": images::BUSYBOX, "command": ["sh", "-c", script]});
            scene.shop.deploy(&name, 1, depends_on, json!({"containers": [container]}));
            scene.shop.has_pods(&name, 1);
        }
        Workers { reports }
    }

    /// With towline, and without.
    pub fn failed_attempts(&self) -> [f64; 2] {
        ["worker".to_owned(), twin("worker")].map(|name| {
            let start = format!("GET /{name} ");
            self.reports.lock().iter().filter(|request| request.starts_with(&start)).count() as f64
        })
    }
}
