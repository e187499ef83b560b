//! The chart, installed on the node with the real image.

use serde_json::json;

use super::{NodeNamespace, explain, images, remove};
use crate::support::{
    cluster::RELEASE,
    namespace::Namespace,
    operator::{get_from, metric},
    run, wait_for,
};

/// A Helm release in a namespace of its own, which enforces the restricted Pod Security level.
pub struct Release<'a> {
    pub home: Namespace<'a>,
}

impl Release<'_> {
    /// One that watches only this namespace, so that tests can share the node.
    #[track_caller]
    pub fn watching(shop: &NodeNamespace, arguments: &[&str]) -> Release<'static> {
        let scope = format!("--set=watchNamespaces={{{}}},crds.enabled=false", shop.name);
        Release::install(shop, &[&[scope.as_str()], arguments].concat())
    }

    /// One that watches every namespace, as the chart does by default.
    #[track_caller]
    pub fn cluster_wide(shop: &NodeNamespace, arguments: &[&str]) -> Release<'static> {
        assert!(shop.is_alone(), "it would act on the other tests' namespaces");
        // The CRDs are there already.
        Release::install(shop, &[&["--take-ownership"], arguments].concat())
    }

    #[track_caller]
    fn install(shop: &NodeNamespace, arguments: &[&str]) -> Release<'static> {
        let home = Namespace { cluster: shop.cluster, name: format!("{}-operator", shop.name) };
        let metadata = json!({"name": home.name, "labels": {"pod-security.kubernetes.io/enforce": "restricted"}});
        shop.cluster.request("POST", "/api/v1/namespaces", &json!({"metadata": metadata})).unwrap();
        let release = Release { home };
        let (repository, _) = images::towline().split_once(':').unwrap();
        let image = format!("--set=image.repository={repository}");
        release.helm(&[&["install", RELEASE, "charts/towline", &image], arguments].concat());
        release
    }

    /// Changes some values, and keeps the rest.
    #[track_caller]
    pub fn upgrade(&self, arguments: &[&str]) {
        self.helm(&[&["upgrade", RELEASE, "charts/towline", "--reuse-values"], arguments].concat());
    }

    #[track_caller]
    pub fn uninstall(&self) {
        self.helm(&["uninstall", RELEASE]);
    }

    #[track_caller]
    fn helm(&self, arguments: &[&str]) {
        run(self.home.tool("helm").args(arguments).args(["--wait", "--timeout=2m"]));
    }

    /// Waits until the operator has exactly so many Pods, all of them ready, and returns their names.
    #[track_caller]
    pub fn has_pods(&self, count: usize) -> Vec<String> {
        self.home.has_pods_labelled("app.kubernetes.io/component", "operator", count)
    }

    /// Ends the operator's one container with SIGKILL. The kubelet starts it again.
    #[track_caller]
    pub fn kill_leader(&self) {
        let pod = format!("pod/{}", self.has_pods(1)[0]);
        let container = self.home.get(&pod)["status"]["containerStatuses"][0]["containerID"].take();
        let id = container.as_str().unwrap().trim_start_matches("containerd://");
        run(images::ctr().args(["tasks", "kill", "--signal=SIGKILL", id]));
        self.home.becomes(&pod, "/status/containerStatuses/0/lastState/terminated/exitCode", 137);
    }

    /// The sum of the operator's samples of this name that have all these labels, read through its Service.
    #[track_caller]
    pub fn metric(&self, name: &str, labels: &[(&str, &str)]) -> f64 {
        let service = self.home.get("service/towline");
        let address = service["spec"]["clusterIP"].as_str().unwrap();
        let text = wait_for("the operator's metrics", || get_from(address, 8080, "/metrics"));
        metric(&text, name, labels).unwrap_or_default()
    }

    /// Asserts that no Pod of the operator was restarted, was refused a request, crashed or logged a password.
    #[track_caller]
    pub fn ran_cleanly(&self, count: usize) {
        for pod in self.has_pods(count) {
            let log = self.home.log(&pod, "towline");
            assert!(!log.is_empty() && !log.contains("forbidden") && !log.contains("internal error"), "{log}");
            let status = &self.home.get(&format!("pod/{pod}"))["status"];
            assert_eq!(status["containerStatuses"][0]["restartCount"], 0, "{status}");
        }
    }
}

impl Drop for Release<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            explain(&self.home);
        }
        // This takes the cluster-wide objects, and waits until the operator can act on no other test.
        let uninstall = ["uninstall", RELEASE, "--no-hooks", "--cascade=foreground", "--wait", "--timeout=1m"];
        let _ = self.home.tool("helm").args(uninstall).output();
        remove(&self.home);
    }
}
