//! The Secrets and ConfigMaps that a spec reads.

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt,
    sync::Arc,
};

use super::{Secret, SpecError};
use crate::api::{CommonSpec, EnvFrom, EnvVarSource, KeyRef, Reason, SourceRef, Spec};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum SourceKind {
    Secret,
    ConfigMap,
}

/// A Secret or ConfigMap in the resource's namespace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Source {
    pub kind: SourceKind,
    pub name: String,
}

/// One key of a Secret in the resource's namespace.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SecretKey {
    pub secret: String,
    pub key: String,
}

impl Source {
    pub fn new(kind: SourceKind, name: &str) -> Source {
        Source { kind, name: name.to_owned() }
    }

    /// Nothing for a ConfigMap.
    pub fn secret_key(&self, key: &str) -> Option<SecretKey> {
        (self.kind == SourceKind::Secret).then(|| SecretKey { secret: self.name.clone(), key: key.to_owned() })
    }

    /// Every object that the spec names.
    pub fn all_of(spec: &Spec) -> BTreeSet<Source> {
        Source::of_variables(spec.common()).into_iter().chain(Source::of_files(spec)).collect()
    }

    /// Those that its certificates and its WSDL come from.
    pub fn of_files(spec: &Spec) -> impl Iterator<Item = Source> {
        let wsdl = spec.connection().and_then(|spec| spec.web.soap.as_ref()?.wsdl_config_map.as_ref());
        let wsdl = wsdl.map(|wsdl| Source::new(SourceKind::ConfigMap, &wsdl.name));
        let common = spec.common();
        let tls = std::iter::once(&common.tls).chain(common.error_rate.as_ref().map(|error_rate| &error_rate.tls));
        let names = tls.map(|tls| &tls.secret_ref.name).filter(|name| !name.is_empty());
        names.map(|name| Source::new(SourceKind::Secret, name)).chain(wsdl)
    }

    /// Those that its variables come from.
    pub fn of_variables(spec: &CommonSpec) -> BTreeSet<Source> {
        let keys = spec.env.iter().filter_map(|var| Source::of_key(var.value_from.as_ref()?)).map(|(source, _)| source);
        keys.chain(spec.env_from.iter().filter_map(Source::of_whole).map(|(source, _)| source)).collect()
    }

    pub(super) fn of_key(from: &EnvVarSource) -> Option<(Source, &KeyRef)> {
        let (kind, key) = one_of(&from.secret_key_ref, &from.config_map_key_ref)?;
        Some((Source::new(kind, &key.name), key))
    }

    pub(super) fn of_whole(from: &EnvFrom) -> Option<(Source, &SourceRef)> {
        let (kind, whole) = one_of(&from.secret_ref, &from.config_map_ref)?;
        Some((Source::new(kind, &whole.name), whole))
    }
}

fn one_of<'a, T>(secret: &'a Option<T>, config_map: &'a Option<T>) -> Option<(SourceKind, &'a T)> {
    match (secret, config_map) {
        (Some(secret), None) => Some((SourceKind::Secret, secret)),
        (None, Some(config_map)) => Some((SourceKind::ConfigMap, config_map)),
        _ => None,
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} \"{}\"", self.kind, self.name.escape_debug())
    }
}

pub type Data = Arc<BTreeMap<String, Secret>>;

/// The data of those objects that exist.
#[derive(Clone, Default, PartialEq)]
pub struct Sources {
    pub objects: BTreeMap<Source, Data>,
    /// What a command falls back on: the user's own environment. The operator has none.
    pub environment: Option<Data>,
}

impl Sources {
    pub fn require(&self, field: &str, source: &Source) -> Result<&Data, SpecError> {
        self.objects.get(source).ok_or_else(|| self.missing(field, source))
    }

    pub(super) fn missing(&self, field: &str, source: &Source) -> SpecError {
        let problem = match self.environment {
            None => format!("{source} was not found in this namespace; create it, and pings begin by themselves"),
            Some(_) => format!("{source} is in none of the files given; add its manifest"),
        };
        SpecError::new(Reason::MissingVariable, field, problem)
    }
}
