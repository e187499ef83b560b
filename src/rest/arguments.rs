//! A request's arguments, which Qorus takes from the query and the body alike. Pure.

use http::StatusCode;
use serde_json::{Map, Value};

use super::{
    error::{Error, Result},
    record::FIELDS,
    routes::{Route, SETTINGS},
};
use crate::{api::nearest, qorus};

#[derive(Default)]
pub struct Arguments {
    values: Map<String, Value>,
    /// The names that came from a query or a form, where an unescaped `&` in a password makes one.
    from_pairs: Vec<String>,
}

impl Arguments {
    pub fn parse(query: &str, content_type: &str, body: &[u8]) -> Result<Arguments> {
        let mut arguments = Arguments::default();
        arguments.add_pairs(query, &['&', ';'])?;
        let body = std::str::from_utf8(body).map_err(|_| Error::bad("the body must be UTF-8"))?;
        let body = body.trim_start_matches('\u{feff}').trim();
        let media = content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
        // `curl -d` calls JSON a form.
        if body.starts_with(['{', '[']) || (media.ends_with("json") && !body.is_empty()) {
            let at = |error: serde_json::Error| format!("line {}, column {}", error.line(), error.column());
            match serde_json::from_str(body).map_err(|e| Error::bad(format!("the body is not JSON at {}", at(e))))? {
                Value::Object(fields) => fields.into_iter().try_for_each(|(name, value)| arguments.add(name, value))?,
                _ => return Err(Error::bad("the body must be a JSON object")),
            }
        } else if media == "application/x-www-form-urlencoded" {
            arguments.add_pairs(body, &['&'])?;
        } else if !body.is_empty() {
            let desc = "the body must be application/json or application/x-www-form-urlencoded";
            return Err(Error::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "ARGUMENT-ERROR", desc));
        }
        Ok(arguments)
    }

    fn add_pairs(&mut self, text: &str, separators: &[char]) -> Result<()> {
        let decode = |text: &str| {
            let bytes: Vec<_> = percent_encoding::percent_decode_str(&text.replace('+', " ")).collect();
            String::from_utf8(bytes).map_err(|_| Error::bad("an argument is not UTF-8; write a literal % as %25"))
        };
        for pair in text.split(separators).filter(|pair| !pair.is_empty()) {
            let (name, value) = match pair.split_once('=') {
                Some((name, value)) => (decode(name)?, decode(value)?.into()),
                None => (decode(pair)?, Value::Bool(true)),
            };
            self.from_pairs.push(name.clone());
            self.add(name, value)?;
        }
        Ok(())
    }

    fn add(&mut self, name: String, value: Value) -> Result<()> {
        match self.values.get(&name) {
            _ if value.is_null() => {}
            Some(other) if *other != value => return Err(Error::bad("an argument has two values; give it once")),
            _ => drop(self.values.insert(name, value)),
        }
        Ok(())
    }

    /// Refuses an argument that the route does not take: with `namespace` misspelt, it would act elsewhere.
    /// A connection's JSON may have more keys, as a record has. Returns a warning for each that is no record's.
    pub fn check(&self, route: &Route) -> Result<Vec<String>> {
        let known = || route.arguments.iter().copied().chain(["namespace", "action"]);
        let mut warnings = Vec::new();
        for (name, value) in self.values.iter().filter(|(name, _)| known().all(|known| known != *name)) {
            let is_extra = route.arguments == SETTINGS && !self.from_pairs.contains(name);
            let is_plain = name.len() <= 64 && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_".contains(c));
            match nearest(name, known()).or((name == "description").then_some("desc")) {
                // A record that comes back has `monitor: true`.
                _ if is_extra && name == "monitor" && *value != true => {
                    warnings.push("monitor cannot be set here, and is left out; set spec.monitor with kubectl".into());
                }
                _ if is_extra && FIELDS.contains(&name.as_str()) => {}
                Some(meant) if known().any(|known| known == meant) => {
                    return Err(Error::bad(format!("an argument is unknown; did you mean {meant}?")));
                }
                _ if is_extra && is_plain => warnings.push(format!("the key {name} is unknown, and is left out")),
                _ => {
                    let known = known().collect::<Vec<_>>().join(", ");
                    return Err(Error::bad(format!("an argument is unknown; this takes {known}")));
                }
            }
        }
        Ok(warnings)
    }

    pub fn text(&self, name: &str) -> Result<Option<&str>> {
        let text = self.values.get(name).map(|value| value.as_str().ok_or(()));
        text.transpose().map_err(|()| Error::bad(format!("{name} must be text")))
    }

    /// A name with no value is true.
    pub fn switch(&self, name: &str) -> Result<Option<bool>> {
        let read = |value: &Value| match value {
            Value::String(text) if text.is_empty() => Some(true),
            Value::String(text) => qorus::boolean(text),
            other => qorus::boolean(&other.to_string()),
        };
        let switch = self.values.get(name).map(|value| read(value).ok_or(()));
        switch.transpose().map_err(|()| Error::bad(format!("{name} must be true or false")))
    }

    /// Those that describe a connection, as an object.
    pub fn settings(&self) -> Value {
        let settings = self.values.iter().filter(|(name, _)| SETTINGS.contains(&name.as_str()));
        Value::Object(settings.map(|(name, value)| (name.clone(), value.clone())).collect())
    }
}
