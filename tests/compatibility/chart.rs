//! The chart's values.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use serde_json::Value;
use tempfile::TempDir;

use super::{
    cluster::cluster,
    facts::{self, Facts},
    release::{self, Release},
};
use crate::support::{namespace::Namespace, repository, run, tool};

const DEFAULTS: &str = "values-default.yaml";

/// What no value sets, and a release may change.
const UNPROMISED: [&str; 11] = [
    "app.kubernetes.io/version",
    "helm.sh/chart",
    "CustomResourceDefinition .spec.",
    "AdmissionPolicy .spec.",
    "ConfigMap .data.",
    "Secret .data.",
    "Role .rules[]",
    ".rules[].expr",
    ".rules[].annotations.summary",
    ".rules[].annotations.description",
    "Job .spec.template.spec.containers[].args",
];

fn render(chart: &Path, values: Option<&Path>) -> Facts {
    let mut helm = tool("helm");
    helm.args(["template", "towline", "-n", "towline", "--kube-version=1.37.0"]).arg(chart);
    if let Some(file) = values {
        helm.arg("--values").arg(file);
    }
    let mut facts = Facts::new();
    for object in facts::documents(&run(&mut helm)) {
        facts.extend(facts::values(object["kind"].as_str().unwrap(), &object));
    }
    facts.retain(|fact| !UNPROMISED.iter().any(|part| fact.contains(part)));
    facts
}

/// Each `values-CASE.yaml` up to this release, by its case.
fn cases(release: &Release) -> BTreeMap<String, PathBuf> {
    let mut cases = BTreeMap::new();
    for entry in release.and_earlier().flat_map(|release| fs::read_dir(release.path("")).unwrap()) {
        let path = entry.unwrap().path();
        let case = path.file_stem().unwrap().to_str().unwrap().strip_prefix("values-");
        if let Some(case) = case.filter(|case| *case != "default") {
            assert!(cases.insert(case.to_owned(), path.clone()).is_none(), "two releases have the case {case}");
        }
    }
    cases
}

/// The names that others refer to, and what the files of values add to the defaults' objects or take away.
fn effects(chart: &Path, release: &Release) -> Facts {
    let is_name = |fact: &&String| {
        let parts = [" .metadata.name = ", " .spec.selector.", "Service .spec.ports", "helm.sh/resource-policy"];
        parts.iter().any(|part| fact.contains(part))
    };
    let defaults = render(chart, None);
    let mut facts: Facts = defaults.iter().filter(is_name).map(|fact| format!("by default: {fact}")).collect();
    for (case, values) in cases(release) {
        let changed = render(chart, Some(&values));
        // The fixture leaves out what the defaults give too. Today's facts do not, so that the defaults may grow.
        let shown = changed.iter().filter(|fact| !release::is_recording() || !defaults.contains(*fact));
        facts.extend(shown.map(|fact| format!("{case} gives: {fact}")));
        facts.extend(defaults.difference(&changed).filter(is_name).map(|fact| format!("{case} removes: {fact}")));
        assert!(!changed.iter().any(|fact| fact.contains("TowlinePingsLate")), "values-on.yaml disables this alert");
    }
    facts
}

/// Today's templates, with a release's default values.
fn chart_with_defaults_of(release: &Release) -> TempDir {
    let chart = tempfile::tempdir().unwrap();
    run(Command::new("cp").arg("-R").arg(repository("charts/towline/.")).arg(chart.path()));
    fs::copy(release.path(DEFAULTS), chart.path().join("values.yaml")).unwrap();
    chart
}

#[test]
fn every_released_value_has_the_effect_that_it_had() {
    release::assert_all_kept("chart.txt", &effects(&repository("charts/towline"), release::latest()));
}

/// That flag puts the installed release's defaults in place of the new chart's, so a newer value is absent.
#[test]
fn an_upgrade_with_reuse_values_has_the_same_effects() {
    release::for_each(|release| {
        let today = effects(chart_with_defaults_of(release).path(), release);
        for release in release.and_earlier() {
            release.assert_kept("chart.txt", &today);
        }
    });
}

const OLD_IMAGE: &str = "registry.example.com/towline:0.1.0";
const NEW_IMAGE: &str = concat!("registry.example.com/towline:", env!("CARGO_PKG_VERSION"));

/// Installs a chart with the release's defaults and an old version, in a new namespace.
fn install_old(release: &Release, helm: &str, more: &[&str]) -> Namespace<'static> {
    let chart = chart_with_defaults_of(release);
    let description = "{apiVersion: v2, name: towline, version: 0.1.0, appVersion: 0.1.0}";
    fs::write(chart.path().join("Chart.yaml"), description).unwrap();
    let home = Namespace::within(cluster());
    let mut install = home.tool(helm);
    install.args(["install", "towline"]).arg(chart.path()).arg("--set=image.repository=registry.example.com/towline");
    // The shared control plane has its own of these.
    install.arg("--set=crds.enabled=false,admissionPolicy.enabled=false,rbac.create=false");
    run(install.args(more));
    assert_eq!(image_in(&home), OLD_IMAGE);
    home
}

fn upgrade(home: &Namespace<'_>, helm: &str, flags: &[&str]) -> String {
    run(home.tool(helm).args(["upgrade", "towline", "charts/towline"]).args(flags))
}

fn image_in(home: &Namespace<'_>) -> Value {
    home.get("deployment/towline")["spec"]["template"]["spec"]["containers"][0]["image"].take()
}

/// With the old tag and `IfNotPresent`, a node would go on running the old image.
#[test]
fn an_upgrade_names_the_new_image() {
    release::for_each(|release| {
        for helm in ["helm", "helm3"] {
            let home = install_old(release, helm, &[]);
            let planned = upgrade(&home, helm, &["--dry-run=server"]);
            assert!(planned.contains(NEW_IMAGE) && !planned.contains(OLD_IMAGE), "{planned}");
            upgrade(&home, helm, &["--reuse-values"]);
            assert_eq!(image_in(&home), NEW_IMAGE, "{helm}");
        }
    });
}

#[test]
fn a_tag_that_was_set_stays_until_the_manuals_step_clears_it() {
    let home = install_old(release::latest(), "helm", &["--set=image.tag=0.1.0"]);
    upgrade(&home, "helm", &["--reuse-values"]);
    assert_eq!(image_in(&home), OLD_IMAGE);
    upgrade(&home, "helm", &["--reuse-values", "--set", "image.tag=", "--set", "image.digest="]);
    assert_eq!(image_in(&home), NEW_IMAGE);
}
