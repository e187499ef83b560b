//! The commands under KEDA, with no operator. The tests play KEDA themselves, to choose when it writes.

use std::process::{Output, Stdio};

use serde_json::{Value, json};

use super::*;
use crate::support::{
    cluster::Cluster,
    namespace::{owned_by_towline, replicas},
    neighbours::{self, scaled_object},
    printed, run,
    server::Server,
    wait_for,
};

const SCALED: &str = "scaledobject/web";
const PAUSED: &str = "autoscaling.keda.sh/paused-replicas";

fn stop_web(shop: &Namespace<'_>) {
    shop.workload(WEB, 5, "api");
    let labels = json!({"towline.dev/stopped": "true", "towline.dev/saved-replicas": "5"});
    shop.patch(WEB, json!({"metadata": {"labels": labels}, "spec": {"replicas": 0}}));
}

/// `web` as an operator has left it: stopped from 5, with its ScaledObject paused.
fn stopped_and_paused() -> Namespace<'static> {
    let shop = Namespace::new();
    neighbours::install_crds(&shop, "keda");
    stop_web(&shop);
    shop.apply(SCALED, scaled_object("web", json!({PAUSED: "0", "towline.dev/saved-paused-replicas": ""})));
    shop
}

fn is_unpaused(shop: &Namespace<'_>) {
    shop.until(SCALED, "to be unpaused", |found| found["metadata"]["annotations"][PAUSED].is_null());
}

/// Runs a command as someone who may change workloads, and may not see ScaledObjects.
fn as_developer(shop: &Namespace<'_>, arguments: &[&str]) -> Output {
    let kinds = ["deployments", "statefulsets", "cronjobs"];
    let rule = json!({"apiGroups": ["apps", "batch"], "resources": kinds, "verbs": ["get", "list", "patch"]});
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": "developer"});
    let subject = json!({"kind": "ServiceAccount", "name": "developer", "namespace": shop.name});
    shop.apply("serviceaccount/developer", json!({}));
    shop.apply("role/developer", json!({"rules": [rule]}));
    shop.apply("rolebinding/developer", json!({"roleRef": role, "subjects": [subject]}));
    let folder = Server::new();
    let kubeconfig =
        folder.write("kubeconfig", shop.cluster.kubeconfig_for(&shop.name, "developer", shop.cluster.port));
    wait_for("the Role", || {
        let output = shop.tool("kubectl").env("KUBECONFIG", &kubeconfig).args(["get", WEB]).output().unwrap();
        if output.status.success() { Ok(()) } else { Err(printed(&output)) }
    });
    shop.towline(arguments).env("KUBECONFIG", kubeconfig).output().unwrap()
}

#[test]
fn a_zero_that_keda_writes_after_it_is_unpaused_is_undone() {
    for arguments in [&["start", "web", "--force"][..], &["restore", "--all"]] {
        let shop = stopped_and_paused();
        let mut command = shop.towline(arguments).stdout(Stdio::piped()).spawn().unwrap();
        is_unpaused(&shop);
        // KEDA's status has not shown the pause, and its zero comes a second late. That delay is the fault under test.
        std::thread::sleep(std::time::Duration::from_secs(1));
        let scale = format!("{}/scale", shop.path(WEB));
        shop.cluster.request("PATCH", &scale, &json!({"spec": {"replicas": 0}})).unwrap();

        assert!(command.wait().unwrap().success());
        let said = std::io::read_to_string(command.stdout.unwrap()).unwrap();
        assert!(said.ends_with("web: restored to 5\n"), "{said}");
        assert_eq!(replicas(&shop.get(WEB)), 5, "{arguments:?}");
        shop.runs(WEB, 5);
        assert!(!owned_by_towline(&shop.get(SCALED)));
    }
}

#[test]
fn scaled_objects_that_may_not_be_listed_are_a_failure_and_the_count_stays_saved() {
    let shop = stopped_and_paused();
    shop.workload("cronjob/report", 1, "api");
    shop.patch(
        "cronjob/report",
        json!({"metadata": {"labels": {"towline.dev/stopped": "true"}}, "spec": {"suspend": true}}),
    );
    for arguments in [&["restore", "--all", "--dry-run"][..], &["restore", "--all"], &["start", "deployment/web"]] {
        let output = as_developer(&shop, arguments);
        let said = printed(&output);
        assert_eq!(output.status.code(), Some(1), "{arguments:?}: {said}");
        assert!(said.contains("may not list ScaledObjects") && said.contains("scaledobjects.keda.sh"), "{said}");
        assert_eq!(shop.get(WEB)["metadata"]["labels"]["towline.dev/saved-replicas"], "5");
    }
    shop.runs("cronjob/report", 1);
    assert_eq!(replicas(&shop.get(WEB)), 5);

    // KEDA is still paused, and so takes the count away. Someone with the permission finishes the job.
    shop.patch(WEB, json!({"spec": {"replicas": 0}}));
    assert!(run(&mut shop.towline(&["restore", "--all"])).contains("web: restored to 5"));
    shop.runs(WEB, 5);
    is_unpaused(&shop);
}

#[test]
fn a_running_operator_finishes_the_start_of_someone_who_may_not_list_them() {
    let shop = stopped_and_paused();
    shop.annotate(WEB, "autostart", "false");
    let endpoint = Switch::on();
    shop.resource(API, &endpoint.url(), json!({}));
    let _operator = Operator::start(&shop, &[]);
    shop.event(WEB, "AwaitingStart", "towline start");

    let output = as_developer(&shop, &["start", "deployment/web", "-o", "json"]);
    assert!(output.status.success(), "{}", printed(&output));
    assert_eq!(serde_json::from_slice::<Value>(&output.stdout).unwrap()[0]["result"], "Restored");
    shop.runs(WEB, 5);
    is_unpaused(&shop);
}

#[test]
fn forget_warns_that_keda_may_stay_paused() {
    let shop = stopped_and_paused();
    let output = as_developer(&shop, &["forget", "deployment/web"]);
    let said = printed(&output);
    assert!(
        output.status.success() && said.contains("left at 0") && said.contains("KEDA may still be paused"),
        "{said}"
    );
}

#[test]
fn where_keda_is_not_installed_no_permission_for_it_is_needed() {
    let cluster = Cluster::with_controllers("");
    let shop = Namespace::within(&cluster);
    stop_web(&shop);
    let output = as_developer(&shop, &["restore", "--all"]);
    assert!(output.status.success(), "{}", printed(&output));
    shop.runs(WEB, 5);
}
