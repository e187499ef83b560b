//! A Datasource's driver options, and what every driver takes from them.

use std::collections::BTreeMap;

use crate::{
    endpoint::{Address, Secret, SpecError},
    net::Verify,
    ping::Setup,
};

/// These describe the application's pool, and mean nothing to a driver.
pub const POOL: [&str; 3] = ["min", "max", "coord-mode"];

pub fn invalid(problem: impl Into<String>) -> SpecError {
    SpecError::invalid("spec.url", problem)
}

/// Whether two names are one, as `sslMode`, `ssl-mode` and `ssl_mode` are.
pub fn alike(one: &str, other: &str) -> bool {
    let letters = |name: &str| name.to_ascii_lowercase().replace(['-', '_', ' '], "");
    letters(one) == letters(other)
}

pub struct Options(pub BTreeMap<String, String>);

impl Options {
    pub(super) fn of(setup: &Setup) -> Result<Options, SpecError> {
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

    pub fn is_on(&self, names: &[&str]) -> Option<bool> {
        self.get(names).map(|value| ["true", "yes", "on", "1"].iter().any(|on| alike(value, on)))
    }

    /// Fills in the host and port that the URL leaves out, from these options. With no host at all it is localhost.
    pub(super) fn locate(&self, setup: &mut Setup, host: &[&str], port: &[&str]) -> Result<(), SpecError> {
        if setup.address.hosts.is_empty() {
            setup.address.hosts = Address::parse_hosts(self.get(host).unwrap_or("localhost")).map_err(invalid)?;
        }
        if let Some(port) = self.get(port) {
            let port = port.parse().ok().filter(|port| *port > 0);
            let port = port.ok_or_else(|| invalid("the option port must be a number from 1 to 65535"))?;
            setup.address.hosts.iter_mut().for_each(|(_, known)| *known = known.or(Some(port)));
        }
        Ok(())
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

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Encryption {
    Never,
    /// libpq's `allow`: only if the server refuses to do without.
    IfNeeded,
    /// libpq's `prefer`: unless the server refuses it.
    IfOffered,
    Always,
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
        Some(encryption)
    }
}
