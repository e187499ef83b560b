//! `disable --wait` exits with 1, and names the cause, for each thing that keeps a Pod running.

use rustix::process::{Pid, Signal, kill_process};

use super::*;
use crate::support::{
    namespace::workload,
    node::{self, NodeNamespace, images, outside::OutsideHost, pods::httpd, release::Release},
    printed, run, wait_for,
};

const API: &str = "connection/api";

/// While it lives, the node's kubelet does nothing.
struct FrozenKubelet(Pid);

impl FrozenKubelet {
    fn new() -> FrozenKubelet {
        let number = std::fs::read_to_string(node::folder().join("kubelet.pid")).unwrap();
        let pid = Pid::from_raw(number.trim().parse().unwrap()).unwrap();
        kill_process(pid, Signal::STOP).unwrap();
        FrozenKubelet(pid)
    }
}

impl Drop for FrozenKubelet {
    fn drop(&mut self) {
        let _ = kill_process(self.0, Signal::CONT);
    }
}

#[track_caller]
fn is_not_drained(shop: &Namespace<'_>, causes: &[&str]) -> String {
    wait_for("every cause to be named", || {
        let output = shop.towline(&["disable", "api", "--wait=3s"]).output().unwrap();
        let said = printed(&output);
        assert_eq!(output.status.code(), Some(1), "{said}");
        if causes.iter().all(|cause| said.contains(cause)) { Ok(said) } else { Err(said) }
    })
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn each_cause_is_named_and_its_cure_works() {
    let shop = NodeNamespace::alone();
    let _release = Release::watching(&shop, &[]);
    let server = OutsideHost::start(|_| 200);
    shop.resource(API, &server.url(), json!({}));
    for name in ["free", "rolling", "web"] {
        shop.deploy(name, 1, "api", json!({"containers": [httpd()]}));
    }
    shop.patch("deployment/free", json!({"metadata": {"labels": {"towline.dev/managed": "false"}}}));
    let probe = json!({"exec": {"command": ["test", "!", "-e", "/dev/shm/unready"]}, "periodSeconds": 1, "failureThreshold": 1});
    let container =
        json!({"name": "app", "image": images::BUSYBOX, "command": ["sleep", "infinity"], "readinessProbe": probe});
    let pod = json!({"terminationGracePeriodSeconds": 1, "containers": [container]});
    shop.apply(
        "statefulset/queue",
        merged(workload("statefulset/queue", 2, "api"), json!({"spec": {"template": {"spec": pod}}})),
    );
    shop.has_pods("rolling", 1);
    run(shop.tool("kubectl").args(["set", "image", "deployment/rolling", "app=localhost/missing:1"]));
    shop.becomes("deployment/rolling", "/status/replicas", 2);
    for pod in shop.has_pods("queue", 2) {
        shop.exec(&pod, "touch /dev/shm/unready");
    }
    shop.until("statefulset/queue", "to have no ready Pod", |found| found["status"]["readyReplicas"].is_null());
    shop.has_pods("web", 1);
    shop.has_pods("free", 1);
    shop.is_up(API);

    let frozen = FrozenKubelet::new();
    let said = is_not_drained(
        &shop,
        &[
            "deployment/free is Running (DryRun): it is not stopped, because it has opted out",
            "deployment/rolling is Running (Rollout)",
            "statefulset/queue is Stopping (OrderedReady)",
            "deployment/web is Stopping (PodOverdue)",
        ],
    );
    drop(frozen);

    let cure = "kubectl delete pod queue-0 queue-1";
    assert!(said.contains(cure), "{said}");
    run(shop.tool("kubectl").args(cure.split(' ').skip(1)));
    shop.scale("free", 0);
    run(&mut shop.towline(&["disable", "api", "--force", "--wait=2m"]));
    assert!(
        shop.list("pod").iter().all(|pod| pod["status"]["phase"] == "Failed" || pod["status"]["phase"] == "Succeeded")
    );
}
