//! The entries that every connection has, and their keys in a Secret.

use std::collections::BTreeMap;

use crate::{
    api::{PoolStatus, names::MANAGER},
    endpoint::{Address, Secret},
    ping,
};

/// A Secret's entries.
pub type Contents = BTreeMap<String, Secret>;

/// The most that a Secret's key can be.
const LONGEST_KEY: usize = 253;

/// `uri`, `password` and every option can hold a credential.
#[derive(Clone)]
pub struct Entries {
    /// The entry `type`.
    pub kind: String,
    pub uri: Secret,
    /// The first of the URL's.
    pub host: Option<String>,
    pub port: Option<u16>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub database: Option<String>,
    /// Names are in lower case.
    pub options: BTreeMap<String, Secret>,
}

impl Entries {
    pub(super) fn new(kind: String, uri: Secret, address: &Address) -> Entries {
        let default_port = ping::default_port(&address.scheme);
        let first = address.hosts.first();
        Entries {
            kind,
            uri,
            host: first.map(|(host, _)| host.bare()),
            port: first.and_then(|(_, port)| port.or(default_port)),
            username: address.user.clone(),
            password: address.password.clone(),
            database: None,
            options: BTreeMap::new(),
        }
    }

    /// Keyed as in a binding's Secret. `pool` gives `pool-min` and `pool-max`.
    pub fn into_data(self, pool: Option<&PoolStatus>) -> Contents {
        let number = |number: Option<u32>| number.map(|number| Secret::new(number.to_string()));
        let named = [
            ("type", Some(Secret::new(self.kind))),
            ("provider", Some(Secret::new(MANAGER))),
            ("uri", Some(self.uri)),
            ("host", self.host.map(Secret::new)),
            ("port", number(self.port.map(u32::from))),
            ("username", self.username.map(Secret::new)),
            ("password", self.password),
            ("database", self.database.map(Secret::new)),
            ("pool-min", number(pool.and_then(|pool| pool.replica_min))),
            ("pool-max", number(pool.and_then(|pool| pool.replica_max))),
        ];
        let key = |name: &str| {
            let legal = |c: char| if c.is_ascii_alphanumeric() || "-_.".contains(c) { c } else { '-' };
            let name: String = name.chars().map(legal).collect();
            // An option must not pass for one of those above, and a key that starts with dots may be refused.
            let aside = named.iter().any(|(own, _)| *own == name) || name.is_empty() || name.starts_with('.');
            format!("{}{name}", if aside { "options." } else { "" }).chars().take(LONGEST_KEY).collect()
        };
        let mut data: BTreeMap<String, _> = self.options.into_iter().map(|(name, value)| (key(&name), value)).collect();
        data.extend(named.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))));
        data
    }
}
