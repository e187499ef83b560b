//! The signs that a workload only reads from an endpoint. A write check of a replica would fail for ever.

use super::{login::Login, words};
use crate::{
    endpoint::{Address, Host},
    ping::driver_options::{Options, alike, boolean},
};

const READING: &[&str] = &["READ", "READER", "READONLY", "RO", "REPLICA", "REPLICAS", "SLAVE", "STANDBY", "FOLLOWER"];
/// With one of these, a name is like `READ_WRITE_URL` or `REPLICA_SET_URL`.
const WRITING: &[&str] = &["WRITE", "WRITER", "RW", "PRIMARY", "MASTER", "SET"];
/// The options that ask for a server that takes no writes, and their values that do.
const ROLES: &[(&str, &[&str])] = &[
    ("target_session_attrs", &["read-only", "standby", "prefer-standby"]),
    ("targetServerType", &["secondary", "slave", "preferSecondary", "preferSlave"]),
    ("readPreference", &["secondary"]),
];

/// For the name of a variable, a host or a user.
pub fn is_named_so(name: &str) -> bool {
    let words = words::of(name);
    words::has_any(&words, READING) && !words::has_any(&words, WRITING)
}

pub fn is_read_only(address: &Address) -> bool {
    // Any member of a MongoDB replica set leads to its primary.
    let has_fixed_roles = words::family(&address.scheme) != "mongodb";
    (has_fixed_roles && !address.hosts.is_empty() && address.hosts.iter().all(|(host, _)| is_replica(host)))
        || Login::of(address).user.is_some_and(|user| is_named_so(&user))
        || asks_to_read(&Options(address.options.clone()))
}

/// Only the first label counts, since `ro` is also a country. Aurora's reader has its sign in the second.
fn is_replica(host: &Host) -> bool {
    let name = host.bare();
    name.split('.').next().is_some_and(is_named_so) || name.contains(".cluster-ro-")
}

fn asks_to_read(options: &Options) -> bool {
    let asks_for = |(option, roles): &(&str, &[&str])| {
        options.get(&[option]).is_some_and(|given| roles.iter().any(|role| alike(role, given)))
    };
    let settings = options.get(&["options"]).unwrap_or_default().split_whitespace();
    let mut values = settings.filter_map(|setting| Some(setting.split_once("default_transaction_read_only=")?.1));
    ROLES.iter().any(asks_for)
        || options.get(&["readOnly"]).and_then(boolean) == Some(true)
        || values.any(|value| boolean(value) == Some(true))
}
