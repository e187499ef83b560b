//! The chart's values.

use std::{fs, path::Path, process::Command};

use super::fixtures::{self, Facts};
use crate::support::{repository, run, tool};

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

fn render(chart: &Path, values: Option<&str>) -> Facts {
    let mut helm = tool("helm");
    helm.args(["template", "towline", "-n", "towline", "--kube-version=1.37.0"]).arg(chart);
    if let Some(fixture) = values {
        helm.arg("--values").arg(fixtures::path(fixture));
    }
    let mut facts = Facts::new();
    for object in fixtures::documents(&run(&mut helm)) {
        facts.extend(fixtures::values(object["kind"].as_str().unwrap(), &object));
    }
    facts.retain(|fact| !UNPROMISED.iter().any(|part| fact.contains(part)));
    facts
}

/// The names that others refer to, and what the files of values add to the defaults' objects or take away.
fn effects(chart: &Path) -> Facts {
    let is_name = |fact: &&String| {
        let parts = [" .metadata.name = ", " .spec.selector.", "Service .spec.ports", "helm.sh/resource-policy"];
        parts.iter().any(|part| fact.contains(part))
    };
    let defaults = render(chart, None);
    let mut facts: Facts = defaults.iter().filter(is_name).map(|fact| format!("by default: {fact}")).collect();
    for case in ["on", "off", "namespaced", "renamed"] {
        let changed = render(chart, Some(&format!("values-{case}.yaml")));
        // The fixture leaves out what the defaults give too. Today's facts do not, so that the defaults may grow.
        let shown = changed.iter().filter(|fact| !fixtures::is_recording() || !defaults.contains(*fact));
        facts.extend(shown.map(|fact| format!("{case} gives: {fact}")));
        facts.extend(defaults.difference(&changed).filter(is_name).map(|fact| format!("{case} removes: {fact}")));
        assert!(!changed.iter().any(|fact| fact.contains("TowlinePingsLate")), "values-on.yaml disables this alert");
    }
    facts
}

#[test]
fn every_released_value_has_the_effect_that_it_had() {
    fixtures::assert_kept("chart.txt", &effects(&repository("charts/towline")));
}

/// That flag puts the installed release's defaults in place of the new chart's, so a newer value is absent.
#[test]
fn an_upgrade_with_reuse_values_has_the_same_effects() {
    let folder = tempfile::tempdir().unwrap();
    run(Command::new("cp").arg("-R").arg(repository("charts/towline")).arg(folder.path()));
    let chart = folder.path().join("towline");
    fs::copy(fixtures::path("values-default.yaml"), chart.join("values.yaml")).unwrap();
    let released = fixtures::read("chart.txt").lines().map(str::to_owned).collect();
    fixtures::assert_all_among("chart.txt", &released, &effects(&chart));
}
