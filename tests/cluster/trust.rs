//! Writing a resource is no way to read a Secret, reach what is denied, or stop another's workload.

use serde_json::{Value, json};

use super::*;
use crate::support::{
    MARK, PASSWORD,
    dns::Dns,
    feed, free_port,
    namespace::{manifest, merged},
    printed,
    scripted::{Scripted, reply},
    wait_for,
};

#[test]
fn a_redirect_a_name_and_a_link_that_lead_where_they_may_not_are_each_not_allowed() {
    let (shop, dns, folder) = (Namespace::new(), Dns::start(), tempfile::tempdir().unwrap());
    let root = folder.path().join("root");
    std::fs::create_dir_all(root.join("in")).unwrap();
    std::os::unix::fs::symlink(folder.path(), root.join("out")).unwrap();
    let roots = root.display().to_string();
    let flags = ["--deny-networks=127.0.0.2/32", "--dns-server", &dns.address, "--file-roots", &roots];
    let _operator = Operator::start(&shop, &flags);
    let port = free_port();
    let (redirect, _) = Scripted::http(move |_| reply(302, &format!("Location: http://127.0.0.2:{port}/\r\n"), ""));
    dns.set("denied.test", &["127.0.0.2"]);

    shop.workload(WEB, 3, "redirect, name, link");
    for (name, url) in [
        ("redirect", format!("http://127.0.0.1:{}", redirect.port)),
        ("name", format!("tcp://denied.test.:{port}")),
        ("link", format!("dir://{roots}/out")),
    ] {
        shop.resource(&format!("connection/{name}"), &url, json!({}));
        shop.turns(&format!("connection/{name}"), "Unknown", "NotAllowed");
    }
    shop.resource("connection/inside", &format!("dir://{roots}/in"), json!({"warnings": {"diskFullPercent": 100}}));
    shop.is_up("connection/inside");
    shop.was_left_alone(WEB);
}

#[test]
fn a_secret_outside_the_selector_is_not_read() {
    let (shop, _operator, endpoint) = with_api(&["--secret-label-selector=towline.dev/readable=true"]);
    shop.resource(API, &endpoint.url(), shop.password("api", PASSWORD));
    let status = shop.turns(API, "Unknown", "MissingVariable");
    assert!(status.to_string().contains("sees only Secrets with the labels towline.dev/readable=true"), "{status}");
    shop.patch("secret/api", json!({"metadata": {"labels": {"towline.dev/readable": "true"}}}));
    shop.is_up(API);
    shop.patch("secret/api", json!({"metadata": {"labels": null}}));
    shop.turns(API, "Unknown", "MissingVariable");
}

#[test]
fn a_user_who_may_only_write_connections_can_use_no_secret_and_select_no_workload() {
    let shop = Namespace::new();
    shop.apply(
        "role/writer",
        json!({"rules": [{"apiGroups": ["towline.dev"], "resources": ["connections"], "verbs": ["*"]}]}),
    );
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": "writer"});
    shop.apply("rolebinding/writer", json!({"roleRef": role, "subjects": [{"kind": "User", "name": "writer"}]}));
    let kubectl = |arguments: &[&str], input: String| {
        let output = feed(shop.tool("kubectl").arg("--as=writer").args(arguments), input);
        if output.status.success() { Ok(()) } else { Err(printed(&output)) }
    };
    let with = |more: Value| json!({"spec": merged(json!({"url": "https://example.com"}), more)});
    let create =
        |more| kubectl(&["create", "--dry-run=server", "-f", "-"], manifest("connection/new", with(more)).to_string());
    let patch = |change: Value| kubectl(&["patch", API, "--type=merge", "-p", &change.to_string()], String::new());
    wait_for("the role", || {
        create(json!({"envFrom": [{"configMapRef": {"name": "a"}}], "dependents": {"selector": {}}}))
    });

    let secret = json!({"envFrom": [{"secretRef": {"name": "a"}}]});
    let error_rate = json!({"url": "https://example.com", "query": "up", "above": 0});
    wait_for("the policy", || create(secret.clone()).err().ok_or(()));
    for (more, expected) in [
        (secret.clone(), "needs permission to get Secrets"),
        (
            json!({"env": [{"name": "A", "valueFrom": {"secretKeyRef": {"name": "a", "key": "b"}}}]}),
            "needs permission to get Secrets",
        ),
        (json!({"tls": {"secretRef": {"name": "a"}}}), "needs permission to get Secrets"),
        (json!({"dependents": {"selector": {"matchLabels": {"a": "b"}}}}), "needs permission to patch"),
        (json!({"dependents": {"workloads": ["deployment/web"]}}), "needs permission to patch"),
        (json!({"dependents": {"restartOnChange": true}}), "has restartOnChange"),
        (json!({"errorRate": error_rate}), "needs permission to get services/proxy"),
        (
            json!({"errorRate": merged(error_rate, json!({"tls": {"secretRef": {"name": "a"}}}))}),
            "needs permission to get Secrets",
        ),
    ] {
        let refusal = create(more).unwrap_err();
        assert!(refusal.contains(expected), "{refusal}");
    }

    shop.apply(API, with(merged(secret, json!({"username": "app"}))));
    for spec in
        [json!({"url": "https://other.example.com"}), json!({"proxy": "http://example.com"}), json!({"username": null})]
    {
        assert!(patch(json!({"spec": spec})).unwrap_err().contains("needs permission to get Secrets"));
    }
    patch(json!({"spec": {"enabled": false}})).unwrap();
    patch(json!({"metadata": {"annotations": {"towline.dev/ping-requested-at": "now"}}})).unwrap();
}

