//! Gathers what `towline import` prints.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::{
    notes::Notes,
    qorus::{self, Imported, QorusSettings},
    text,
};
use crate::{
    api::{Id, Reason},
    endpoint::Variables,
    net::Network,
    ping::Target,
    qorus::{VARIABLES, nearest_scheme},
};

/// How many names a note lists.
const MOST_NAMED: usize = 20;

/// A file that cannot be read, or a clash of names, fails it all, so that half an import is never applied by mistake.
pub fn import(
    arguments: &[String],
    settings: &QorusSettings,
    lookup: &impl Fn(&str) -> Option<String>,
    network: &Network,
    notes: &mut Notes,
) -> Result<Vec<Imported>> {
    let (mut found, mut errors, mut passed_over) = (Vec::new(), Vec::new(), Vec::new());
    for file in arguments.iter().flat_map(|argument| text::read_all(argument)) {
        let before = (found.len(), notes.lines.len());
        match file.and_then(|file| Ok((qorus::read(&file, settings, &mut found, notes)?.len(), file))) {
            Err(error) => errors.push(format!("{error:#}")),
            Ok((0, _)) if found.len() > before.0 => {}
            Ok(_) if notes.lines.len() > before.1 => {}
            Ok((_, file)) if found.len() > before.0 => {
                notes.warn(&file.name, "a document that is not of `type: connection` is left out");
            }
            Ok((_, file)) if file.was_named => notes.warn(&file.name, "it holds no connection of Qorus's"),
            Ok((_, file)) => passed_over.push(file.name),
        }
    }
    if !passed_over.is_empty() {
        notes.lines.push(format!("note: these files hold no connection of Qorus's: {}", listed(&passed_over)));
    }

    let mut all = Vec::new();
    for found in found {
        all.extend(found.convert(lookup, notes).filter(|imported| try_out(imported, network, notes)));
    }
    errors.extend(clashes(&all));
    if !errors.is_empty() {
        notes.lines.extend(errors);
        bail!("nothing was imported");
    } else if all.is_empty() {
        bail!("nothing was imported: it takes .qconn, .qconn.yaml, and a reply of GET /api/latest/remote?action=all");
    }
    notes.lines.extend(cautions(&all).chain(variables(&all)));
    Ok(all)
}

/// Reads it as the operator will, and says whether it may be written.
fn try_out(imported: &Imported, network: &Network, notes: &mut Notes) -> bool {
    let (Imported { place, converted }, sources) = (imported, imported.sources());
    let spec = converted.spec.common();
    let address = Variables::gather(spec, &sources).and_then(|variables| variables.address("url", &spec.url));
    // A URL that cannot be read may have a password anywhere.
    if let Some(error) = address.err().filter(|error| error.reason != Reason::MissingVariable) {
        notes.skip(place, &error.to_string());
        return false;
    }
    if let Some(scheme) = &converted.foreign_scheme {
        let hint = nearest_scheme(scheme).map(|meant| format!(" (did you mean {meant}?)")).unwrap_or_default();
        let cure = "it is Unknown until spec.delegate or --connection-modules names a service to ping it";
        notes.warn(place, &format!("the scheme or driver \"{}\" is unknown{hint}; {cure}", scheme.escape_debug()));
    } else if let Err(error) =
        Target::prepare(&Id::new(converted.kind, "", &converted.name), &converted.spec, &sources, network, None)
        && error.reason != Reason::MissingVariable
    {
        notes.warn(place, &format!("it cannot be pinged as it is: {error}"));
    }
    true
}

fn clashes(all: &[Imported]) -> Vec<String> {
    let mut taken = BTreeMap::new();
    let clash = |Imported { place, converted }: &Imported| {
        let (kind, name) = (converted.kind, &converted.name);
        let other = taken.insert((kind, name.clone()), place.clone())?;
        Some(format!("{place}: this and {other} would both be {}/{name}; rename one", kind.singular()))
    };
    all.iter().filter_map(clash).collect()
}

/// Each is said once, with the names that it is about.
fn cautions(all: &[Imported]) -> impl Iterator<Item = String> {
    let mut names = BTreeMap::<_, Vec<_>>::new();
    for Imported { converted, .. } in all {
        converted.cautions.iter().for_each(|caution| names.entry(*caution).or_default().push(converted.name.clone()));
    }
    names.into_iter().map(|(caution, names)| format!("warning: {caution} ({})", listed(&names)))
}

/// Their objects are not printed: applying empty values would replace the ones that the user has filled in.
fn variables(all: &[Imported]) -> impl Iterator<Item = String> {
    let mut used = BTreeMap::<_, bool>::new();
    for (name, is_credential) in all.iter().flat_map(|imported| &imported.converted.variables) {
        *used.entry(name).or_default() |= is_credential;
    }
    [("configmap", false), ("secret generic", true)].into_iter().filter_map(move |(kind, secret)| {
        let names = used.iter().filter(|(_, is_credential)| **is_credential == secret);
        let flags: String = names.map(|(name, _)| format!(" --from-literal={name}=\"${name}\"")).collect();
        (!flags.is_empty()).then(|| format!("note: variables need values: kubectl create {kind} {VARIABLES}{flags}"))
    })
}

fn listed(names: &[String]) -> String {
    let more = names.len().saturating_sub(MOST_NAMED);
    let shown = names[..names.len() - more].join(", ");
    if more == 0 { shown } else { format!("{shown} and {more} more") }
}
