//! The Helm chart: install, upgrade and uninstall.

use std::thread;

use serde_json::{Value, json};

use super::*;
use crate::support::{
    cluster::{Cluster, RELEASE},
    operator::arguments_of,
    printed, run, tool, towline, wait_for,
};

fn home(cluster: &Cluster) -> Namespace<'_> {
    Namespace { cluster, name: RELEASE.into() }
}

fn admitted_pod(home: &Namespace<'_>, component: &str) {
    let fits = |pod: &Value| pod["metadata"]["labels"]["app.kubernetes.io/component"] == component;
    wait_for("the Pod to be admitted", || home.list("pod").into_iter().find(fits).ok_or_else(|| home.list("event")));
}

fn may(cluster: &Cluster, user: &str, question: &str) -> bool {
    let asked = cluster.tool("kubectl").args(["auth", "can-i", "--as", user]).args(question.split(' ')).output();
    asked.unwrap().status.success()
}

/// No kubelet runs here, so this plays its part: it runs the hook's Pod, and ends the operator's when told to.
fn uninstall(cluster: &Cluster, helm: &str, mut operator: Operator) {
    let home = home(cluster);
    thread::scope(|scope| {
        scope.spawn(|| run(home.tool(helm).args(["uninstall", RELEASE, "--timeout=90s"])));
        scope.spawn(|| {
            home.becomes("deployment/towline", "/spec/replicas", 0);
            operator.stop();
        });
        let job = home.until("job/towline-restore", "to exist", |_| true);
        let pod = json!({"spec": job["spec"]["template"]["spec"]});
        home.apply("pod/admitted-like-the-hook", pod);
        home.delete("pod/admitted-like-the-hook");
        let kubeconfig = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&kubeconfig, cluster.kubeconfig_for(RELEASE, RELEASE, cluster.port)).unwrap();
        run(towline().env("KUBECONFIG", kubeconfig.path()).args(arguments_of(&job)));

        let now = jiff::Timestamp::now().strftime("%FT%TZ").to_string();
        let conditions = ["SuccessCriteriaMet", "Complete"].map(|kind| json!({"type": kind, "status": "True"}));
        let status = json!({"startTime": now, "completionTime": now, "succeeded": 1, "conditions": conditions});
        home.patch("job/towline-restore/status", json!({"status": status}));
    });
}

fn goes_through_its_life(helm: &str) {
    let cluster = Cluster::bare();
    for namespaced in [false, true] {
        let (shop, mut endpoint) = (Namespace::within(&cluster), Switch::on());
        let scope = format!("--set-json=watchNamespaces={}", if namespaced { json!([shop.name]) } else { json!([]) });
        assert!(cluster.install_chart(helm, &[&scope]).contains("towline discover"));
        admitted_pod(&home(&cluster), "operator");
        let account = "system:serviceaccount:towline:towline";
        assert_eq!(may(&cluster, account, "list secrets -A"), !namespaced);

        let more = "--set=replicaCount=2,podDisruptionBudget.enabled=true,networkPolicy.enabled=true,keepStoppedPolicy.enabled=true";
        cluster.install_chart(helm, &[&scope, more]);
        let operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
        shop.resource(API, &endpoint.url(), shop.password("api", "unused"));
        shop.workload(WEB, 3, "api");
        shop.is_up(API);
        endpoint.set(false);
        shop.stops(WEB, 3);
        // The Lease outlasts the first release, and says that more namespaces were watched.
        let is_unexpected = |line: &str| line.contains("forbidden") && !line.contains("no longer watched");
        assert!(!operator.log().lines().any(is_unexpected), "{}", operator.log());

        uninstall(&cluster, helm, operator);
        shop.runs(WEB, 3);
        assert_eq!(shop.get(API)["spec"]["url"], endpoint.url());
        assert!(!may(&cluster, account, "list secrets -A"));
        shop.delete(API);
    }
}

#[test]
fn helm_4_installs_upgrades_and_uninstalls_it_cluster_wide_and_namespaced() {
    goes_through_its_life("helm");
}

#[test]
fn helm_3_installs_upgrades_and_uninstalls_it_cluster_wide_and_namespaced() {
    goes_through_its_life("helm3");
}

