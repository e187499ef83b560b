//! The pages in `docs/reference`, which are made from the CRDs, the help and the chart's values.

use std::{collections::BTreeMap, fs};

use serde_json::Value;

use crate::{
    commands,
    generated::is_current,
    support::{repository, run, towline},
};

/// The title of a page, and where it comes from.
fn head(title: &str, source: &str) -> String {
    format!("# {title}\n\n<!-- `make generate` writes this page from {source}. -->\n")
}

fn cell(text: &str) -> String {
    text.split_whitespace().collect::<Vec<_>>().join(" ").replace('|', "\\|")
}

/// A table row for each field below `schema`, by its path.
fn fields(path: &str, schema: &Value, rows: &mut BTreeMap<String, String>) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let path = format!("{path}{name}");
        let (inner, list) = field.get("items").map_or((field, ""), |items| (items, "[]"));
        let kind = match inner["enum"].as_array() {
            Some(choices) => choices
                .iter()
                .filter_map(Value::as_str)
                .map(|choice| format!("`{choice}`"))
                .collect::<Vec<_>>()
                .join(", "),
            None if inner["additionalProperties"].is_object() => "map".into(),
            None if inner["x-kubernetes-validations"].to_string().contains("|ms|") => "duration".into(),
            None => inner["type"].as_str().unwrap_or("any").into(),
        };
        let default = match &field["default"] {
            _ if schema["required"].as_array().is_some_and(|names| names.contains(&name.as_str().into())) => {
                "required".into()
            }
            Value::Null | Value::Object(_) => String::new(),
            Value::String(text) => format!("`{text}`"),
            other => format!("`{other}`"),
        };
        let meaning = cell(field["description"].as_str().unwrap_or_else(|| panic!("{path} has no description")));
        let many = if list.is_empty() { "" } else { "list of " };
        rows.insert(path.replace("[]", ""), format!("| `{path}` | {many}{kind} | {default} | {meaning} |\n"));
        // Conditions are Kubernetes' own type.
        if name != "conditions" {
            fields(&format!("{path}{list}."), inner, rows);
        }
    }
}

#[test]
fn the_generated_resources() {
    let mut page = head("Resources", "the types in src/api");
    page += "\n`Connection` (`conn`) and `Datasource` (`dsrc`) are namespaced, in `towline.dev/v1`, and in the category \
             `towline`.\nOnly `spec.url` is required. A duration is written as in Go: `500ms`, `1m30s`. \
             [URLs and variables](../urls.md) says how\n`url` is read, and `kubectl explain` shows these same texts.\n";
    let schemas = ["connections", "datasources"].map(|kind| {
        let crd: Value = serde_yaml::from_str(&run(towline().args(["crds", kind]))).unwrap();
        crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"]["properties"].clone()
    });
    for part in ["spec", "status"] {
        let [connection, datasource] = schemas.each_ref().map(|schema| {
            let mut rows = BTreeMap::new();
            fields("", &schema[part], &mut rows);
            rows
        });
        for (whose, own, other, shared) in [
            ("both kinds", &connection, &datasource, true),
            ("a Connection only", &connection, &datasource, false),
            ("a Datasource only", &datasource, &connection, false),
        ] {
            let rows = own.iter().filter(|(path, row)| (other.get(*path) == Some(row)) == shared);
            let rows: String = rows.map(|(_, row)| row.as_str()).collect();
            if !rows.is_empty() {
                page += &format!(
                    "\n## `{part}` of {whose}\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n{rows}"
                );
            }
        }
    }
    is_current("docs/reference/resources.md", &page);
}

#[test]
fn the_generated_commands() {
    let mut page = head("Commands", "each command's help");
    page += "\nThe exit code is 0 on success, 1 on a failure or a resource that is not Up, and 2 for bad input. \
             Colour is used only on\na terminal, and `NO_COLOR` turns it off.\n";
    let help = |arguments: &[&str]| {
        let text = run(towline().args(arguments));
        text.lines().map(|line| format!("{}\n", line.trim_end())).collect::<String>()
    };
    page += &format!("\n```text\n{}```\n", help(&["--help"]));
    for name in commands::names() {
        page += &format!("\n## {name}\n\n```text\n{}```\n", help(&[&name, "--help"]));
    }
    is_current("docs/reference/commands.md", &page);
}

/// Each value that has a `# --` comment above it, as a path.
fn documented(values: &str) -> Vec<(Vec<String>, String)> {
    let (mut path, mut comment, mut found) = (Vec::new(), None::<String>, Vec::new());
    for line in values.lines() {
        let text = line.trim_start();
        if let Some(start) = text.strip_prefix("# -- ") {
            comment = Some(start.into());
        } else if let Some(more) = text.strip_prefix('#') {
            comment.iter_mut().for_each(|comment| *comment += more);
        } else if let Some((key, _)) = text.split_once(':').filter(|_| !text.starts_with('-')) {
            path.truncate((line.len() - text.len()) / 2);
            path.push(key.to_owned());
            found.extend(comment.take().map(|comment| (path.clone(), comment)));
        }
    }
    found
}

#[test]
fn the_generated_chart_values_of_which_each_is_documented() {
    let text = fs::read_to_string(repository("charts/towline/values.yaml")).unwrap();
    let mut values: Value = serde_yaml::from_str(&text).unwrap();
    let mut page = head("Chart values", "charts/towline/values.yaml");
    page += "\nA value that is not listed here is refused.\n\n| Value | Default | Meaning |\n|---|---|---|\n";
    for (path, comment) in documented(&text) {
        let (name, parents) = path.split_last().unwrap();
        let parent = parents.iter().fold(&mut values, |value, key| &mut value[key]);
        let default = parent.as_object_mut().unwrap().remove(name).unwrap().to_string();
        page += &format!("| `{}` | `{}` | {} |\n", path.join("."), default.replace("\",\"", "\", \""), cell(&comment));
    }
    fn is_hollow(value: &Value) -> bool {
        value.as_object().is_some_and(|fields| fields.values().all(is_hollow))
    }
    assert!(is_hollow(&values), "these have no `# --` comment: {values}");
    is_current("docs/reference/chart.md", &page);
}
