//! Writes values into a spec, and moves those that are credentials to its Secret.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use super::{
    MASKED,
    text::{Part, Text},
};

/// Whether an option or parameter of this name is likely to hold a credential.
pub fn is_credential(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    let is_about_one =
        ["file", "path", "url", "type", "passthru", "passive", "store"].iter().any(|word| name.ends_with(word));
    let words =
        ["pass", "pwd", "secret", "token", "key", "credential", "cookie", "authorization", "signature", "odbc_connect"];
    ["sig", "auth", "pw", "pin", "client_id"].contains(&name.as_str())
        || (!is_about_one && words.iter().any(|word| name.contains(word)))
}

/// Whether a variable's name ends as `API_TOKEN` does.
pub fn names_credential(variable: &str) -> bool {
    variable.rsplit('_').next().is_some_and(is_credential)
}

/// Whether a value has a credential inside it, as a URL or a connection string can.
pub fn holds_credential(value: &str) -> bool {
    let names = value.split_inclusive(['=', ':']).filter(|part| part.ends_with(['=', ':']));
    let mut names = names.filter_map(|part| part.trim_end_matches(['=', ':', '"', ' ']).rsplit(ends_a_name).next());
    value.rsplit_once('@').is_some_and(|(login, _)| login.contains([':', '/'])) || names.any(is_credential)
}

fn ends_a_name(c: char) -> bool {
    !c.is_ascii_alphanumeric() && !"_-.".contains(c)
}

pub const LOOKALIKE: &str = "a credential has a no-break space or a separate accent, which is kept as it is";

/// Both look like other text, and come of copying from a web page or from a Mac.
pub fn has_lookalike(value: &str) -> bool {
    value.contains(|c| matches!(c, '\u{a0}' | '\u{300}'..='\u{36f}'))
}

/// A header of any other name may be some vendor's key.
pub fn is_public_header(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    ["accept", "content-", "user-agent", "cache-control", "soapaction"].iter().any(|start| name.starts_with(start))
}

/// A spec takes 64, and a bound keeps the search for a free name short.
const MOST_KEYS: usize = 64;

pub struct Writer {
    /// The record's own variables, whose names the Secret's keys must avoid.
    taken: BTreeSet<String>,
    /// The values of those of them that go in the Secret.
    values: BTreeMap<String, String>,
    /// A key with no value is one that the user must add.
    pub keys: BTreeMap<String, Option<String>>,
    /// The variables that were written, and whether each is used as a credential.
    pub variables: BTreeMap<String, bool>,
    backslash: Option<String>,
}

impl Writer {
    pub fn new<'a>(variables: impl Iterator<Item = &'a str>, values: BTreeMap<String, String>) -> Writer {
        let taken = variables.map(str::to_owned).collect();
        Writer { taken, values, keys: BTreeMap::new(), variables: BTreeMap::new(), backslash: None }
    }

    /// As a spec's string, in the open.
    pub fn open(&mut self, text: &Text) -> String {
        let mut written = String::new();
        for part in text.parts() {
            match part {
                Part::Literal(run) => written += &run.replace('$', "$$"),
                Part::Variable { name, .. } => written += &self.variable(name, names_credential(name)),
            }
        }
        if !written.contains("\\$") {
            return written;
        }
        // In a spec `\$` is an escape, so a backslash in that place can only come from a variable.
        let name = self.backslash.take().unwrap_or_else(|| self.free_name("BACKSLASH"));
        written.replace("\\$", &format!("${{{}}}$", self.backslash.insert(name)))
    }

    /// As a spec's string that holds only variables. The Secret's keys are named after `name`.
    pub fn hidden(&mut self, name: &str, text: &Text) -> Result<String, String> {
        let is_mixed = text.parts().nth(1).is_some();
        let mut written = String::new();
        for part in text.parts() {
            written += &match part {
                Part::Literal(_) if self.keys.len() >= MOST_KEYS => return Err("has more than 64 credentials".into()),
                Part::Literal(run) => {
                    let key = self.free_name(name);
                    self.keys.insert(key.clone(), Some(run.into_owned()).filter(|run| run != MASKED));
                    format!("${{{key}}}")
                }
                // In `pa$sword`, the variable's name is half of the password.
                Part::Variable { name: variable, braced: false }
                    if is_mixed && !is_conventional(variable) && !self.values.contains_key(variable) =>
                {
                    return Err(format!(
                        "a $ inside {name} starts a variable; for a literal one write \\$ inside double quotes, and \
                         for a variable write ${{NAME}}"
                    ));
                }
                Part::Variable { name, .. } => self.variable(name, true),
            };
        }
        Ok(written)
    }

    /// Hidden if its name or its content suggests a credential.
    pub fn guarded(&mut self, name: &str, text: &Text) -> Result<String, String> {
        match is_credential(name) || holds_credential(&text.shape()) {
            true => self.hidden(name, text),
            false => Ok(self.open(text)),
        }
    }

    /// Hides the value of each `name=value` that is a credential. A value ends at `separator`.
    pub fn parameters(&mut self, text: &Text, separator: char) -> Result<String, String> {
        let shape = text.shape();
        let (mut written, mut done, mut searched) = (String::new(), 0, 0);
        while let Some(equals) = shape[searched..].find('=').map(|at| searched + at) {
            let name = shape[searched..equals].rsplit(ends_a_name).next().unwrap_or_default();
            searched = equals + 1;
            if is_credential(name) {
                let rest = &shape[searched..];
                // ODBC and JDBC put a value in braces so that it can hold a `;`.
                let braced = if rest.starts_with('{') { rest.find("};").map_or(rest.len(), |at| at + 1) } else { 0 };
                let end = rest[braced..].find(separator).map_or(shape.len(), |at| searched + braced + at);
                written += &self.open(&text.slice(done..searched));
                written += &self.hidden(name, &text.slice(searched..end))?;
                (done, searched) = (end, end);
            }
        }
        Ok(written + &self.open(&text.from(done)))
    }

    /// For a vendor's form, such as a JDBC URL. Its values end at `&` in a query and at `;` elsewhere, and the other of
    /// the two can be part of a password.
    pub fn vendor_parameters(&mut self, text: &Text) -> Result<String, String> {
        let is_query = text.shape().split('=').next().is_some_and(|head| head.contains('?'));
        self.parameters(text, if is_query { '&' } else { ';' })
    }

    /// The spec's `env`.
    pub fn env(&self, secret: &str) -> Vec<Value> {
        let key = |key| json!({"name": key, "valueFrom": {"secretKeyRef": {"name": secret, "key": key}}});
        self.keys
            .keys()
            .map(key)
            .chain(self.backslash.iter().map(|name| json!({"name": name, "value": "\\"})))
            .collect()
    }

    fn variable(&mut self, name: &str, is_credential: bool) -> String {
        match self.values.get(name) {
            Some(value) => drop(self.keys.entry(name.to_owned()).or_insert_with(|| Some(value.clone()))),
            None => *self.variables.entry(name.to_owned()).or_default() |= is_credential,
        }
        format!("${{{name}}}")
    }

    fn free_name(&mut self, name: &str) -> String {
        let plain = |c: char| if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { '_' };
        let stem: String = name.chars().take(128).map(plain).collect();
        let mut free = stem.clone();
        for number in 2.. {
            if self.taken.insert(free.clone()) {
                break;
            }
            free = format!("{stem}_{number}");
        }
        free
    }
}

fn is_conventional(variable: &str) -> bool {
    variable.starts_with(|c: char| c.is_ascii_uppercase()) && !variable.contains(|c: char| c.is_ascii_lowercase())
}
