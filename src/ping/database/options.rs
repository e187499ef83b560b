//! A Datasource's driver options, and what every driver takes from them.

use std::collections::BTreeMap;

pub(in crate::ping) use crate::ping::setup::Encryption;
pub use crate::ping::spelling::alike;
use crate::{
    endpoint::{Address, Secret, SpecError, UNIX_SOCKET},
    net::Verify,
    ping::Setup,
};

/// These describe the application's pool, and mean nothing to a driver.
pub const POOL: [&str; 3] = ["min", "max", "coord-mode"];

pub fn invalid(problem: impl Into<String>) -> SpecError {
    SpecError::invalid("spec.url", problem)
}

/// A boolean, as drivers and databases write one.
pub fn boolean(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "t" | "yes" | "on" | "1" => Some(true),
        "false" | "f" | "no" | "off" | "0" => Some(false),
        _ => None,
    }
}

pub struct Options(pub BTreeMap<String, String>);

impl Options {
    pub(in crate::ping) fn of(setup: &Setup) -> Result<Options, SpecError> {
        let mut options = setup.driver_options()?;
        let in_url = &setup.address.options;
        let overridden = |name: &String| !in_url.contains_key(name) && in_url.keys().any(|own| alike(own, name));
        options
            .retain(|name, value| !(value.is_empty() || overridden(name) || POOL.iter().any(|pool| alike(pool, name))));
        if options.values().any(|value| value.contains('\0')) {
            return Err(invalid("an option holds a NUL character; remove it"));
        }
        Ok(Options(options))
    }

    /// The value of the first of `names` that is given.
    pub fn get(&self, names: &[&str]) -> Option<&str> {
        names
            .iter()
            .find_map(|name| self.0.iter().find(|(given, _)| alike(given, name)))
            .map(|(_, value)| value.as_str())
    }

    /// The meaning of the first of `names` that is given. `words` lists the spellings of each meaning.
    pub fn choice<T: Copy>(&self, names: &[&str], words: &[(&[&str], T)]) -> Result<Option<T>, SpecError> {
        let Some((name, value)) = names.iter().find_map(|name| Some((name, self.get(&[name])?))) else {
            return Ok(None);
        };
        match words.iter().find(|(spellings, _)| spellings.iter().any(|word| alike(word, value))) {
            Some((_, meaning)) => Ok(Some(*meaning)),
            None => {
                let usual: Vec<_> = words.iter().filter_map(|(spellings, _)| spellings.first().copied()).collect();
                Err(invalid(format!("{name} must be one of {}", usual.join(", "))))
            }
        }
    }

    /// A value that is no boolean is refused, and not taken for "off".
    pub fn is_on(&self, names: &[&str]) -> Result<Option<bool>, SpecError> {
        let Some((name, value)) = names.iter().find_map(|name| Some((name, self.get(&[name])?))) else {
            return Ok(None);
        };
        boolean(value).map(Some).ok_or_else(|| invalid(format!("{name} must be true or false")))
    }

    /// Fills in the host and port that the URL leaves out, from these options. With no host at all it is localhost.
    pub(super) fn locate(&self, setup: &mut Setup, host: &[&str], port: &[&str]) -> Result<(), SpecError> {
        const SOCKET: &[&str] = &["socket", "unix_socket", "socketPath", "localSocket", "junixsocket.file"];
        let hosts = &mut setup.address.hosts;
        let is_local = hosts.iter().all(|(host, _)| host.bare() == "localhost");
        if is_local && (self.get(SOCKET).is_some() || self.get(host).is_some_and(|host| host.starts_with('/'))) {
            return Err(invalid(UNIX_SOCKET));
        } else if hosts.is_empty() {
            *hosts = Address::parse_hosts_and_ports(self.get(host).unwrap_or("localhost"), None).map_err(invalid)?;
        }
        Address::fill_ports(hosts, self.get(port).unwrap_or_default()).map_err(invalid)
    }

    /// The user and password, which JDBC and others give as options.
    pub(super) fn login(&self, setup: &mut Setup, default_user: &str) -> Result<(String, Secret), SpecError> {
        let address = &mut setup.address;
        address.password = address.password.take().or(self.get(&["password", "pwd"]).map(Secret::new));
        let user =
            address.user.as_deref().or(self.get(&["user", "username", "uid", "user id"])).unwrap_or(default_user);
        if user.contains('\0') {
            return Err(invalid("the user holds a NUL character; remove it"));
        }
        Ok((user.to_owned(), address.password.clone().unwrap_or_else(|| Secret::new(""))))
    }

