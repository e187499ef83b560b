//! From a record to a resource, and the Secret that holds its credentials.

mod cautions;
mod endpoint;
mod settings;
mod tags;

use std::collections::BTreeMap;

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Map, Value, json};

use super::{
    Category, MASKED, NAME, Record, TAGS,
    credentials::{LOOKALIKE, Writer, has_lookalike},
    options::MAPPINGS,
    resource_name,
    text::Text,
    url::Rewriter,
};
use crate::api::{Kind, Spec, names};

/// The ConfigMap that a file's variables are read from. A Secret of the same name holds those that are credentials.
pub const VARIABLES: &str = "qorus-env";

pub struct Converted {
    pub kind: Kind,
    pub name: String,
    /// A whole manifest, with no namespace.
    pub resource: Value,
    pub spec: Spec,
    pub secret: Option<Value>,
    /// What could not be carried over, or was a guess.
    pub warnings: Vec<String>,
    /// Where towline is stricter than Qorus.
    pub cautions: Vec<&'static str>,
    /// Whether a credential was `<masked>`, so that its key is missing from the Secret.
    pub masked: bool,
    /// The variables that it still has, and whether each is used as a credential.
    pub variables: BTreeMap<String, bool>,
    /// A scheme or driver that only a connection module could ping.
    pub foreign_scheme: Option<String>,
}

struct Conversion {
    is_import: bool,
    category: Category,
    /// Empty if a variable hides it.
    scheme: String,
    foreign: bool,
    /// Whether a `db://` URL names only its database.
    has_no_host: bool,
    /// What a mapping's `needs` is looked up in.
    blocks: Vec<&'static str>,
    /// The options in the braces of a `db://` URL.
    in_url: BTreeMap<String, Text>,
    spec: Value,
    writer: Writer,
    warnings: Vec<String>,
}

/// For a request, which a bad option fails. No error or warning quotes a value.
pub fn convert(record: &Record) -> Result<Converted, String> {
    converted(record, false)
}

/// For a connection that Qorus has run: a bad option is left out, and Qorus's HTTP version is kept.
pub fn import(record: &Record) -> Result<Converted, String> {
    converted(record, true)
}

fn converted(record: &Record, is_import: bool) -> Result<Converted, String> {
    let name = resource_name(&record.name)?;
    let mut conversion = Conversion {
        is_import,
        category: Category::User,
        scheme: String::new(),
        foreign: false,
        has_no_host: false,
        blocks: Vec::new(),
        in_url: BTreeMap::new(),
        spec: json!({}),
        writer: Writer::new(record.variables(), record.values.clone()),
        warnings: record.warnings.clone(),
    };
    conversion.url(record)?;
    conversion.options(record)?;
    conversion.check_pool()?;
    let mut annotations = json!({NAME: record.name});
    if let Some(tags) = conversion.tags(&record.tags)? {
        annotations[TAGS] = tags.into();
    }
    let desc = conversion.for_people("desc", &record.desc)?;
    if !desc.is_empty() {
        conversion.spec["description"] = desc.into();
    }
    if record.disabled {
        conversion.spec["enabled"] = false.into();
    }
    conversion.finish(name, annotations)
}

fn refuse_code(option: &str, text: &Text) -> Result<(), String> {
    match text.trim().starts_with("%EVAL=") {
        true => Err(format!("{option} is Qore code (%EVAL=), which towline does not run; write its value")),
        false => Ok(()),
    }
}

impl Conversion {
    fn rewriter<'a>(&'a mut self, option: &'a str) -> Rewriter<'a> {
        Rewriter { writer: &mut self.writer, warnings: &mut self.warnings, option }
    }

    fn finish(mut self, name: String, annotations: Value) -> Result<Converted, String> {
        let (kind, cautions) = (self.category.kind(), self.cautions());
        let secret_name = format!("{name}-{}-credentials", kind.singular());
        let env = self.writer.env(&secret_name);
        if !env.is_empty() {
            self.spec["env"] = env.into();
        }
        let Writer { keys, variables, .. } = self.writer;
        if !variables.is_empty() {
            // Optional, so that a variable may be in either, and the status names the one that is in neither.
            let source = json!({"name": VARIABLES, "optional": true});
            let secret = variables.values().any(|is_credential| *is_credential).then(|| json!({"secretRef": source}));
            self.spec["envFrom"] = [json!({"configMapRef": source})].into_iter().chain(secret).collect();
        }
        let spec = Spec::read(kind, self.spec.clone()).map_err(|error| {
            let field = error.field.strip_prefix("spec.").unwrap_or_default();
            let option = MAPPINGS.iter().find(|mapping| mapping.field == field).map_or(field, |mapping| mapping.option);
            format!("{option}: {}", error.problem)
        })?;
        let mut data = Map::new();
        for (key, value) in &keys {
            match value {
                Some(value) => drop(data.insert(key.clone(), BASE64_STANDARD.encode(value).into())),
                None => self.warnings.push(format!(
                    "a credential is {MASKED}; save the reply with with_password=true, or add the key {key} to the \
                     Secret {secret_name}"
                )),
            }
        }
        if keys.values().flatten().any(|value| has_lookalike(value)) {
            self.warnings.push(LOOKALIKE.into());
        }
        if keys.values().flatten().map(String::len).sum::<usize>() > 1 << 20 {
            return Err("the credentials are larger than the 1 MiB that a Secret holds".into());
        }
        let metadata = json!({"name": name, "annotations": annotations});
        let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": secret_name}, "type": "Opaque", "data": data});
        Ok(Converted {
            masked: keys.values().any(Option::is_none),
            foreign_scheme: (self.foreign && self.spec.get("delegate").is_none()).then_some(self.scheme),
            resource: json!({"apiVersion": names::API_VERSION, "kind": kind, "metadata": metadata, "spec": self.spec}),
            secret: (!keys.is_empty()).then_some(secret),
            warnings: self.warnings,
            kind,
            name,
            spec,
            cautions,
            variables,
        })
    }
}
