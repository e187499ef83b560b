//! Every shell command of the README and of getting-started, as a new user would run them.

use std::{fs, path::Path, process::Command};

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::*;
use crate::support::{
    MARK, cache_folder,
    namespace::env,
    node::{self, NodeNamespace, images, outside::OutsideHost},
    printed, repository, run, tool_file,
};

const WORKER: &str = "deployment/worker";

/// No image is built or pushed. The binary is not optimised, which would take a quarter of an hour.
const PREAMBLE: &str = r#"set -euo pipefail
docker() { :; }
cargo() { command cargo "$@" --debug --offline; }
"#;

#[test]
fn each_command_of_the_readme_is_one_that_a_test_runs() {
    let tested = [commands("docs/getting-started.md"), vec!["make demo".to_owned()]].concat();
    let ci = fs::read_to_string(repository(".ci/run")).unwrap();
    for command in commands("README.md") {
        assert!(tested.contains(&command) || ci.lines().any(|line| line == command), "no test runs `{command}`");
    }
}

/// A shell in the repository, with a home of its own.
fn shell(home: &Path, kubeconfig: &Path) -> Command {
    let folders = [home.join(".cargo/bin"), Path::new(env!("CARGO")).parent().unwrap().into(), tool_file("")];
    let path = folders.into_iter().chain(std::env::split_paths(&std::env::var_os("PATH").unwrap()).collect::<Vec<_>>());
    let cargo_home = std::env::var_os("CARGO_HOME").map_or(std::env::home_dir().unwrap().join(".cargo"), Into::into);
    let mut bash = Command::new("bash");
    // What cargo tells a test about its package would make build scripts run again.
    for (name, _) in
        std::env::vars().filter(|(name, _)| name.starts_with("CARGO_PKG_") || name.starts_with("CARGO_MANIFEST_"))
    {
        bash.env_remove(name);
    }
    bash.current_dir(repository("")).env("HOME", home).env("KUBECONFIG", kubeconfig).env("PASSWORD", PASSWORD);
    bash.env("PATH", std::env::join_paths(path).unwrap()).env("CARGO_HOME", cargo_home);
    bash.env("CARGO_INSTALL_ROOT", home.join(".cargo")).env("CARGO_TARGET_DIR", cache_folder().join("install"));
    bash
}

/// The namespace that the page begins with: a worker, and its database.
fn open_shop(shop: &Namespace<'_>) {
    shop.cluster.request("POST", "/api/v1/namespaces", &json!({"metadata": {"name": shop.name}})).unwrap();
    shop.deploy_postgres("db");
    let url = format!("postgres://app:{}@db/orders", utf8_percent_encode(PASSWORD, NON_ALPHANUMERIC));
    shop.apply("secret/orders", json!({"stringData": {"url": url}}));
    shop.apply("secret/billing", json!({"stringData": {"token": "MARKED-token"}}));
    let program = json!({"name": "app", "image": images::BUSYBOX, "command": ["sleep", "infinity"]});
    shop.deploy(
        "worker",
        3,
        "",
        json!({"containers": [merged(program, env(&[("DATABASE_URL", "secret/orders/url")]))]}),
    );
    shop.has_pods("db", 1);
}

#[test]
#[ignore = "runs in `make test-e2e`"]
fn each_command_of_getting_started_works() {
    // The page's `cargo install` finds this build done. So the node is not held while towline compiles.
    let home = tempfile::tempdir().unwrap();
    let build = "nice cargo build --locked --offline";
    run(shell(home.path(), &node::cluster().kubeconfig()).args(["-c", build]));

    let turn = NodeNamespace::alone();
    let shop = Namespace { cluster: turn.cluster, name: "shop".into() };
    let kubectl = |arguments: &[&str]| run(shop.cluster.tool("kubectl").args(arguments));
    kubectl(&["delete", "--filename=crds"]);
    images::tag(images::towline(), concat!("registry.example.com/towline:", env!("CARGO_PKG_VERSION")));
    open_shop(&shop);

    // The page's hosts are never pinged: this test's own servers stand in for them.
    let billing = OutsideHost::start(|_| 200);
    let database = shop.get("service/db")["spec"]["clusterIP"].as_str().unwrap().to_owned();
    let manifest = home.path().join("billing.yaml");
    let localised = |text: &str| {
        let text = text.replace("https://billing.example.com", &billing.url()).replace("db.example.com", &database);
        assert!(!text.replace("registry.example.com", "").contains("example.com"), "{text}");
        text.replace("-f billing.yaml", &format!("-f {}", manifest.display()))
    };
    let page = "docs/getting-started.md";
    fs::write(&manifest, localised(&blocks(page, "yaml")[0])).unwrap();

    let mut is_switched_on = false;
    for block in blocks(page, "sh") {
        let script = format!("{PREAMBLE}{}", localised(&block));
        let output = shell(home.path(), &shop.cluster.kubeconfig()).args(["-c", &script]).output().unwrap();
        assert!(output.status.success() && !printed(&output).contains(MARK), "{block}\n{}", printed(&output));
        is_switched_on |= block.contains("\"manage\": true");
        if block.contains("towline discover") {
            let spec = shop.get("datasource/orders-postgresql")["spec"].take();
            assert!(spec["writeCheck"] == true && spec["dependents"]["restartOnChange"] == true, "{spec}");
        } else if block.contains("towline disable") && is_switched_on {
            shop.stops(WORKER, 3);
        } else if block.contains("towline disable") {
            shop.event(WORKER, "WouldStop", "is Disabled");
            shop.was_left_alone(WORKER);
        } else if block.contains("towline enable") || block.contains("uninstall") || block.contains("restore --all") {
            shop.runs(WORKER, 3);
        }
    }
    assert!(is_switched_on);
    kubectl(&["delete", "--filename=deploy/towline.yaml"]);
    kubectl(&["delete", "namespace", "shop"]);
}