#[test]
fn the_operator_has_only_the_rights_that_it_needs() {
    let (cluster, account) = (Cluster::shared(), "system:serviceaccount:towline:towline");
    admitted_pod(&home(cluster), "operator");
    assert!(may(cluster, account, "patch deployments -A"));
    for question in [
        "create secrets -A",
        "delete deployments -A",
        "create pods -A",
        "patch connections -A",
        "update leases/other -n towline",
    ] {
        assert!(!may(cluster, account, question), "{question}");
    }
}

#[test]
fn the_built_in_roles_take_in_the_resources() {
    let shop = Namespace::new();
    for role in ["view", "edit"] {
        let reference = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "ClusterRole", "name": role});
        shop.apply(
            &format!("rolebinding/{role}"),
            json!({"roleRef": reference, "subjects": [{"kind": "User", "name": role}]}),
        );
    }
    let may = |user, question| may(shop.cluster, user, &format!("{question} -n {}", shop.name));
    wait_for("the roles", || {
        (may("view", "list datasources") && may("edit", "create connections")).then_some(()).ok_or(())
    });
    assert!(!may("view", "create connections"));
    assert!(!may("edit", "patch connections --subresource=status"));
}

fn render(values: &str) -> Vec<Value> {
    let text = run(tool("helm").args(["template", RELEASE, "charts/towline", "-n", RELEASE, "--set", values]));
    let documents = serde_yaml::Deserializer::from_str(&text).map(serde::Deserialize::deserialize);
    documents.map(Result::unwrap).filter(|document: &Value| !document.is_null()).collect()
}

#[test]
fn a_misspelt_value_is_refused() {
    for helm in ["helm", "helm3"] {
        for (values, named) in [
            ("manageInterface=false", "manageInterface"),
            ("brake.treshold=9", "treshold"),
            ("log.level=loud", "level"),
        ] {
            let output = tool(helm).args(["template", "charts/towline", "--set", values]).output().unwrap();
            assert!(!output.status.success() && printed(&output).contains(named), "{}", printed(&output));
        }
    }
}

#[test]
fn in_namespaced_mode_it_can_do_without_any_cluster_wide_object() {
    let objects = render("watchNamespaces={shop,blog},crds.enabled=false,admissionPolicy.enabled=false");
    assert!(objects.iter().all(|object| object["metadata"]["namespace"].is_string()), "{objects:?}");
}

#[test]
fn the_uninstall_hook_has_a_deadline_and_the_pods_annotations() {
    let job = render("podAnnotations.mesh=none").into_iter().find(|object| object["kind"] == "Job").unwrap();
    assert_eq!(job["spec"]["template"]["metadata"]["annotations"], json!({"mesh": "none"}));
    assert!(job["spec"]["activeDeadlineSeconds"].is_u64(), "{job}");
}

#[test]
fn it_denies_what_the_binary_denies_and_loopback_too() {
    let deployment = render("replicaCount=1").into_iter().find(|object| object["kind"] == "Deployment").unwrap();
    let arguments = deployment["spec"]["template"]["spec"]["containers"][0]["args"].to_string();
    let help: String = run(towline().args(["run", "--help"])).split_whitespace().collect();
    let denied = help.split_once("TOWLINE_DENY_NETWORKS=][default:").unwrap().1.split(']').next().unwrap();
    assert!(arguments.contains(&format!("--deny-networks={denied},127.0.0.0/8,::1/128\"")), "{arguments}");
}

#[test]
fn its_shards_share_out_the_resources_and_one_scaler_acts_for_all() {
    let cluster = Cluster::bare();
    cluster.install_chart("helm", &["--set=shards={a}"]);
    admitted_pod(&home(&cluster), "shard-a");
    let (shop, endpoint) = (Namespace::within(&cluster), Switch::off());
    let operators = ["towline", "towline-shard-a"].map(|name| Operator::of(&cluster, name, cluster.port, &[]));
    for (name, shard, owner) in [("plain", Value::Null, 0), ("in-a", "a".into(), 1), ("misspelt", "z".into(), 0)] {
        let object = format!("connection/{name}");
        shop.resource(&object, &endpoint.url(), json!({}));
        shop.patch(&object, json!({"metadata": {"labels": {"towline.dev/shard": shard}}}));
        shop.workload(&format!("deployment/{name}"), 1, name);
        shop.stops(&format!("deployment/{name}"), 1);
        operators[owner].pings(name, 1);
        operators[1 - owner].metric_becomes("towline_pings_total", &[("name", name)], None);
    }
}
