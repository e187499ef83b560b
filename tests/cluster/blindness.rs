//! Nothing keeps towline from seeing an outage without a word: not another namespace, not edits, not a flaky DNS.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    },
};

use super::*;
use crate::support::{
    dns::{Dns, Trouble},
    scripted::{Scripted, read_request, reply},
    wait_for,
};

/// An HTTP server that never answers `/hang`, nor anything while it is silent.
struct Hanging {
    server: Scripted,
    is_silent: Arc<AtomicBool>,
    /// How many requests hang now.
    open: Arc<AtomicUsize>,
}

impl Hanging {
    fn start() -> Hanging {
        let (is_silent, open) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicUsize::new(0)));
        let (silent, count) = (is_silent.clone(), open.clone());
        let server = Scripted::start(move |mut socket| {
            if !read_request(&mut socket)?.contains("/hang") && !silent.load(SeqCst) {
                return io::Write::write_all(&mut socket, reply(200, "", "").as_bytes());
            }
            count.fetch_add(1, SeqCst);
            let _ = io::copy(&mut socket, &mut io::sink());
            count.fetch_sub(1, SeqCst);
            Ok(())
        });
        Hanging { server, is_silent, open }
    }

    fn url(&self) -> String {
        format!("http://127.0.0.1:{}", self.server.port)
    }

    fn crowd(&self, namespace: &Namespace<'_>, count: usize) {
        for i in 0..count {
            namespace.resource(&format!("connection/h{i}"), &format!("{}/hang", self.url()), json!({"timeout": "10m"}));
        }
    }

    #[track_caller]
    fn has_open(&self, count: usize) {
        wait_for("the requests that hang", || match self.open.load(SeqCst) {
            open if open == count => Ok(()),
            open => Err(open),
        });
    }
}

#[test]
fn pings_that_hang_in_one_namespace_take_no_turn_from_another_in_all_or_on_one_host() {
    let (crowded, hanging) = (Namespace::new(), Hanging::start());
    let (shop, operator, mut endpoint) = with_api(&["--watch-namespaces", &crowded.name, "--max-pings=16"]);
    shop.workload(WEB, 3, "api");
    hanging.crowd(&crowded, 40);
    hanging.has_open(16);

    shop.resource("connection/same-host", &hanging.url(), json!({}));
    shop.is_up("connection/same-host");
    endpoint.set(false);
    shop.is_refused(API);
    shop.stops(WEB, 3);
    endpoint.set(true);
    shop.runs(WEB, 3);
    assert!(operator.metric("towline_pings_preempted_total", &[]) > Some(0.0));
    assert_eq!(operator.metric("towline_pings_total", &[("namespace", &crowded.name)]), Some(0.0));
}

#[test]
fn a_result_expires_behind_pings_that_hang_and_their_turns_are_freed_when_they_are_deleted() {
    let (shop, operator, _endpoint) = with_api(&[]);
    let hanging = Hanging::start();
    hanging.is_silent.store(true, SeqCst);
    let quick = json!({"connectTimeout": "2s", "timeout": "1s"});
    shop.resource("connection/db", &hanging.url(), quick);
    shop.workload(WEB, 3, "db");
    shop.stops(WEB, 3);
    hanging.crowd(&shop, 16);
    shop.turns("connection/db", "Unknown", "PingOverdue");
    hanging.is_silent.store(false, SeqCst);
    hanging.has_open(16);
    operator.metric_becomes("towline_connection_reason", &[("reason", "PingOverdue"), ("name", "db")], Some(1.0));
    assert!(operator.metric("towline_pings_overdue_total", &[]) > Some(0.0));
    waits::is_named(&shop, &operator, "connection/db", "restoresHeldBack", "DependencyUnknown");
    shop.event(WEB, "DependencyUnknown", "connection/db stopped it");

    (0..16).for_each(|i| shop.delete(&format!("connection/h{i}")));
    shop.runs(WEB, 3);
    hanging.has_open(0);
}

/// Changes a key of the ConfigMap `settings` more often than a ping times out, until `db` has this reason.
#[track_caller]
fn edit_until(shop: &Namespace<'_>, key: &str, reason: &str) {
    let mut edits = 0;
    wait_for(reason, || {
        edits += 1;
        shop.patch("configmap/settings", json!({"data": {key: edits.to_string()}}));
        let status = shop.get("connection/db")["status"].take();
        if status["conditions"][0]["reason"] == reason { Ok(()) } else { Err(status) }
    });
}

#[test]
fn edits_do_not_keep_a_silent_endpoint_up() {
    let (shop, _operator, _endpoint) = with_api(&[]);
    let hanging = Hanging::start();
    shop.apply("configmap/settings", json!({"data": {"USED": "0", "UNUSED": "0"}}));
    let spec = json!({"envFrom": [{"configMapRef": {"name": "settings"}}], "connectTimeout": "3s", "timeout": "3s"});
    shop.resource("connection/db", &format!("{}/$USED", hanging.url()), spec);
    for (key, reason) in [("UNUSED", "Timeout"), ("USED", "PingOverdue")] {
        hanging.is_silent.store(false, SeqCst);
        shop.is_up("connection/db");
        hanging.is_silent.store(true, SeqCst);
        edit_until(&shop, key, reason);
    }
}

#[test]
fn failures_of_dns_among_an_endpoints_own_do_not_reset_their_count() {
    let (shop, dns) = (Namespace::new(), Dns::start());
    let operator = Operator::start(&shop, &["--dns-server", &dns.address, "--log-level=debug"]);
    let is_broken = Arc::new(AtomicBool::new(false));
    let broken = is_broken.clone();
    let (server, _) = Scripted::http(move |_| reply(if broken.load(SeqCst) { 503 } else { 200 }, "", ""));
    dns.set("api.test", &["127.0.0.1"]);
    let monitor = json!({"interval": "500ms", "retryInterval": "500ms"});
    shop.resource(API, &format!("http://api.test.:{}", server.port), json!({"monitor": monitor}));
    shop.is_up(API);

    dns.set_trouble(Some(Trouble::EveryThirdFails));
    is_broken.store(true, SeqCst);
    shop.turns(API, "Down", "BadResponse");
    assert!(operator.log().contains("reason=\"LocalFault\""), "{}", operator.log());
}
