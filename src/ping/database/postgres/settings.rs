//! The options of PostgreSQL's clients that choose the server and TLS: libpq's, pgJDBC's, Npgsql's, asyncpg's and Prisma's.

use crate::{
    endpoint::{Address, SpecError},
    ping::{
        Setup,
        database::options::{Encryption, Options, alike, boolean, invalid},
    },
};

/// A query, and the value that it gives on the kind of server that is asked for.
#[derive(Clone, Copy)]
pub struct Role {
    pub query: &'static str,
    pub wanted: bool,
}

const READ_ONLY: &str = "SHOW transaction_read_only";
const IN_RECOVERY: &str = "SELECT pg_catalog.pg_is_in_recovery()";

pub fn role(options: &Options) -> Result<Option<Role>, SpecError> {
    let role = |query, wanted| Some(Role { query, wanted });
    let of_libpq = options.choice(
        &["target_session_attrs"],
        &[
            (&["any"], None),
            (&["read-write"], role(READ_ONLY, false)),
            (&["read-only"], role(READ_ONLY, true)),
            (&["primary"], role(IN_RECOVERY, false)),
            (&["standby"], role(IN_RECOVERY, true)),
            (&["prefer-standby", "prefer-primary"], None),
        ],
    )?;
    // pgJDBC takes a server for a primary if it allows writes.
    let of_jdbc = options.choice(
        &["targetServerType"],
        &[
            (&["any"], None),
            (&["primary", "master"], role(READ_ONLY, false)),
            (&["secondary", "slave"], role(READ_ONLY, true)),
            (&["preferPrimary"], None),
            (&["preferSecondary", "preferSlave"], None),
        ],
    )?;
    Ok(of_libpq.or(of_jdbc).flatten())
}

/// Whether the client may pass over a listed host that takes its login, for a reason that [`role`] does not cover.
pub fn may_pass_over_hosts(options: &Options) -> bool {
    let wanted = options.get(&["target_session_attrs", "targetServerType"]);
    let balancing = options.get(&["load_balance_hosts", "loadBalanceHosts"]);
    wanted.is_some_and(|wanted| wanted.to_lowercase().starts_with("prefer"))
        || balancing.is_some_and(|how| how != "disable" && boolean(how) != Some(false))
}

/// As in libpq, a `host` in the query wins over the URL's own, and `hostaddr` over both. TLS still checks the host's name.
pub fn locate(setup: &mut Setup, options: &Options) -> Result<(), SpecError> {
    let named_in_query = options.get(&["host"]).filter(|_| setup.address.options.contains_key("host"));
    if let Some(hosts) = named_in_query {
        replace_hosts(&mut setup.address, hosts)?;
    }
    options.locate(setup, &["host"], &["port"])?;
    if let Some(addresses) = options.get(&["hostaddr"]) {
        if let ([(name, _)], false) = (&setup.address.hosts[..], setup.has_server_name) {
            setup.route.tls.server_name = Some(name.clone());
        }
        replace_hosts(&mut setup.address, addresses)?;
    }
    Ok(())
}

/// Those that name no port get the port of the host that they replace.
fn replace_hosts(address: &mut Address, list: &str) -> Result<(), SpecError> {
    let mut hosts = Address::parse_hosts_and_ports(list, None).map_err(invalid)?;
    for ((_, port), (_, earlier)) in hosts.iter_mut().zip(address.hosts.iter().cycle()) {
        *port = port.or(*earlier);
    }
    address.hosts = hosts;
    Ok(())
}

pub fn encryption(setup: &mut Setup, options: &Options) -> Result<Encryption, SpecError> {
    const MODES: [&str; 7] = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full", "no-verify"];
    // `ssl` is a boolean in pgJDBC and node-postgres, and a mode in asyncpg.
    let (name, written) = match (options.get(&["sslmode"]), options.get(&["ssl"])) {
        (None, Some(ssl)) => ("ssl", boolean(ssl).map_or(Some(ssl), |on| on.then_some("verify-full"))),
        (mode, _) => ("sslmode", mode),
    };
    let unknown = || invalid(format!("{name} must be disable, allow, prefer, require, verify-ca or verify-full"));
    let mode =
        written.map(|written| MODES.into_iter().find(|mode| alike(mode, written)).ok_or_else(unknown)).transpose()?;
    let trusts_all = options.get(&["sslfactory"]).is_some_and(|class| class.ends_with(".NonValidatingFactory"));
    let is_strict = options.choice(&["sslaccept"], &[(&["strict"], true), (&["accept_invalid_certs"], false)])?;
    let mode = match mode {
        Some("require" | "verify-ca" | "verify-full") if trusts_all => Some("no-verify"),
        Some("require") if is_strict == Some(true) => Some("verify-full"),
        mode => mode,
    };
    Encryption::apply(setup, mode).ok_or_else(unknown)
}

/// SQLAlchemy writes the spaces of `options` as `+`, which libpq would leave as they are.
pub fn server_options(written: &str) -> String {
    match written.contains(' ') {
        true => written.to_owned(),
        false => written.replace("+-", " -").replace("-c+", "-c "),
    }
}
