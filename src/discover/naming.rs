//! The names of discovered resources. No part of one comes from a Secret's data.

use std::collections::BTreeSet;

use super::{value::Value, words};
use crate::endpoint::{Address, Host, SourceKind};

const LONGEST: usize = 56;

/// After the host, or else the Secret that holds it; and then the database or the protocol.
pub fn suggest(url: &Value, address: &Address) -> String {
    let open_keys = url.keys().filter(|key| key.source.kind == SourceKind::ConfigMap);
    let mut open_text: String = url.plain_parts().collect();
    open_text.extend(open_keys.map(|key| key.content.text().into_owned()));
    let is_open = |text: &str| !text.is_empty() && open_text.to_lowercase().contains(&text.to_lowercase());

    let base = match address.hosts.first() {
        Some((Host::Name(name), _)) if is_open(name) => short_host(name),
        _ => url.keys().next().map(|key| key.source.name.clone()).unwrap_or_default(),
    };
    let database = address.decoded_path().trim_matches('/').to_owned();
    let is_named = database.starts_with(char::is_alphabetic) && url.plain_parts().any(|text| text.contains(&database));
    let family = words::family(&address.scheme);
    let detail = match family {
        "http" | "https" if !base.is_empty() => "",
        _ if is_named => &database,
        _ if words::Product::named_in(&base).is_some() => "",
        _ => family,
    };
    let name = label(&if base.contains(detail) { base } else { format!("{base}-{detail}") });
    if name.is_empty() { label(family) } else { name }
}

fn short_host(name: &str) -> String {
    let labels: Vec<_> = name.split('.').collect();
    match labels[..] {
        [first @ ("api" | "www" | "app"), second, _, ..] => format!("{second}-{first}"),
        _ => labels.first().copied().unwrap_or_default().to_owned(),
    }
}

fn label(text: &str) -> String {
    let text = text.to_ascii_lowercase();
    let words: Vec<_> = text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty()).collect();
    let mut label = words.join("-");
    label.truncate(LONGEST);
    label.trim_end_matches('-').to_owned()
}

/// The suggestion, with a number if it is taken. It is then taken too.
pub fn take(suggestion: &str, taken: &mut BTreeSet<String>) -> String {
    let mut name = suggestion.to_owned();
    let mut number = 1;
    while !taken.insert(name.clone()) {
        number += 1;
        name = format!("{suggestion}-{number}");
    }
    name
}
