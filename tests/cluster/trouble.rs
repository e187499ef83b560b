//! Trouble stays where it is: a permission that is withdrawn, a CRD that is deleted, a webhook that hangs, a
//! controller that fights.

use serde_json::{Value, json};

use super::*;
use crate::support::{
    cluster::{Cluster, RELEASE},
    namespace::{manifest, workload},
    printed, run,
    scripted::Scripted,
    towline, wait_for,
};

fn stop_web(shop: &Namespace<'_>, endpoint: &Switch) {
    shop.resource(API, &endpoint.url(), json!({}));
    shop.workload(WEB, 3, "api");
    shop.stops(WEB, 3);
}

/// A namespace that is deleted takes its Role with it, and that is all that the operator sees of it.
#[test]
fn a_namespace_that_cannot_be_watched_holds_up_no_other() {
    let cluster = Cluster::bare();
    let shop = Namespace::within(&cluster);
    let lost = Namespace::within(&cluster);
    let both = format!("{},{}", lost.name, shop.name);
    cluster.install_chart("helm", &[&format!("--set=watchNamespaces={{{both}}},leaseDuration=3s")]);
    let mut operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
    let mut endpoint = Switch::off();
    stop_web(&shop, &endpoint);
    assert_eq!(operator.metric("towline_watches_failing", &[]), Some(0.0));

    // An open watch outlives its permission, so they are all cut.
    lost.delete("rolebinding/towline");
    [false, true].into_iter().for_each(|running| cluster.set_api_server(running));
    operator.metric_becomes("towline_watches_failing", &[("resource", "deployments")], Some(1.0));
    endpoint.set(true);
    shop.runs(WEB, 3);

    // So it is for a process that has never seen that namespace.
    operator.stop();
    operator.start();
    operator.wait_until_ready();
    endpoint.set(false);
    shop.stops(WEB, 3);

    operator.stop();
    let kubeconfig = operator.write("account", cluster.kubeconfig_for(RELEASE, RELEASE, cluster.port));
    let output = towline().env("KUBECONFIG", kubeconfig).args(["restore", "--all", "-n", &both]).output().unwrap();
    let text = printed(&output);
    assert_eq!(output.status.code(), Some(1), "{text}");
    assert!(text.contains(&format!("{}/deployment/*: cannot be listed", lost.name)), "{text}");
    shop.runs(WEB, 3);
}

#[test]
fn deleting_the_crds_restores_every_workload() {
    let cluster = Cluster::with_chart();
    let shop = Namespace::within(&cluster);
    let operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
    let names: Vec<_> = (0..50).map(|i| format!("cronjob/report-{i}")).collect();
    shop.resource(API, &Switch::off().url(), json!({}));
    names.iter().for_each(|name| shop.workload(name, 1, "api"));
    names.iter().for_each(|name| drop(shop.stops(name, 1)));

    for plural in ["connections", "datasources"] {
        let path = format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{plural}.towline.dev");
        cluster.request("DELETE", &path, &Value::Null).unwrap();
    }
    names.iter().for_each(|name| drop(shop.runs(name, 1)));
    wait_for("the metric", || {
        let failing = operator.metric("towline_watches_failing", &[("resource", "connections")]);
        if failing > Some(0.0) { Ok(()) } else { Err(failing) }
    });
}

#[test]
fn a_webhook_that_hangs_on_100_stops_holds_up_no_restore() {
    let cluster = Cluster::with_chart();
    let shop = Namespace::within(&cluster);
    let stuck = Namespace::within(&cluster);
    let operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
    let mut endpoint = Switch::off();
    stop_web(&shop, &endpoint);

    let webhook = Scripted::silent();
    let configuration = json!({"metadata": {"name": "hangs"}, "webhooks": [{
        "name": "hangs.example.com", "admissionReviewVersions": ["v1"], "sideEffects": "None", "timeoutSeconds": 30,
        "clientConfig": {"url": format!("https://127.0.0.1:{}", webhook.port)},
        "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": stuck.name}},
        "rules": [{"apiGroups": ["batch"], "apiVersions": ["v1"], "operations": ["UPDATE"], "resources": ["cronjobs"]}],
    }]});
    let path = "/apis/admissionregistration.k8s.io/v1/validatingwebhookconfigurations";
    cluster.request("POST", path, &configuration).unwrap();
    (0..100).for_each(|i| stuck.workload(&format!("cronjob/report-{i}"), 1, "api"));
    stuck.resource(API, &Switch::off().url(), json!({}));
    let failures = || operator.metric("towline_scale_operations_total", &[("result", "failure")]).unwrap();
    wait_for("the stops to hang", || if failures() > 0.0 { Ok(()) } else { Err(()) });

    // Behind the stops, the restore would have its turn only after each of them had timed out.
    endpoint.set(true);
    shop.runs(WEB, 3);
    assert!(failures() < 68.0, "{} stops had timed out first", failures());
}

