//! From a spec and its variables to an endpoint. Pure: nothing here does I/O.
//!
//! ```text
//! spec + Secrets, ConfigMaps -> Variables -> Template -> Address (any grammar or form) -> Endpoint
//!                                   `-> Redactor: every value that must not be shown
//! ```

mod address;
mod aliases;
mod db_url;
mod drivers;
mod error;
mod forms;
mod grammar;
mod jdbc;
mod list;
mod redact;
mod sources;
mod template;
mod text;
mod url;
mod variables;
pub mod written;

pub use address::{Address, Host, HostPort, UNIX_SOCKET};
pub use error::SpecError;
pub use redact::{Redactor, Secret};
pub use sources::{Data, SecretKey, Source, SourceKind, Sources};
pub use variables::Variables;

use crate::api::{CommonSpec, Reason, TlsOptions};

/// The common fields of a spec, with variables put in.
pub struct Endpoint {
    pub address: Address,
    pub proxy: Option<Address>,
    pub tls: TlsMaterial,
}

#[derive(Default)]
pub struct TlsMaterial {
    /// PEM bundles, each with the field that it came from.
    pub authorities: Vec<(&'static str, Vec<u8>)>,
    /// A certificate chain and its key, as PEM.
    pub identity: Option<(Vec<u8>, Secret)>,
    pub server_name: Option<String>,
    pub skip_verify: bool,
}

impl Endpoint {
    /// `has_module` says whether the operator has a delegate for a scheme, which then keeps the name that it was given.
    pub fn resolve(
        spec: &CommonSpec,
        sources: &Sources,
        variables: &Variables,
        has_module: impl Fn(&str) -> bool,
    ) -> Result<Endpoint, SpecError> {
        let mut address = variables.address("spec.url", &spec.url)?;
        if !has_module(&address.scheme) && variables.is_blank("spec.delegate", &spec.delegate)? {
            address = address.with_usual_scheme().map_err(|problem| SpecError::invalid("spec.url", problem))?;
        }
        if !spec.username.is_empty() {
            address.user = Some(variables.text("spec.username", &spec.username)?);
        }
        if !spec.password.is_empty() {
            address.password = Some(variables.secret("spec.password", &spec.password)?);
        }
        variables.hide_credentials(&address);
        // A variable may be empty to say that there is no proxy here.
        let proxy = match variables.is_blank("spec.proxy", &spec.proxy)? {
            true => None,
            false => Some(variables.address("spec.proxy", &spec.proxy)?),
        };
        Ok(Endpoint { address, proxy, tls: TlsMaterial::resolve(&spec.tls, sources, variables)? })
    }
}

impl TlsMaterial {
    /// The keys that are read of its Secret.
    pub const KEYS: [&str; 3] = ["ca.crt", "tls.crt", "tls.key"];

    /// An error names a field of `spec.tls`.
    pub fn resolve(tls: &TlsOptions, sources: &Sources, variables: &Variables) -> Result<TlsMaterial, SpecError> {
        let server_name = variables.text("spec.tls.serverName", &tls.server_name)?;
        let mut material = TlsMaterial {
            server_name: Some(server_name.trim().to_owned()).filter(|name| !name.is_empty()),
            skip_verify: tls.insecure_skip_verify,
            ..TlsMaterial::default()
        };
        if !tls.ca.is_empty() {
            material.authorities.push(("spec.tls.ca", variables.text("spec.tls.ca", &tls.ca)?.into_bytes()));
        }
        if !tls.secret_ref.name.is_empty() {
            const FIELD: &str = "spec.tls.secretRef";
            let source = Source::new(SourceKind::Secret, &tls.secret_ref.name);
            let data = sources.require(FIELD, &source)?;
            let key = |name| data.get(name).filter(|value| !value.bytes().is_empty());
            let lacks = |what| SpecError::new(Reason::MissingVariable, FIELD, format!("{source} has {what}"));
            material.authorities.extend(key("ca.crt").map(|pem| (FIELD, pem.bytes().to_vec())));
            match (key("tls.crt"), key("tls.key")) {
                (Some(chain), Some(key)) => material.identity = Some((chain.bytes().to_vec(), key.clone())),
                (None, None) if key("ca.crt").is_some() => {}
                (None, None) => return Err(lacks("none of the keys ca.crt, tls.crt and tls.key; add them")),
                _ => return Err(lacks("only one of tls.crt and tls.key; add the other")),
            }
        }
        Ok(material)
    }
}