/// For each field of a schema that takes free text, the part of a spec that puts the password there.
fn text_fields(schema: &Value, wrap: &dyn Fn(Value) -> Value, found: &mut Vec<Value>) {
    match schema["type"].as_str() {
        Some("string")
            if schema["enum"].is_null()
                && schema["pattern"].is_null()
                && schema["x-kubernetes-validations"].is_null() =>
        {
            found.push(wrap("$PASSWORD".into()))
        }
        Some("array") => text_fields(&schema["items"], &|value| wrap(json!([value])), found),
        _ => {
            for (name, field) in schema["properties"].as_object().into_iter().flatten() {
                text_fields(field, &|value| wrap(json!({name: value})), found);
            }
            if schema["additionalProperties"].is_object() {
                text_fields(&schema["additionalProperties"], &|value| wrap(json!({"key": value})), found);
            }
        }
    }
}

fn specs_of_every_scheme(host: &str) -> Vec<(&'static str, Value)> {
    let kind = |resource: &Value| if resource["kind"] == "Connection" { "Connection" } else { "Datasource" };
    crate::protocols::resources(host).iter().map(|resource| (kind(resource), resource["spec"].clone())).collect()
}

#[test]
fn a_password_in_any_field_and_through_any_failure_is_shown_nowhere() {
    let (shop, dns) = (Namespace::new(), Dns::start());
    let operator =
        Operator::start(&shop, &["--log-level=trace", "--dns-server", &dns.address, "--max-pings-per-host=64"]);
    // It says back all that it is sent, in its status line, a header and the body.
    let (echo, _) = Scripted::http(|request| {
        let line = request.replace("\r\n", " ");
        format!("HTTP/1.1 500 {line}\r\nX-Echo: {line}\r\nContent-Length: {}\r\n\r\n{line}", line.len())
    });
    let mirror = Scripted::start(|mut socket| std::io::copy(&mut socket.try_clone()?, &mut socket).map(drop));
    let (silent, closed) = (Scripted::silent(), free_port());
    let common =
        json!({"timeout": "500ms", "connectTimeout": "500ms", "monitor": {"interval": "1h", "failureThreshold": 1}});
    let common = merged(shop.password("marked", PASSWORD), common);
    shop.patch("secret/marked", json!({"stringData": {"CA": crate::support::certs::ca()}}));

    let mut specs = Vec::new();
    for host in [echo.port, mirror.port, silent.port, closed].map(|port| format!("127.0.0.1:{port}")) {
        specs.extend(specs_of_every_scheme(&host));
    }
    specs.extend(specs_of_every_scheme("nowhere.test.:1"));
    for (kind, schemes) in [("Connection", &["http", "tls"][..]), ("Datasource", &["postgres", "mysql"])] {
        let path =
            format!("/apis/apiextensions.k8s.io/v1/customresourcedefinitions/{}s.towline.dev", kind.to_lowercase());
        let crd = shop.cluster.request("GET", &path, &Value::Null).unwrap();
        let mut fields = Vec::new();
        text_fields(
            &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"]["spec"],
            &|v| v,
            &mut fields,
        );
        assert!(fields.len() > 10);
        let of_family = specs_of_every_scheme(&format!("127.0.0.1:{}", echo.port));
        for field in fields {
            // A block of options is tried with a scheme that reads it.
            let block = field.as_object().unwrap().keys().next().unwrap();
            let readers = of_family.iter().filter(|(of, spec)| {
                let url = spec["url"].as_str().unwrap();
                *of == kind && (url.starts_with(block.as_str()) || spec[block].is_object())
            });
            let plain = schemes.iter().map(|scheme| json!({"url": format!("{scheme}://app@127.0.0.1:{}", echo.port)}));
            let bases: Vec<_> = readers.map(|(_, spec)| spec.clone()).chain(plain).take(2).collect();
            specs.extend(bases.into_iter().map(|base| (kind, merged(base, field.clone()))));
        }
    }

    let mut applied = Vec::new();
    for (i, (kind, spec)) in specs.into_iter().enumerate() {
        let object = format!("{}/r{i}", kind.to_lowercase());
        match shop.try_apply(&object, json!({"spec": merged(spec, common.clone())})) {
            Ok(_) => applied.push(object),
            Err(refusal) => assert!(refusal.contains("is invalid"), "{refusal}"),
        }
    }
    assert!(applied.len() > 300, "only {} were applied", applied.len());
    for object in &applied {
        let found = shop.until(object, "to have a verdict", |found| {
            found["status"]["conditions"][0]["reason"].as_str().is_some_and(|reason| reason != "Pending")
        });
        assert!(!found["status"].to_string().to_uppercase().contains(MARK), "{found}");
    }
    shop.event(
        applied.last().unwrap(),
        shop.get(applied.last().unwrap())["status"]["conditions"][0]["reason"].as_str().unwrap(),
        "",
    );
    for text in [json!(shop.list("event")).to_string(), operator.get("/metrics"), operator.log()] {
        let leak = text.to_uppercase().find(MARK).map(|at| &text[at.saturating_sub(300)..at + MARK.len()]);
        assert_eq!(leak, None);
    }
}
