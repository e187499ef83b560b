//! Files that are made from the code are not stale. `make generate` writes them again.

use std::{fs, process::Command};

use regex::Regex;

use crate::support::{repository, run, tool, towline};

/// Cargo.toml's, which is the source of every other.
const VERSION: &str = env!("CARGO_PKG_VERSION");

#[track_caller]
pub fn is_current(path: &str, expected: &str) {
    if std::env::var_os("TOWLINE_GENERATE").is_some() {
        fs::write(repository(path), expected).unwrap();
    }
    let found = fs::read_to_string(repository(path)).unwrap_or_default();
    assert!(found == expected, "{path} is stale; run `make generate`");
}

#[test]
fn the_crds() {
    for kind in ["connections", "datasources"] {
        let crd = run(towline().args(["crds", kind]));
        is_current(&format!("crds/{kind}.yaml"), &crd);
        is_current(&format!("charts/towline/files/crds/{kind}.yaml"), &crd);
    }
}

/// Checks each version in the file that follows the pattern `before`, and says how many there are.
#[track_caller]
fn has_current_version(path: &str, before: &str) -> usize {
    let version = Regex::new(&format!(r"(?m)({before})\d+\.\d+\.\d+(-[\w.]*\w)?")).unwrap();
    let text = fs::read_to_string(repository(path)).unwrap();
    let count = version.find_iter(&text).count();
    if count > 0 {
        is_current(path, &version.replace_all(&text, format!("${{1}}{VERSION}")));
    }
    count
}

#[test]
fn the_version_in_the_manual_and_the_rest_api() {
    let mut find = Command::new("find");
    find.args(["README.md", "docs", "examples", "-name", "*.md", "-o", "-name", "*.yaml"]);
    let mut image_tags = 0;
    for path in run(find.current_dir(repository(""))).lines() {
        image_tags += has_current_version(path, "towline:");
    }
    assert!(image_tags > 0);
    assert_eq!(has_current_version("src/rest/openapi.yaml", "^  version: "), 1);
}

/// These are one test, because the manifests are made from the chart.
#[test]
fn the_charts_version_and_the_plain_manifests() {
    assert_eq!(has_current_version("charts/towline/Chart.yaml", "^version: |^appVersion: "), 2);

    let template =
        ["template", "towline", "charts/towline", "-n", "towline", "--no-hooks", "--set", "crds.enabled=false"];
    let rendered = run(tool("helm").args(template).args(["--kube-version", "1.37.0"]));
    let of_helm =
        |line: &str| ["# Source:", "helm.sh/chart:", "app.kubernetes.io/managed-by:"].iter().any(|t| line.contains(t));
    let lines: Vec<_> = rendered.lines().filter(|line| !line.trim().is_empty() && !of_helm(line)).collect();
    let head = "# Made from the chart's defaults by `make generate`. Apply crds/ first, and set the image.\n\
                apiVersion: v1\nkind: Namespace\nmetadata:\n  name: towline\n";
    is_current("deploy/towline.yaml", &format!("{head}{}\n", lines.join("\n")));
}
