//! The part of a spec that says where an endpoint is and how to log in.

use std::collections::BTreeMap;

use serde_json::{Value as Json, json};

use super::{
    environment::{Environment, Variable},
    value::{Key, Part, Value},
    words::{self, Product},
};
use crate::endpoint::SourceKind;

/// The fields that a draft can have.
pub const FIELDS: [&str; 5] = ["url", "username", "password", "env", "http"];

pub const PLAIN_PASSWORD: &str = "its password is a plain value, which would have to be printed; move it to a Secret";

/// Whoever fills it in sees to it that its plain text is no credential.
#[derive(Clone, Default)]
pub struct Draft {
    pub url: Value,
    pub username: Value,
    pub password: Value,
    pub http_method: Option<&'static str>,
    /// Whether the application's own URL is read-only, perhaps by an option that `url` does not repeat.
    pub is_read_only: bool,
}

/// A draft, or why the variable gives none.
pub type Attempt<'a> = (&'a str, Result<Draft, String>);

impl Draft {
    pub fn with_url(url: Value) -> Draft {
        Draft { url, ..Draft::default() }
    }

    pub fn to_spec(&self) -> Json {
        let mut keys = BTreeMap::new();
        let mut spec = json!({});
        for (field, value) in [("url", &self.url), ("username", &self.username), ("password", &self.password)] {
            if !value.parts().is_empty() {
                spec[field] = value.parts().iter().map(|part| write(part, &mut keys)).collect::<String>().into();
            }
        }
        if !keys.is_empty() {
            spec["env"] = keys.into_iter().map(|(name, key)| reference(&name, key)).collect();
        }
        if let Some(method) = self.http_method {
            spec["http"] = json!({"method": method});
        }
        spec
    }

    /// Takes the user and the password that it lacks from the variables that go with these stems.
    pub fn add_login(&mut self, environment: &Environment, stems: &[String], has_user: bool) -> Result<(), String> {
        if !has_user {
            self.username = needed(environment.find(stems, words::USER))?;
        }
        self.password = needed(environment.find(stems, words::PASSWORD))?;
        if self.password.plain_parts().next().is_some() {
            return Err(PLAIN_PASSWORD.into());
        }
        if self.password.parts().is_empty() {
            if environment.find(stems, words::PASSWORD_FILE).is_some() {
                return Err("its password is in a file; write its resource by hand".into());
            } else if let Some(source) = &environment.gap {
                return Err(format!("its password may be in {source}, which could not be used"));
            }
        }
        Ok(())
    }
}

/// The stems under which the rest of a connection's settings may be. A product's own count if they name no other host.
pub fn stems_for(stem: &str, product: Option<&Product>, environment: &Environment) -> Vec<String> {
    let mut stems = words::with_shorter(stem);
    let of_product = product.into_iter().flat_map(|product| product.stems).map(|stem| [stem.to_string()]);
    let is_free = |stem: &[String; 1]| environment.find(stem, &[words::HOST, words::URL].concat()).is_none();
    stems.extend(of_product.filter(is_free).flatten());
    stems
}

/// The value of a variable that may be absent, but must be known if it is there.
pub fn needed(variable: Option<&Variable>) -> Result<Value, String> {
    variable.map_or(Ok(Value::default()), |variable| variable.needed().map_err(|unknown| unknown.why))
}

fn write<'a>(part: &'a Part, keys: &mut BTreeMap<String, &'a Key>) -> String {
    match part {
        Part::Plain(text) => text.replace('$', "$$"),
        Part::Key(key) => {
            let mut name = key.variable.replace(|c: char| !c.is_ascii_alphanumeric() && !"_.-".contains(c), "_");
            while keys.get(&name).is_some_and(|other| *other != key) {
                name.push('_');
            }
            let text = format!("${{{name}}}");
            keys.insert(name, key);
            text
        }
    }
}

fn reference(name: &str, key: &Key) -> Json {
    let field = match key.source.kind {
        SourceKind::Secret => "secretKeyRef",
        SourceKind::ConfigMap => "configMapKeyRef",
    };
    json!({"name": name, "valueFrom": {field: {"name": key.source.name, "key": key.key}}})
}
