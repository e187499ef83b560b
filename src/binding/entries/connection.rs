//! A Connection's entries. Its options are its blocks' fields, each named for its place in the spec.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{model::Entries, uri};
use crate::{
    api::ConnectionSpec,
    endpoint::{Address, Secret, SpecError, Variables},
    ping,
};

/// These say how to ping, or name what only the operator has.
const PING_ONLY: &[&str] = &[
    "grpc.service",
    "http.body",
    "http.expectBody",
    "http.expectStatus",
    "http.method",
    "http.path",
    "http.swagger",
    "mqtt.clientId",
    "rpc",
    "sftp.keyfile",
    "smtp.helloName",
    "soap.wsdlConfigMap",
    "telnet",
    "tibae.ping",
];
/// The fields whose keys are the user's own.
const MAPS: &[&str] = &["options", "http.headers", "http.oauth2.params", "tibae.properties", "tibae.classes"];

pub fn of(spec: &ConnectionSpec, mut address: Address, variables: &Variables) -> Result<Entries, SpecError> {
    let is_redis = ["redis", "rediss"].contains(&address.scheme.as_str());
    if (is_redis || address.scheme.ends_with("+sentinel")) && address.password.is_none() {
        address.password = address.options.remove("password").filter(|text| !text.is_empty()).map(Secret::new);
        // As in redis-cli, a lone word before the `@` is the password.
        if address.password.is_none() && spec.common.username.is_empty() {
            address.password = address.user.take().map(Secret::new);
        }
    }
    let uri = uri::write(usual_scheme(&address.scheme), &address, address.query.as_deref().unwrap_or_default());
    let mut entries = Entries::new(address.scheme.clone(), uri, &address);
    let path = address.decoded_path();
    entries.options = address.options.iter().map(|(name, value)| (name.clone(), Secret::new(value.as_str()))).collect();
    if is_redis {
        let number = Some(path.trim_matches('/').to_owned()).filter(|number| !number.is_empty());
        entries.database = number.or(address.options.remove("db"));
    } else if !path.is_empty() {
        entries.options.insert("path".into(), Secret::new(path));
    }
    for blocks in [json!(spec.web), json!(spec.service), json!(spec.broker)] {
        for (name, block) in blocks.as_object().into_iter().flatten() {
            flatten(name, name, block, variables, &mut entries.options)?;
        }
    }
    Ok(entries)
}

/// The scheme that a client library knows: `rests` is `https`.
fn usual_scheme(name: &str) -> &str {
    match ping::http_scheme(name) {
        Some(scheme) => scheme,
        None if name.starts_with("sewiows") => name.trim_start_matches("sewio"),
        None => name,
    }
}

/// `field` is the value's place in the spec, and `key` its name as an entry.
fn flatten(
    field: &str,
    key: &str,
    value: &Value,
    variables: &Variables,
    options: &mut BTreeMap<String, Secret>,
) -> Result<(), SpecError> {
    let text = match value {
        _ if PING_ONLY.contains(&field) => return Ok(()),
        Value::Null => return Ok(()),
        Value::Object(fields) => {
            return fields.iter().try_for_each(|(name, value)| {
                let key = match field {
                    "options" => name.to_lowercase(),
                    _ if MAPS.contains(&field) => format!("{key}.{}", name.to_lowercase()),
                    _ => format!("{key}.{}", kebab_case(name)),
                };
                flatten(&format!("{field}.{name}"), &key, value, variables, options)
            });
        }
        Value::String(text) => text.clone(),
        Value::Array(items) => items.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
        Value::Bool(_) | Value::Number(_) => value.to_string(),
    };
    let mut value = variables.secret(&format!("spec.{field}"), &text)?;
    // A ping drops the line end that `echo` leaves after a token, so an application must not be given it.
    let trimmed = value.bytes().trim_ascii();
    if !trimmed.contains(&b'\n') && field != "sftp.passphrase" {
        value = Secret::new(trimmed);
    }
    options.entry(key.to_owned()).or_insert(value);
    Ok(())
}

fn kebab_case(name: &str) -> String {
    name.chars().flat_map(|c| c.is_ascii_uppercase().then_some('-').into_iter().chain(c.to_lowercase())).collect()
}
