//! The manifests in the docs and the examples. They are only ever dry-run, so nothing pings their hosts.

use std::process::Command;

use serde_json::{Value, json};

use super::{files, pages};
use crate::support::{feed, namespace::Namespace, operator::Operator, printed, scripted::Switch};

/// The YAML blocks of a page that are whole manifests.
fn manifests_in(page: &str) -> Vec<String> {
    let unindented = |block: &str| {
        let indent = block.rsplit('\n').next().unwrap().len();
        block.lines().map(|line| format!("{}\n", line.get(indent..).unwrap_or_default())).collect::<String>()
    };
    let blocks = page.split("```yaml\n").skip(1).map(|rest| unindented(rest.split("```").next().unwrap()));
    blocks.filter(|block| block.contains("apiVersion:")).collect()
}

#[test]
fn every_manifest_passes_a_server_side_dry_run() {
    let shop = Namespace::new();
    let in_pages: Vec<_> = pages()
        .into_iter()
        .flat_map(|(page, text)| manifests_in(&text).into_iter().map(move |manifest| (page.clone(), manifest)))
        .collect();
    assert!(in_pages.iter().any(|(page, _)| page == "docs/getting-started.md"));
    for (file, manifest) in in_pages.into_iter().chain(files(&["examples"], ".yaml")) {
        let mut kubectl = shop.tool("kubectl");
        let output = feed(kubectl.args(["apply", "--dry-run=server", "--validate=strict", "-f", "-"]), manifest);
        assert!(output.status.success(), "{file}: {}", printed(&output));
    }
}

fn as_lua(value: &Value) -> String {
    let table = |entries: Vec<String>| format!("{{{}}}", entries.join(","));
    match value {
        Value::Null => "nil".into(),
        Value::Array(items) => table(items.iter().map(as_lua).collect()),
        Value::Object(fields) => table(fields.iter().map(|(name, v)| format!("[{name:?}]={}", as_lua(v))).collect()),
        other => other.to_string(),
    }
}

#[test]
fn the_argo_cd_health_check_reads_each_state() {
    let page = files(&["docs/beside-other-tools.md"], ".md").remove(0).1;
    let settings = manifests_in(&page).into_iter().find(|manifest| manifest.contains("argocd-cm")).unwrap();
    let settings: Value = serde_yaml::from_str(&settings).unwrap();
    let script = settings["data"]["resource.customizations.health.towline.dev_Datasource"].as_str().unwrap();

    let (shop, mut endpoint) = (Namespace::new(), Switch::on());
    let health = || {
        let object = as_lua(&shop.get("connection/api"));
        printed(&feed(
            &mut Command::new("lua5.1"),
            format!("obj = {object} io.write((function() {script} end)().status)"),
        ))
    };
    shop.resource("connection/api", &endpoint.url(), json!({}));
    assert_eq!(health(), "Progressing");
    let _operator = Operator::start(&shop, &[]);
    shop.is_up("connection/api");
    assert_eq!(health(), "Healthy");
    endpoint.set(false);
    shop.is_refused("connection/api");
    assert_eq!(health(), "Degraded");
    shop.patch("connection/api", json!({"spec": {"enabled": false}}));
    shop.turns("connection/api", "Disabled", "Disabled");
    assert_eq!(health(), "Suspended");
}
