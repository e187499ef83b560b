//! A real control plane: etcd, kube-apiserver and kube-controller-manager. Only the one in `node` runs Pods.

use std::{
    io::{BufRead, BufReader, Write},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    sync::{LazyLock, Mutex},
};

use kube::{
    Client, Config,
    config::{KubeConfigOptions, Kubeconfig},
};
use serde_json::{Value, json};
use tokio::runtime::Runtime;

use super::{free_port, repository, run, tool, wait_for};

pub const CONTROLLERS: &str = "deployment,replicaset,statefulset,serviceaccount,garbagecollector,horizontalpodautoscaling,\
                           clusterrole-aggregation";
/// The chart's release, and its namespace.
pub const RELEASE: &str = "towline";

static RUNTIME: LazyLock<Runtime> =
    LazyLock::new(|| tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap());

pub struct Cluster {
    pub port: u16,
    pub is_shared: bool,
    folder: PathBuf,
    /// It ends when its input closes, and so at the latest with this process.
    script: Option<Mutex<Child>>,
    client: Client,
}

impl Cluster {
    /// The one that most tests share, each in a namespace of its own. The chart is installed in it.
    pub fn shared() -> &'static Cluster {
        static SHARED: LazyLock<Cluster> = LazyLock::new(|| {
            let mut cluster = Cluster::with_chart();
            cluster.is_shared = true;
            cluster
        });
        &SHARED
    }

    pub fn with_chart() -> Cluster {
        let cluster = Cluster::bare();
        cluster.install_chart("helm", &[]);
        cluster
    }

    pub fn bare() -> Cluster {
        Cluster::with_controllers(CONTROLLERS)
    }

    pub fn with_controllers(controllers: &str) -> Cluster {
        Cluster::start(Command::new(repository("scripts/control-plane.sh")), controllers)
    }

    /// A bare one of another version of Kubernetes, whose programs are in this folder.
    pub fn from_programs(folder: &Path) -> Cluster {
        let mut command = Command::new(repository("scripts/control-plane.sh"));
        command.env("TOWLINE_KUBERNETES_BIN", folder);
        Cluster::start(command, CONTROLLERS)
    }

    fn start(mut command: Command, controllers: &str) -> Cluster {
        let folder = tempfile::Builder::new().prefix("towline-cluster-").tempdir().unwrap().keep();
        let ports = [free_port(), free_port(), free_port()];
        command.arg(&folder).args(ports.map(|port| port.to_string())).arg(controllers);
        let mut script = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        await_ready(&mut script);

        let mut cluster = Cluster::running_in(folder, ports[0]);
        cluster.script = Some(Mutex::new(script));
        cluster
    }

    /// One that a script has already started, with its kubeconfig and audit log in this folder.
    pub fn running_in(folder: PathBuf, port: u16) -> Cluster {
        let _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let kubeconfig = Kubeconfig::read_from(folder.join("kubeconfig")).unwrap();
        let client = RUNTIME.block_on(async {
            let mut config = Config::from_custom_kubeconfig(kubeconfig, &KubeConfigOptions::default()).await.unwrap();
            config.proxy_url = None;
            Client::try_from(config).unwrap()
        });
        Cluster { port, is_shared: false, folder, script: None, client }
    }

    /// Installs or upgrades it, in a namespace that enforces the restricted Pod Security level.
    pub fn install_chart(&self, helm: &str, arguments: &[&str]) -> String {
        let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
        let _ = self.request("POST", "/api/v1/namespaces", &json!({"metadata": {"name": RELEASE, "labels": labels}}));
        let install = ["upgrade", "--install", RELEASE, "charts/towline", "-n", RELEASE];
        let printed = run(self.tool(helm).args(install).args(arguments));
        for plural in ["connections", "datasources"] {
            wait_for("the CRDs", || self.request("GET", &format!("/apis/towline.dev/v1/{plural}"), &Value::Null));
        }
        printed
    }

    pub fn kubeconfig(&self) -> PathBuf {
        self.folder.join("kubeconfig")
    }

    /// kubectl, helm or helm3, as the administrator.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = tool(name);
        command.env("HOME", &self.folder).env("KUBECONFIG", self.kubeconfig());
        // Many run at once. Each takes less CPU time with one thread, and when it seldom collects its garbage.
        command.env("GOMAXPROCS", "1").env("GOGC", "800");
        command
    }

    /// A request as the administrator. A PATCH is a merge patch, and an APPLY a server-side apply.
    /// PATCH_QUIETLY asks for only the metadata back, as the operator does.
    pub fn request(&self, method: &str, path: &str, body: &Value) -> Result<Value, String> {
        let accept = match method {
            "PATCH_QUIETLY" => "application/json;as=PartialObjectMetadata;g=meta.k8s.io;v=v1",
            _ => "application/json",
        };
        let (method, kind, query) = match method {
            "PATCH" | "PATCH_QUIETLY" => ("PATCH", "application/merge-patch+json", "?fieldManager=test"),
            "APPLY" => ("PATCH", "application/apply-patch+yaml", "?fieldManager=test&force=true"),
            _ => (method, "application/json", ""),
        };
        let body = if body.is_null() { Vec::new() } else { body.to_string().into_bytes() };
        let request = http::Request::builder().method(method).uri(format!("{path}{query}"));
        let request = request.header("content-type", kind).header("accept", accept).body(body).unwrap();
        RUNTIME.block_on(self.client.request(request)).map_err(|error| error.to_string())
    }

    pub fn token(&self, namespace: &str, account: &str) -> String {
        let path = format!("/api/v1/namespaces/{namespace}/serviceaccounts/{account}/token");
        let issued = self.request("POST", &path, &json!({"spec": {"expirationSeconds": 36000}})).unwrap();
        issued["status"]["token"].as_str().unwrap().to_owned()
    }

    /// The text of a kubeconfig for a ServiceAccount, which reaches the API server through `port`.
    pub fn kubeconfig_for(&self, namespace: &str, account: &str, port: u16) -> String {
        let (server, authority) = (format!("https://127.0.0.1:{port}"), self.folder.join("apiserver.crt"));
        let kubeconfig = json!({
            "apiVersion": "v1", "kind": "Config", "current-context": "test",
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test", "namespace": namespace}}],
            "clusters": [{"name": "test", "cluster": {"server": server, "certificate-authority": authority}}],
            "users": [{"name": "test", "user": {"token": self.token(namespace, account)}}],
        });
        kubeconfig.to_string()
    }

    pub fn audit_log(&self) -> PathBuf {
        self.folder.join("audit.log")
    }

    /// Every write that a ServiceAccount has tried, from the audit log.
    pub fn writes(&self) -> Vec<Value> {
        let log = std::fs::read_to_string(self.audit_log()).unwrap_or_default();
        log.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// Kills the API server, or starts it and waits until it is ready.
    pub fn set_api_server(&self, running: bool) {
        let mut script = self.script.as_ref().expect("only its own can be stopped").lock().unwrap();
        writeln!(script.stdin.as_mut().unwrap(), "{}", if running { "start" } else { "stop" }).unwrap();
        await_ready(&mut script);
    }
}

fn await_ready(script: &mut Child) {
    let mut line = String::new();
    BufReader::new(script.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert_eq!(line, "ready\n", "the control plane did not start; `make test` builds it");
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if let Some(Ok(script)) = self.script.as_mut().map(Mutex::get_mut) {
            let _ = script.wait();
        }
    }
}
