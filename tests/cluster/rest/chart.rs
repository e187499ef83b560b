//! The chart with the API on.

use super::{acquire::run_by, *};
use crate::support::{
    cluster::{Cluster, RELEASE},
    namespace::{manifest, merged, workload},
    operator::arguments_of,
    run,
};

#[test]
fn its_certificate_and_rights_serve_a_pod_and_survive_an_upgrade() {
    // With no garbage collector, an object whose owner is gone stays.
    let cluster = Cluster::with_controllers("deployment,replicaset,serviceaccount");
    let (home, values) = (Namespace { cluster: &cluster, name: RELEASE.into() }, "--set=rest.enabled=true");
    assert!(cluster.install_chart("helm", &[values]).contains("https://towline.towline.svc:8443"));
    let issued = data_of(&home, "towline-rest-tls");
    cluster.install_chart("helm", &[values, "--set=networkPolicy.enabled=true,replicaCount=2"]);
    assert_eq!(data_of(&home, "towline-rest-tls"), issued);
    wait_for("the Pods to be admitted", || Some(home.list("pod").len()).filter(|count| *count == 2).ok_or(()));

    let files = ["ca.crt", "tls.crt", "tls.key"].map(|key| issued[key].as_str().unwrap());
    let rest = Rest::with(files, |flags| Operator::of(&cluster, RELEASE, cluster.port, flags));
    let mut by_name = Command::new("curl");
    by_name.args(["--disable", "--silent", "--fail", "--noproxy", "*", "--cacert", &rest.files.path("ca.crt")]);
    by_name.args(["--connect-to", &format!("::127.0.0.1:{}", rest.files.port)]);
    assert!(run(by_name.arg("https://towline.towline.svc:8443/api/latest/openapi.json")).contains("towline REST API"));

    let (shop, mut endpoint) = (Namespace::within(&cluster), Switch::on());
    shop.resource(API, &endpoint.url(), json!({}));
    grant(&shop, (&shop.name, "default"), &["get connections"]);
    let app = tempfile::tempdir().unwrap();
    std::fs::create_dir(app.path().join("templates")).unwrap();
    std::fs::write(app.path().join("Chart.yaml"), "{apiVersion: v2, name: app, version: 1.0.0}").unwrap();
    let upgrade = |replicas, more| {
        let deployment = manifest(WEB, merged(workload(WEB, replicas, ""), more));
        std::fs::write(app.path().join("templates/web.yaml"), deployment.to_string()).unwrap();
        run(shop.tool("helm").args(["upgrade", "--install", "app"]).arg(app.path()));
    };
    upgrade(1, json!({}));
    let acquire =
        |app| rest.client(pod_token(&shop, app)).call("GET user/api?action=acquire").ok()["registered"].take();
    assert_eq!(acquire("web"), WEB);
    upgrade(2, json!({}));
    endpoint.set(false);
    shop.stops(WEB, 2);
    endpoint.set(true);
    shop.runs(WEB, 2);
    upgrade(2, json!({"metadata": {"annotations": {"towline.dev/registered": ""}}}));
    assert_eq!(registered(&shop, WEB), "");

    // Each of these has an owner's name, and not its UID or its group.
    let report = shop.apply("cronjob/report", workload("cronjob/report", 1, ""));
    let (job, stale) = (run_by(&shop, "job/real", &report), json!({"metadata": {"uid": "of-an-earlier-one"}}));
    run_by(&shop, "pod/a", &merged(job.clone(), stale.clone()));
    run_by(&shop, "pod/b", &run_by(&shop, "job/b", &merged(report, stale)));
    run_by(&shop, "pod/c", &merged(job.clone(), json!({"apiVersion": "example.com/v1"})));
    assert_eq!((["a", "b", "c"].map(acquire), registered(&shop, "cronjob/report")), Default::default());
    run_by(&shop, "pod/d", &job);
    assert_eq!(acquire("d"), "cronjob/report");
}

#[test]
fn the_port_the_volume_and_the_rights_come_only_with_the_api() {
    let of = |objects: &[Value], kind: &str| objects.iter().find(|object| object["kind"] == kind).cloned();
    let off = json!(render("rest.enabled=false,crds.enabled=false,networkPolicy.enabled=true")).to_string();
    for trace in [
        "--rest-",
        "\"rest\"",
        "rest-tls",
        "\"replicasets\"",
        r#"["pods"],"verbs":["get""#,
        r#"["jobs"],"verbs":["get""#,
    ] {
        assert!(!off.contains(trace), "{trace}");
    }

    let values = "crds.enabled=false,networkPolicy.enabled=true,networkPolicy.restFrom[0].podSelector.matchLabels.a=b,\
                  rest.port=9443,rest.tls.secretName=mine,extraVolumes[0].name=more";
    let on = render(values);
    assert_eq!(of(&on, "Secret"), None);
    let deployment = of(&on, "Deployment").unwrap();
    let pod = &deployment["spec"]["template"]["spec"];
    assert_eq!(pod["volumes"], json!([{"name": "more"}, {"name": "rest-tls", "secret": {"secretName": "mine"}}]));
    let folder = pod["containers"][0]["volumeMounts"][0]["mountPath"].as_str().unwrap();
    for flag in ["listen=:9443".into(), format!("tls-cert={folder}/tls.crt"), format!("tls-key={folder}/tls.key")] {
        assert!(arguments_of(&deployment).contains(&format!("--rest-{flag}")), "{flag}");
    }
    assert_eq!(pod["containers"][0]["ports"][1], json!({"name": "rest", "containerPort": 9443}));
    let port = json!({"name": "rest", "port": 9443, "targetPort": "rest", "appProtocol": "https"});
    assert_eq!(of(&on, "Service").unwrap()["spec"]["ports"][1], port);
    let rule = json!({"ports": [{"port": "rest"}], "from": [{"podSelector": {"matchLabels": {"a": "b"}}}]});
    assert_eq!(of(&on, "NetworkPolicy").unwrap()["spec"]["ingress"][1], rule);
}
