//! Takes the connections of Qorus's files as far as resources, and keeps what must be said of each.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use anyhow::{Result, anyhow};
use serde_json::Value;

use super::{Notes, manifest, text::File, yaml};
use crate::{
    endpoint::{Source, SourceKind, Sources},
    qorus::{self, Converted, Entry, document, qconn},
};

/// What a file of Qorus's cannot say of itself.
#[derive(Default)]
pub struct QorusSettings {
    /// The names that `%ifdef` finds defined.
    pub defines: BTreeSet<String>,
    /// Whether `http` and `https` URLs are remote instances.
    pub remote: bool,
}

/// A connection as it was read.
pub(super) struct Found {
    /// Its file, line and name.
    place: String,
    entry: Entry,
}

/// Adds the file's connections to `found`. Returns its other documents, each with its place among them all.
pub(super) fn read(
    file: &File,
    settings: &QorusSettings,
    found: &mut Vec<Found>,
    notes: &mut Notes,
) -> Result<Vec<(usize, Value)>> {
    let is_qconn = file.has_ending(".qconn") || qconn::is_likely(&file.text);
    let expected = is_qconn || file.has_ending(".qconn.yaml") || file.has_ending(".qconn.yml");
    let (mut entries, mut others) = (Vec::new(), Vec::new());
    if is_qconn {
        let parsed = qconn::parse(&file.text, &settings.defines).map_err(|error| {
            anyhow!("{}:{}:{}: {}{}", file.name, error.line, error.column, error.problem, file.debris(error.line))
        })?;
        parsed.warnings.iter().for_each(|(line, warning)| notes.warn(&format!("{}:{line}", file.name), warning));
        entries = parsed.entries;
    } else {
        let documents = yaml::documents(file)?;
        let is_theirs: Vec<_> = documents.iter().map(|value| document::read(value, expected).is_some()).collect();
        let written = if is_theirs.contains(&true) { yaml::as_written(file, &documents)? } else { None };
        for (i, value) in documents.into_iter().enumerate() {
            match written.as_ref().map_or(Some(&value), |written| written.get(i)).filter(|_| is_theirs[i]) {
                Some(value) => entries.extend(document::read(value, expected).into_iter().flatten()),
                None if value.is_null() => {}
                None => others.push((i, value)),
            }
        }
    }
    if expected && (entries.is_empty() || !others.is_empty()) {
        let what = if others.is_empty() {
            "it holds no connection"
        } else {
            "a document that is not of `type: connection` is left out"
        };
        notes.warn(&file.name, what);
    }
    let is_alone = entries.len() == 1;
    for (i, mut entry) in entries.into_iter().enumerate() {
        let line = entry.line.map(|line| format!(":{line}")).unwrap_or_default();
        let name = match entry.name.as_str() {
            "" if is_alone => String::new(),
            "" => format!(": connection {}", i + 1),
            name => format!(": {name}"),
        };
        entry.record.iter_mut().filter(|_| settings.remote).for_each(qorus::Record::assume_remote);
        found.push(Found { place: format!("{}{line}{name}", file.name), entry });
    }
    Ok(others)
}

/// A connection as a resource.
pub struct Imported {
    pub(super) place: String,
    pub converted: Converted,
}

impl Found {
    /// Puts in the variables that `lookup` knows.
    pub(super) fn convert(self, lookup: &impl Fn(&str) -> Option<String>, notes: &mut Notes) -> Option<Imported> {
        let Found { place, entry } = self;
        let mut record = entry.record.inspect_err(|problem| notes.skip(&place, problem)).ok()?;
        record.refer_to_system_properties();
        record.expand(lookup);
        let converted = qorus::import(&record);
        let warnings = converted.as_ref().map_or(record.warnings(), |converted| &converted.warnings);
        warnings.iter().for_each(|warning| notes.warn(&place, warning));
        let converted = converted.inspect_err(|problem| notes.skip(&place, problem)).ok()?;
        Some(Imported { place, converted })
    }
}

impl Imported {
    /// Its own Secret, and no environment: `$PASSWORD` there is not a password that Qorus has masked.
    pub(super) fn sources(&self) -> Sources {
        let object = |secret: &Value| {
            let source = Source::new(SourceKind::Secret, secret["metadata"]["name"].as_str()?);
            Some((source, Arc::new(manifest::data(secret, "data", "stringData").ok()?)))
        };
        let objects: BTreeMap<_, _> = self.converted.secret.iter().filter_map(object).collect();
        Sources { objects, environment: None }
    }
}