    /// The database of the URL's path, or of one of these options. It is shown in the endpoint.
    pub(super) fn database(&self, setup: &mut Setup, names: &[&str]) -> Result<Option<String>, SpecError> {
        let database = setup.database()?.or(self.get(names).map(str::to_owned));
        if database.as_ref().is_some_and(|name| name.contains('\0')) {
            return Err(invalid("the database's name holds a NUL character; remove it"));
        }
        // What follows may be a password, and the name is shown in status.
        if database.as_ref().is_some_and(|name| name.contains('=')) {
            return Err(invalid("the database's name holds an =; check how the URL's options are set apart from it"));
        }
        database.iter().for_each(|name| setup.show_path(name));
        Ok(database)
    }

    /// Certificate files that the options name are in the application's container. A ping without them would fail
    /// where the application does not, so `spec.tls` must stand in for them.
    pub(super) fn check_certificates(&self, setup: &Setup) -> Result<(), SpecError> {
        const AUTHORITY: &[&str] = &[
            "sslrootcert",
            "ssl-ca",
            "serverSslCert",
            "trustStore",
            "trustCertificateKeyStoreUrl",
            "serverCertificate",
            "certificate",
            "wallet_location",
        ];
        const IDENTITY: &[&str] = &["sslcert", "keyStore", "clientCertificateKeyStoreUrl"];
        let verifies = setup.route.tls.verify != Verify::Nothing;
        if verifies && !setup.has_authorities && self.get(AUTHORITY).is_some_and(|file| file != "system") {
            Err(SpecError::invalid(
                "spec.tls",
                "towline reads no file of authorities that an option names; give it here",
            ))
        } else if self.get(IDENTITY).is_some() && setup.spec.common().tls.secret_ref.name.is_empty() {
            let problem = "towline reads no client certificate that an option names; give it here";
            Err(SpecError::invalid("spec.tls.secretRef", problem))
        } else {
            Ok(())
        }
    }

    /// The `(encoding)` of the URL, or one of these options. It is safe to put in a statement.
    pub(super) fn encoding(&self, setup: &Setup, names: &[&str]) -> Result<Option<String>, SpecError> {
        // Go's MySQL driver takes a list, of which the first is preferred.
        let name = setup.address.encoding.as_deref().or(self.get(names)).and_then(|list| list.split(',').next());
        name.map(|name| word(name, "the encoding")).transpose()
    }
}

/// A name that needs no quoting anywhere.
pub(super) fn word(text: &str, what: &str) -> Result<String, SpecError> {
    let plain =
        (1..=255).contains(&text.len()) && text.chars().all(|c| c.is_ascii_alphanumeric() || "-_.$#+".contains(c));
    plain.then(|| text.to_owned()).ok_or_else(|| invalid(format!("{what} must be one word of letters and digits")))
}

impl Encryption {
    /// Sets how far certificates are checked, from an `sslmode` as libpq has it, so that the ping fails only where the
    /// application's own login would. With no mode, a `spec.tls` that says whom to expect means `verify-full`.
    pub(super) fn apply(setup: &mut Setup, mode: Option<&str>) -> Option<Encryption> {
        let default = if setup.has_authorities || setup.has_server_name { "verify-full" } else { "prefer" };
        let if_possible = if setup.has_authorities { Verify::Chain } else { Verify::Nothing };
        let (encryption, verify) = match mode.unwrap_or(default) {
            "disable" => (Encryption::Never, Verify::Nothing),
            "allow" => (Encryption::IfNeeded, if_possible),
            "prefer" => (Encryption::IfOffered, if_possible),
            "require" => (Encryption::Always, if_possible),
            "no-verify" => (Encryption::Always, Verify::Nothing),
            "verify-ca" => (Encryption::Always, Verify::Chain),
            "verify-full" => (Encryption::Always, Verify::Full),
            _ => return None,
        };
        if setup.route.tls.verify != Verify::Nothing {
            setup.route.tls.verify = verify;
        }
        setup.encryption = Some(encryption);
        Some(encryption)
    }
}
