//! Workloads whose Pods run, and what tests ask about those Pods. A Deployment's Pods have its name as the label `app`.

use std::{
    net::{SocketAddr, TcpStream},
    time::Duration,
};

use serde_json::{Value, json};

use super::images;
use crate::support::{
    MARK,
    namespace::{Namespace, merged, workload},
    run, wait_for,
};

/// The port of [`httpd`].
pub const HTTP_PORT: u16 = 8080;

/// A container that answers HTTP, and is ready once it does.
pub fn httpd() -> Value {
    json!({
        "name": "app",
        "image": images::BUSYBOX,
        "command": ["httpd", "-f", "-p", HTTP_PORT.to_string(), "-h", "/www"],
        "readinessProbe": {"httpGet": {"path": "/", "port": HTTP_PORT}, "periodSeconds": 1, "timeoutSeconds": 5},
    })
}

/// The container, with what the restricted Pod Security level demands.
pub fn restricted(container: Value) -> Value {
    let context = json!({
        "runAsNonRoot": true,
        "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    });
    merged(container, json!({"securityContext": context}))
}

impl Namespace<'_> {
    /// A Deployment of Pods with this spec. An empty `depends_on` makes it no dependent.
    #[track_caller]
    pub fn deploy(&self, name: &str, replicas: i32, depends_on: &str, pod: Value) {
        let object = format!("deployment/{name}");
        // busybox's programs ignore SIGTERM when they are a container's first process.
        let pod = merged(json!({"terminationGracePeriodSeconds": 1}), pod);
        let mut manifest =
            merged(workload(&object, replicas, depends_on), json!({"spec": {"template": {"spec": pod}}}));
        if depends_on.is_empty() {
            manifest["metadata"]["annotations"].take();
        }
        self.apply(&object, manifest);
    }

    /// A Service for the Deployment of the same name.
    #[track_caller]
    pub fn expose(&self, name: &str, port: u16) {
        self.apply(&format!("service/{name}"), json!({"spec": {"selector": {"app": name}, "ports": [{"port": port}]}}));
    }

    /// A Deployment of [`httpd`], with its Service.
    #[track_caller]
    pub fn deploy_httpd(&self, name: &str, replicas: i32, depends_on: &str) {
        self.deploy(name, replicas, depends_on, json!({"containers": [httpd()]}));
        self.expose(name, HTTP_PORT);
    }

    /// A Deployment of one PostgreSQL, with its Service. Each new Pod starts from the image's data.
    #[track_caller]
    pub fn deploy_postgres(&self, name: &str) {
        let probe = json!({"tcpSocket": {"port": 5432}, "periodSeconds": 1, "timeoutSeconds": 5});
        let container = json!({"name": "postgres", "image": images::postgres(), "readinessProbe": probe});
        self.deploy(name, 1, "", json!({"containers": [container]}));
        self.expose(name, 5432);
    }

    #[track_caller]
    pub fn scale(&self, name: &str, replicas: i32) {
        self.patch(&format!("deployment/{name}"), json!({"spec": {"replicas": replicas}}));
    }

    /// Waits until the Deployment has exactly so many Pods, all of them ready, and returns their names.
    #[track_caller]
    pub fn has_pods(&self, name: &str, count: usize) -> Vec<String> {
        self.has_pods_labelled("app", name, count)
    }

    /// The same for the Pods with any label. One that is being deleted still counts, and is not ready.
    #[track_caller]
    pub fn has_pods_labelled(&self, label: &str, value: &str, count: usize) -> Vec<String> {
        wait_for(&format!("{count} ready Pods with {label}={value}"), || {
            let mut pods = self.list("pod");
            pods.retain(|pod| pod["metadata"]["labels"][label] == value);
            let names = pods.iter().map(|pod| pod["metadata"]["name"].as_str().unwrap().to_owned()).collect();
            if pods.len() == count && pods.iter().all(is_ready) { Ok(names) } else { Err(names) }
        })
    }

    /// Waits until a Service leads to a Pod. kube-proxy makes it do so some time after the Pod is ready.
    #[track_caller]
    pub fn accepts_connections(&self, service: &str, port: u16) {
        let found = self.get(&format!("service/{service}"));
        let address = SocketAddr::new(found["spec"]["clusterIP"].as_str().unwrap().parse().unwrap(), port);
        wait_for(&format!("the Service {service}"), || TcpStream::connect_timeout(&address, Duration::from_secs(1)));
    }

    /// The address of each Pod that has one.
    pub fn pod_addresses(&self) -> Vec<String> {
        self.list("pod").iter().filter_map(|pod| pod["status"]["podIP"].as_str()).map(String::from).collect()
    }

    /// All that a container has printed, which may hold no password.
    #[track_caller]
    pub fn log(&self, pod: &str, container: &str) -> String {
        let log = run(self.tool("kubectl").args(["logs", pod, "--container", container]));
        assert!(!log.contains(MARK), "a credential was shown:\n{log}");
        log
    }

    /// Runs a shell script in a Pod's first container, and returns what it printed.
    #[track_caller]
    pub fn exec(&self, pod: &str, script: &str) -> String {
        run(self.tool("kubectl").args(["exec", pod, "--", "sh", "-c", script]))
    }
}

pub fn is_ready(pod: &Value) -> bool {
    let mut conditions = pod["status"]["conditions"].as_array().into_iter().flatten();
    let ready = conditions.any(|condition| condition["type"] == "Ready" && condition["status"] == "True");
    ready && pod["metadata"]["deletionTimestamp"].is_null()
}
