//! Writes manifests as YAML that kubectl reads back unchanged.
//!
//! kubectl reads YAML 1.1, in which `no`, `on` and `1_000` are not text, and the YAML crate quotes only for 1.2.

use serde_json::{Map, Value, json};

/// These keys come first, and the others in the order of the alphabet.
const FIRST: [&str; 6] = ["apiVersion", "kind", "metadata", "name", "description", "url"];

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Yaml,
    Json,
}

pub fn write(format: Format, objects: &[Value]) -> String {
    match format {
        Format::Yaml => yaml(objects),
        Format::Json => format!("{:#}\n", json!({"apiVersion": "v1", "kind": "List", "items": objects})),
    }
}

pub fn yaml(objects: &[Value]) -> String {
    let mut text = String::new();
    for fields in objects.iter().filter_map(Value::as_object) {
        text += "---\n";
        mapping(&mut text, fields, 0, "");
    }
    text
}

/// `lead` stands before the first key, in the indentation's place.
fn mapping(text: &mut String, fields: &Map<String, Value>, depth: usize, lead: &str) {
    let (mut fields, indent) = (fields.iter().collect::<Vec<_>>(), "  ".repeat(depth));
    fields.sort_by_key(|(name, _)| FIRST.iter().position(|first| first == name).unwrap_or(FIRST.len()));
    for (i, (name, value)) in fields.into_iter().enumerate() {
        *text += &format!("{}{}:", if i == 0 { lead } else { &indent }, string(name));
        let is_block = |value: &Value| value.as_object().is_some_and(|fields| !fields.is_empty());
        match value {
            Value::Object(fields) if !fields.is_empty() => {
                text.push('\n');
                mapping(text, fields, depth + 1, &format!("{indent}  "));
            }
            Value::Array(items) if !items.is_empty() && items.iter().all(is_block) => {
                text.push('\n');
                for fields in items.iter().filter_map(Value::as_object) {
                    mapping(text, fields, depth + 1, &format!("{indent}- "));
                }
            }
            Value::Array(items) if items.len() > 3 && items.iter().all(Value::is_string) => {
                text.push('\n');
                text.extend(items.iter().filter_map(Value::as_str).map(|item| format!("{indent}- {}\n", string(item))));
            }
            Value::String(value) => *text += &format!(" {}\n", string(value)),
            other => *text += &format!(" {}\n", flow(other)),
        }
    }
}

fn string(text: &str) -> String {
    let words = ["y", "n", "yes", "no", "on", "off", "true", "false", "null"];
    let is_plain = text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '$')
        && text.chars().all(|c| c.is_ascii_alphanumeric() || " -_./:@${}()%=?&+,;".contains(c))
        && !text.ends_with([' ', ':'])
        && !text.contains(": ")
        && !words.iter().any(|word| word.eq_ignore_ascii_case(text));
    if is_plain { text.to_owned() } else { flow(&text.into()) }
}

/// JSON, with escapes for the characters that YAML refuses or takes for a line break.
fn flow(value: &Value) -> String {
    let mut text = String::new();
    for c in value.to_string().chars() {
        match crate::text::is_unprintable(c) || "\u{fffe}\u{ffff}".contains(c) {
            true => text += &format!("\\u{:04x}", u32::from(c)),
            false => text.push(c),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_text_reads_back(key in "[a-z:#< -]{0,6}", text in "([a-z:#,$ {}'\"\\\\\n\u{85}\u{2028}-]|(?s:.)){0,12}") {
            let object = json!({"spec": {key: text, "env": [{"name": text, "n": 1}, {"from": {"on": true}}], "none": {}}});
            prop_assert_eq!(serde_yaml::from_str::<Value>(&yaml(std::slice::from_ref(&object))).unwrap(), object);
        }
    }
}
