//! Reads the URLs and files that a command is given into resources, as a cluster would hold them.
//!
//! ```text
//! bytes -> text -+-> yaml -+-> manifest -> Inputs    check, watch
//!                `---------+-> qorus ----> Inputs, or import
//! ```

mod cost;
mod import;
mod manifest;
mod notes;
mod position;
mod qorus;
mod text;
mod yaml;

use std::{collections::BTreeMap, os::unix::ffi::OsStringExt, sync::Arc};

use anyhow::{Result, anyhow, bail};
pub use import::import;
pub use notes::Notes;
use qorus::Imported;
pub use qorus::QorusSettings;
use serde_json::json;

use crate::{
    api::{Id, Kind, Spec},
    endpoint::{Data, Secret, Source, Sources, SpecError, Variables},
    net::Network,
    ping::{self, Target},
    qorus::VARIABLES,
};

pub struct Resource {
    /// The namespace is empty unless the manifest has one.
    pub id: Id,
    pub spec: Spec,
    origin: Origin,
}

enum Origin {
    /// The position of a URL among the arguments. A URL is never echoed.
    Argument(usize),
    Document(position::Document),
    /// A connection of Qorus's, with its file, line and name, and the Secret that was made for it.
    Qorus(String, Sources),
}

#[derive(Default)]
pub struct Inputs {
    pub resources: Vec<Resource>,
    /// The Secrets and ConfigMaps, each by namespace.
    sources: BTreeMap<Source, BTreeMap<String, Data>>,
    environment: Data,
}

impl Inputs {
    /// Each argument is a URL, a file, a folder of files, or `-` for standard input. As in Qorus, one of its
    /// connections that cannot be used is skipped with a note, and the others are read.
    pub fn read(
        arguments: &[String],
        settings: &QorusSettings,
        network: &Network,
        notes: &mut Notes,
    ) -> Result<Inputs> {
        let variable = |(name, value): (std::ffi::OsString, std::ffi::OsString)| {
            Some((name.into_string().ok()?, Secret::new(value.into_vec())))
        };
        let environment = Arc::new(std::env::vars_os().filter_map(variable).collect());
        let (mut inputs, mut found) = (Inputs { environment, ..Inputs::default() }, Vec::new());
        for (i, argument) in arguments.iter().enumerate() {
            if text::is_url(argument) {
                inputs.add_url(i + 1, argument)?;
                continue;
            }
            for file in text::read_all(argument) {
                let (file, before) = (Arc::new(file?), (inputs.resources.len() + found.len(), notes.lines.len()));
                let mut has_source = false;
                for (index, value) in qorus::read(&file, settings, &mut found, notes)? {
                    let document = position::Document { file: file.clone(), index, prefix: String::new() };
                    has_source |= manifest::read(value, &document, &mut inputs, notes)?;
                }
                let gave_nothing = !has_source && before == (inputs.resources.len() + found.len(), notes.lines.len());
                if gave_nothing && file.was_named && arguments.len() > 1 {
                    notes.warn(&file.name, "it holds no connection, Secret or ConfigMap");
                }
            }
        }
        let values = if found.is_empty() { BTreeMap::new() } else { inputs.all_variables() };
        let lookup = |name: &str| String::from_utf8(values.get(name)?.bytes().to_vec()).ok();
        for found in found {
            let imported = found.convert(&lookup, notes);
            imported.into_iter().for_each(|imported| inputs.add_imported(imported, network, notes));
        }
        match inputs.resources.is_empty() {
            true if notes.skipped > 0 => bail!("no connection is left to ping"),
            true => bail!("the files hold no Connection or Datasource of towline.dev/v1, and no connection of Qorus's"),
            false => Ok(inputs),
        }
    }

    fn add_url(&mut self, position: usize, url: &str) -> Result<()> {
        let origin = Origin::Argument(position);
        let read = |kind| Spec::read(kind, json!({"url": url})).map_err(SpecError::from);
        let spec = read(Kind::Connection).and_then(|spec| {
            let address = Variables::gather(spec.common(), &self.sources_for("", &spec))?.address("spec.url", url)?;
            read(ping::kind_of(&address.clone().with_usual_scheme().unwrap_or(address)))
        });
        let spec = spec.map_err(|error| origin.locate(&error))?;
        self.resources.push(Resource { id: Id::new(spec.kind(), "", ""), spec, origin });
        Ok(())
    }

    fn add_imported(&mut self, imported: Imported, network: &Network, notes: &mut Notes) {
        let sources = imported.sources();
        let Imported { place, converted } = imported;
        let id = Id::new(converted.kind, "", &converted.name);
        let problem = match converted.variables.keys().next() {
            _ if !converted.spec.common().enabled => None,
            Some(name) => Some(format!("the variable {name} is not set; export it, or give a ConfigMap that has it")),
            None if converted.masked => Some("it cannot log in without that credential".into()),
            None => Target::prepare(&id, &converted.spec, &sources, network, None).err().map(|error| error.to_string()),
        };
        match problem {
            Some(problem) => notes.skip(&place, &problem),
            None => self.resources.push(Resource { id, spec: converted.spec, origin: Origin::Qorus(place, sources) }),
        }
    }

    /// A file of Qorus's names no object, so any will do, but the one that `import` names comes first.
    fn all_variables(&self) -> BTreeMap<String, Secret> {
        let (named, others): (Vec<_>, Vec<_>) = self.sources.iter().partition(|(source, _)| source.name == VARIABLES);
        let objects = others.into_iter().chain(named).flat_map(|(_, by_namespace)| by_namespace.values());
        [&self.environment].into_iter().chain(objects).flat_map(|data| data.as_ref().clone()).collect()
    }

    /// An object with no namespace goes wherever it is applied, so it may meet one that has any.
    fn sources_for(&self, namespace: &str, spec: &Spec) -> Sources {
        let find = |source| {
            let all = self.sources.get(&source)?;
            let other = || if namespace.is_empty() { all.values().next_back() } else { all.get("") };
            Some((source, all.get(namespace).or_else(other)?.clone()))
        };
        let objects = Source::all_of(spec).into_iter().filter_map(find).collect();
        Sources { objects, environment: Some(self.environment.clone()) }
    }

    /// An error names the file and the line, unless the resource is disabled: finding a line reads the file again.
    pub fn prepare(&self, resource: &Resource, network: &Network) -> Result<Target> {
        let Resource { id, spec, origin } = resource;
        let sources = match origin {
            Origin::Qorus(_, sources) => sources.clone(),
            Origin::Argument(_) | Origin::Document(_) => self.sources_for(&id.namespace, spec),
        };
        Target::prepare(id, spec, &sources, network, None)
            .map_err(|error| if spec.common().enabled { origin.locate(&error) } else { anyhow!("{error}") })
    }
}

impl Origin {
    fn locate(&self, error: &SpecError) -> anyhow::Error {
        match self {
            Origin::Argument(position) => anyhow!("the URL in argument {position}: {}", error.error.problem),
            Origin::Document(document) => document.error(&error.error),
            Origin::Qorus(place, _) => anyhow!("{place}: {error}"),
        }
    }
}
