//! 30 replicas return 5 at a time to a server that 30 at once overwhelm.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
    thread,
    time::Duration,
};

use super::*;
use crate::support::{
    namespace::replicas,
    node::{NodeNamespace, images, outside::OutsideHost, pods::is_ready, release::Release},
    wait_for,
};

const API: &str = "connection/api";
const WARM_UP: Duration = Duration::from_secs(2);
const MOST_WARMING_UP: usize = 5;

/// Each client's first request takes a while, and it refuses one that would be more than it can take at once.
#[derive(Default)]
struct Server {
    is_down: AtomicBool,
    warming_up: AtomicUsize,
    refused: AtomicUsize,
}

impl Server {
    fn answer(&self, request: &str) -> u16 {
        if !request.starts_with("GET /warm-up") {
            return if self.is_down.load(SeqCst) { 503 } else { 200 };
        }
        let is_too_many = self.warming_up.fetch_add(1, SeqCst) >= MOST_WARMING_UP;
        self.refused.fetch_add(usize::from(is_too_many), SeqCst);
        thread::sleep(WARM_UP);
        self.warming_up.fetch_sub(1, SeqCst);
        if is_too_many { 503 } else { 200 }
    }
}

/// Waits until `web` has at least this count, and all the while sees that at most 5 Pods are starting and none crashes.
#[track_caller]
fn rises_to(shop: &Namespace<'_>, count: i64) {
    wait_for(&format!("{count} replicas"), || {
        let pods = shop.list("pod");
        let starting =
            pods.iter().filter(|pod| !is_ready(pod) && pod["metadata"]["deletionTimestamp"].is_null()).count();
        assert!(starting <= 5, "{starting} Pods are starting at once");
        assert!(pods.iter().all(|pod| pod["status"]["containerStatuses"][0]["restartCount"].as_i64() <= Some(0)));
        let found = replicas(&shop.get(WEB));
        if found >= count { Ok(()) } else { Err(found) }
    });
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn the_count_ends_at_30_through_a_relapse_a_kill_and_an_uninstall() {
    let shop = NodeNamespace::shared();
    let release = Release::watching(&shop, &["--set=leaseDuration=3s"]);
    let server = Arc::new(Server::default());
    let host = OutsideHost::start({
        let server = server.clone();
        move |request| server.answer(request)
    });
    shop.resource(API, &host.url(), json!({"dependents": {"restore": {"step": 5}}}));
    shop.is_up(API);
    let script = format!("wget -qO- {}/warm-up && exec httpd -f -p {HTTP_PORT} -h /www", host.url());
    let probe =
        json!({"tcpSocket": {"port": HTTP_PORT}, "periodSeconds": 1, "timeoutSeconds": 5, "failureThreshold": 60});
    let container =
        json!({"name": "app", "image": images::BUSYBOX, "command": ["sh", "-c", script], "readinessProbe": probe});
    shop.deploy("web", 30, "api", json!({"containers": [container]}));
    wait_for("30 at once to overwhelm it", || if server.refused.load(SeqCst) > 0 { Ok(()) } else { Err(()) });
    let outage = || {
        server.is_down.store(true, SeqCst);
        shop.stops(WEB, 30);
        shop.has_pods("web", 0);
        wait_for("the last warm-up to end", || if server.warming_up.load(SeqCst) == 0 { Ok(()) } else { Err(()) });
        server.is_down.store(false, SeqCst);
    };
    outage();
    server.refused.store(0, SeqCst);

    rises_to(&shop, 10);
    outage();
    rises_to(&shop, 10);
    release.kill_leader();
    assert!(replicas(&shop.get(WEB)) < 30, "it was not killed between two steps");
    rises_to(&shop, 30);
    shop.event(WEB, "Ready", "30 of 30 Pods ready");
    shop.runs(WEB, 30);
    assert_eq!(server.refused.load(SeqCst), 0);

    shop.patch(API, json!({"spec": {"dependents": {"restore": {"pause": "1h"}}}}));
    outage();
    rises_to(&shop, 5);
    release.uninstall();
    assert_eq!(replicas(&shop.get(WEB)), 30, "Helm ended before the hook had restored it");
    shop.runs(WEB, 30);
}
