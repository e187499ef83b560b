//! Other projects' controllers that write replica counts. Each acts in one namespace, as the administrator.

use std::{
    collections::BTreeSet,
    ops::{Deref, DerefMut},
    process::Command,
};

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{certs, free_port, namespace::Namespace, run, server::Server, tool_file, wait_for};

pub fn install_crds(namespace: &Namespace<'_>, program: &str) {
    // They are large, and the API server takes seconds over each request. So each cluster, by its port, gets them once.
    static INSTALLED: Mutex<BTreeSet<(u16, String)>> = Mutex::new(BTreeSet::new());
    let mut installed = INSTALLED.lock();
    let key = (namespace.cluster.port, program.to_owned());
    if installed.contains(&key) {
        return;
    }
    let file = tool_file(&format!("{program}-crds.yaml"));
    let kubectl = |arguments: &[&str]| namespace.cluster.tool("kubectl").args(arguments).arg(&file).output().unwrap();
    for arguments in [&["apply", "--server-side", "-f"], &["wait", "--for=condition=Established", "-f"]] {
        wait_for("the CRDs", || Some(kubectl(arguments)).filter(|output| output.status.success()).ok_or(arguments));
    }
    installed.insert(key);
}

fn launch(namespace: &Namespace<'_>, program: &str, prepare: impl FnOnce(&Server, &mut Command)) -> Server {
    install_crds(namespace, program);
    let mut server = Server::new();
    let mut command = namespace.cluster.tool(program);
    prepare(&server, &mut command);
    server.launch(command);
    server
}

/// KEDA's operator. It has no metrics server here, so its HorizontalPodAutoscalers change no count.
pub struct Keda<'a> {
    server: Server,
    namespace: Namespace<'a>,
}

pub fn keda<'a>(namespace: &Namespace<'a>) -> Keda<'a> {
    let server = launch(namespace, "keda", |server, command| {
        let identity = certs::good();
        server.write("ca.crt", certs::ca());
        server.write("tls.crt", identity.certificate);
        server.write("tls.key", identity.key);
        for variable in ["WATCH_NAMESPACE", "POD_NAMESPACE", "KEDA_CLUSTER_OBJECT_NAMESPACE"] {
            command.env(variable, &namespace.name);
        }
        command.arg("--cert-dir").arg(server.folder()).args([
            "--enable-prometheus-metrics=false",
            "--zap-encoder=console",
            "--zap-time-encoding=rfc3339nano",
        ]);
        command.arg(format!("--health-probe-bind-address=127.0.0.1:{}", server.port));
        command.arg(format!("--metrics-service-bind-address=127.0.0.1:{}", free_port()));
    });
    Keda { server, namespace: Namespace { cluster: namespace.cluster, name: namespace.name.clone() } }
}

impl Drop for Keda<'_> {
    /// The controller manager would work on each of its autoscalers every second, until the last test has ended.
    fn drop(&mut self) {
        self.server.stop();
        let autoscalers = self.namespace.path("horizontalpodautoscaler");
        let _ = self.namespace.cluster.request("DELETE", &autoscalers, &Value::Null);
    }
}

impl Deref for Keda<'_> {
    type Target = Server;

    fn deref(&self) -> &Server {
        &self.server
    }
}

impl DerefMut for Keda<'_> {
    fn deref_mut(&mut self) -> &mut Server {
        &mut self.server
    }
}

/// A ScaledObject for the Deployment of this name, whose trigger is always active.
pub fn scaled_object(name: &str, annotations: Value) -> Value {
    let cron = |start, end| json!({"type": "cron", "metadata": {"timezone": "UTC", "start": start, "end": end, "desiredReplicas": "5"}});
    let triggers = [cron("0 0 * * *", "0 13 * * *"), cron("0 12 * * *", "0 1 * * *")];
    let spec = json!({"scaleTargetRef": {"name": name}, "pollingInterval": 1, "triggers": triggers});
    json!({"metadata": {"annotations": annotations}, "spec": spec})
}

/// Flux's kustomize-controller. The test plays its source-controller.
pub fn flux(namespace: &Namespace<'_>) -> Server {
    launch(namespace, "flux", |server, command| {
        command.env("RUNTIME_NAMESPACE", &namespace.name).env("TMPDIR", server.folder());
        command.args(["--watch-all-namespaces=false", "--metrics-addr=0"]);
        command.arg(format!("--health-addr=127.0.0.1:{}", server.port));
    })
}

/// What Flux's source-controller makes of a repository that holds this one object.
pub fn flux_artifact(object: &Value) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("object.yaml"), serde_yaml::to_string(object).unwrap()).unwrap();
    run(Command::new("tar").args(["-czf", "artifact", "object.yaml"]).current_dir(&folder));
    std::fs::read(folder.path().join("artifact")).unwrap()
}
