//! Prometheus, which scrapes each consumer's Pod on the node once a second.
//!
//! Debian's build has no discovery for Kubernetes, so a thread lists the Pods into a file. Prometheus takes up a change
//! of targets within 5 s, as it does from any discovery.

use std::{
    fs,
    sync::mpsc::{self, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use parking_lot::Mutex;
use serde_json::{Value, json};

use crate::support::{
    node::{self, ADDRESS},
    operator::get,
    server::Server,
    wait_for,
};

const METRICS_PORT: u16 = 8000;

pub struct Prometheus {
    port: u16,
    /// The thread ends when this is dropped.
    _discovery: Sender<()>,
    server: Mutex<Server>,
}

impl Prometheus {
    pub fn start() -> Prometheus {
        let mut server = Server::new();
        let (port, targets) = (server.port, server.write("targets.json", "[]"));
        let job = json!({"job_name": "consumers", "file_sd_configs": [{"files": [targets]}]});
        let configuration = json!({"global": {"scrape_interval": "1s"}, "scrape_configs": [job]});
        let mut command = server.command("prometheus");
        command.arg(format!("--config.file={}", server.write("prometheus.yaml", configuration.to_string())));
        command.args(["--storage.tsdb.path=data", &format!("--web.listen-address=0.0.0.0:{port}")]);
        server.launch(command);
        wait_for("Prometheus", || get(port, "/-/ready").find("Ready").ok_or(()));

        let (_discovery, ended) = mpsc::channel();
        thread::spawn(move || {
            while ended.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                write_targets(&targets);
            }
        });
        Prometheus { port, _discovery, server: Mutex::new(server) }
    }

    pub fn url(&self) -> String {
        format!("http://{ADDRESS}:{}", self.port)
    }

    /// The query's one number, if it has one.
    pub fn value(&self, query: &str) -> Option<f64> {
        let query = url::form_urlencoded::Serializer::new(String::new()).append_pair("query", query).finish();
        let answer: Value = serde_json::from_str(&get(self.port, &format!("/api/v1/query?{query}"))).ok()?;
        answer["data"]["result"][0]["value"][1].as_str()?.parse().ok()
    }

    /// It is away for so long, and keeps its data.
    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn restart(&self, away: Duration) {
        let mut server = self.server.lock();
        server.stop();
        thread::sleep(away);
        server.start();
    }
}

fn write_targets(file: &str) {
    let path = "/api/v1/pods?labelSelector=app%3Dconsumer&resourceVersion=0";
    let Ok(pods) = node::cluster().request("GET", path, &Value::Null) else { return };
    let target = |pod: &Value| {
        let address = format!("{}:{METRICS_PORT}", pod["status"]["podIP"].as_str()?);
        Some(json!({"targets": [address], "labels": {"pod": pod["metadata"]["name"]}}))
    };
    let targets = pods["items"].as_array().into_iter().flatten().filter_map(target).collect::<Value>().to_string();
    if fs::read_to_string(file).is_ok_and(|written| written != targets) {
        // Prometheus must never see half a file.
        let draft = format!("{file}.draft");
        let _ = fs::write(&draft, targets).and_then(|()| fs::rename(&draft, file));
    }
}