#[test]
fn a_controller_that_puts_its_whole_object_back_is_not_fought() {
    let (shop, operator, mut endpoint) = in_outage(&[]);
    let whole = manifest(WEB, workload(WEB, 3, "api"));
    wait_for("the Event", || {
        if shop.get(WEB)["spec"]["replicas"] == 0 {
            shop.cluster.request("PUT", &shop.path(WEB), &whole).unwrap();
        }
        shop.events(WEB).into_iter().find(|event| event["reason"] == "Contested").ok_or(())
    });
    // The first stop, three more at once, and on a slow machine the one after the first pause.
    let stops = operator.metric("towline_scale_operations_total", &[("operation", "stop")]).unwrap();
    assert!((4.0..=5.0).contains(&stops), "{stops} stops");
    endpoint.set(true);
    shop.runs(WEB, 3);
}

#[test]
fn a_workload_that_nothing_keeps_stopped_is_stranded() {
    let (shop, operator, mut endpoint) = in_outage(&[]);
    operator.metric_becomes("towline_workload_stranded", &[("name", "web")], Some(0.0));
    shop.patch(WEB, json!({"metadata": {"labels": {"towline.dev/saved-replicas": "three"}}}));
    endpoint.set(true);
    operator.metric_becomes("towline_workload_stranded", &[("name", "web")], Some(1.0));
    shop.patch(WEB, json!({"metadata": {"labels": {"towline.dev/saved-replicas": "3"}}}));
    shop.runs(WEB, 3);
    operator.metric_becomes("towline_workload_stranded", &[("name", "web")], None);
}

/// The API server takes any depth in `managedFields`, and towline's parser does not.
fn make_unreadable(shop: &Namespace<'_>, object: &str) {
    let fields = (0..200).fold(json!({}), |inner, _| json!({"f:a": inner}));
    let entry = json!({"manager": "deep", "operation": "Update", "apiVersion": shop.get(object)["apiVersion"],
                       "fieldsType": "FieldsV1", "fieldsV1": fields});
    let patch = json!({"metadata": {"managedFields": [entry]}}).to_string();
    run(shop.tool("kubectl").args(["patch", object, "--type=merge", "-p", &patch]));
}

#[test]
fn an_object_that_cannot_be_read_holds_up_only_itself() {
    // Other tests list every namespace of the shared cluster.
    let cluster = Cluster::with_chart();
    let shop = Namespace::within(&cluster);
    let mut endpoint = Switch::off();
    shop.workload("deployment/deep", 1, "");
    make_unreadable(&shop, "deployment/deep");
    let mut operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
    stop_web(&shop, &endpoint);

    // This one comes by the watch, and not by a list.
    shop.resource("connection/deep", &endpoint.url(), json!({"enabled": false}));
    shop.becomes("connection/deep", "/status/state", "Disabled");
    make_unreadable(&shop, "connection/deep");
    for plural in ["deployments", "connections"] {
        let warning = format!("one of the {plural} cannot be read");
        wait_for(&warning, || if operator.log().contains(&warning) { Ok(()) } else { Err(operator.log()) });
    }
    endpoint.set(true);
    shop.runs(WEB, 3);
    endpoint.set(false);
    shop.stops(WEB, 3);
    assert_eq!(operator.metric("towline_watches_failing", &[]), Some(0.0));

    operator.stop();
    let output = shop.towline(&["restore", "--all"]).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert!(
        printed(&output).contains("deployment/deep: the API server's answer could not be read"),
        "{}",
        printed(&output)
    );
    shop.runs(WEB, 3);
}

#[test]
fn an_operator_that_watches_fewer_namespaces_than_the_last_restores_the_rest_or_says_how() {
    let cluster = Cluster::with_chart();
    let [kept, first, second, forbidden] = [(); 4].map(|()| Namespace::within(&cluster));
    let endpoint = Switch::off();
    let watching = |namespaces: &[&Namespace<'_>]| {
        let names: Vec<_> = namespaces.iter().map(|namespace| namespace.name.as_str()).collect();
        Operator::of(&cluster, RELEASE, cluster.port, &["--watch-namespaces", &names.join(",")])
    };
    let operator = Operator::of(&cluster, RELEASE, cluster.port, &[]);
    [&kept, &first, &second, &forbidden].into_iter().for_each(|shop| stop_web(shop, &endpoint));
    let generation = kept.get(WEB)["metadata"]["generation"].clone();
    drop(operator);

    let operator = watching(&[&kept, &second, &forbidden]);
    first.runs(WEB, 3);
    drop(operator);
    let operator = watching(&[&kept, &forbidden]);
    second.runs(WEB, 3);
    drop(operator);

    // The chart's hook, which only the node runs, would have restored it.
    cluster.install_chart("helm", &["--no-hooks", &format!("--set=watchNamespaces={{{}}}", kept.name)]);
    let operator = watching(&[&kept]);
    let cure = format!("run `towline restore --all -n {}`", forbidden.name);
    wait_for("the warning", || if operator.log().contains(&cure) { Ok(()) } else { Err(operator.log()) });
    assert_eq!(kept.stops(WEB, 3)["metadata"]["generation"], generation);
}
