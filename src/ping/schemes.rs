//! Finds a scheme in the tables of the families.

use super::{
    broker, database,
    row::{NO_PORT, Row, plain},
    scheme::Scheme,
    service, web,
};
use crate::{
    api::{Kind, Spec, nearest},
    endpoint::{Address, SpecError, Variables},
    net::Network,
};

fn rows() -> impl Iterator<Item = &'static Row> {
    [web::SCHEMES, service::SCHEMES, broker::SCHEMES, database::SCHEMES].into_iter().flatten()
}

pub(super) fn all() -> impl Iterator<Item = &'static Scheme> {
    rows().map(|row| &row.scheme)
}

/// The scheme of this name, or the one that it is another name for.
fn named(name: &str) -> Option<&'static Scheme> {
    let address = Address { scheme: name.to_lowercase(), ..Address::default() }.with_usual_scheme().ok()?;
    all().find(|scheme| scheme.name == address.scheme)
}

/// Whether `monitor.keepOpen` has an effect on this scheme, when it has no delegate.
pub fn can_keep_open(scheme_name: &str) -> bool {
    named(scheme_name).is_some_and(|scheme| scheme.hands_over_session || http_scheme(scheme.name).is_some())
}

/// Whether this scheme takes `spec.writeCheck`, when it has no delegate.
pub fn can_check_writes(scheme_name: &str) -> bool {
    named(scheme_name).is_some_and(|scheme| scheme.checks_writes)
}

pub(super) fn has_virtual_hosts(scheme: &Scheme) -> bool {
    scheme.names_its_host || http_scheme(scheme.name).is_some()
}

/// The kind of resource that a URL belongs in.
pub fn kind_of(address: &Address) -> Kind {
    let listed = all().find(|scheme| scheme.name == address.scheme).map(|scheme| scheme.kind);
    if address.qorus_grammar { Kind::Datasource } else { listed.unwrap_or(Kind::Connection) }
}

#[cfg(test)]
pub fn connection_schemes() -> impl Iterator<Item = &'static str> {
    all().filter(|scheme| scheme.kind == Kind::Connection).map(|scheme| scheme.name)
}

pub fn is_scheme(name: &str) -> bool {
    all().any(|scheme| scheme.name == name)
}

pub fn default_port(name: &str) -> Option<u16> {
    all().find(|scheme| scheme.name == name)?.default_port
}

/// Whether the scheme itself asks for TLS, and so shakes hands first.
pub fn starts_with_tls(name: &str) -> bool {
    all().any(|scheme| scheme.name == name && scheme.tls)
}

/// `http` or `https`, for a scheme that is spoken over it.
pub fn http_scheme(name: &str) -> Option<&'static str> {
    let mut schemes = web::SCHEMES.iter().map(|row| &row.scheme);
    let scheme = schemes.find(|scheme| scheme.name == name && scheme.default_port.is_some())?;
    Some(if scheme.tls { "https" } else { "http" })
}

/// The scheme that an unknown one is likely a slip of the keys for. Schemes are short, so many real ones look alike.
pub fn nearest_scheme<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    const OTHER_PROTOCOLS: [&str; 14] = [
        "mssql", "mysqlx", "tftp", "ntp", "sntp", "lmtp", "snmp", "smpp", "rtsp", "udp", "scp", "dtls", "coap", "coaps",
    ];
    let most_slips = if name.len() < 8 { 1 } else { 2 };
    let is_close = |meant: &&str| strsim::damerau_levenshtein(name, meant) <= most_slips;
    nearest(name, known).filter(is_close).filter(|_| !OTHER_PROTOCOLS.contains(&name))
}

/// Any scheme, once it has a delegate.
const DELEGATED: Row = plain("a delegate", NO_PORT, web::delegate::prepare);

pub(super) fn find(
    spec: &Spec,
    address: &Address,
    variables: &Variables,
    network: &Network,
) -> Result<&'static Row, SpecError> {
    let (kind, name) = (spec.kind(), &address.scheme);
    let wants_write_check = spec.common().write_check;
    if web::delegate::is_named(spec, variables)? || network.modules.contains_key(name) {
        let problem = "a delegate makes this ping; remove the field, and have the delegate check writes itself";
        return if wants_write_check { Err(SpecError::invalid("spec.writeCheck", problem)) } else { Ok(&DELEGATED) };
    }
    let of_this_kind = || all().filter(|scheme| scheme.kind == kind).map(|scheme| scheme.name);
    let any = || all().map(|scheme| scheme.name).chain(network.modules.keys().map(String::as_str));
    let problem = match rows().find(|row| row.scheme.name == name) {
        Some(row) if row.scheme.kind != kind_of(address) => format!("{name} is no database driver; write {name}://"),
        Some(row) if row.scheme.kind == kind && wants_write_check && !can_check_writes(name) => {
            let problem = format!(
                "{name} has no write check; remove the field. It is for PostgreSQL, MySQL, MariaDB, Redis, MongoDB and AMQP"
            );
            return Err(SpecError::invalid("spec.writeCheck", problem));
        }
        Some(row) if row.scheme.kind == kind => return Ok(row),
        Some(row) => format!("{name} belongs in a {}; change the resource's kind", row.scheme.kind.as_str()),
        None => match nearest_scheme(name, of_this_kind()).or_else(|| nearest_scheme(name, any())) {
            Some(meant) => {
                format!("the scheme {name} is unknown; did you mean {meant}? A type of your own needs spec.delegate")
            }
            // In `db://user:password@...`, what stands where the driver belongs is a user's name.
            None => format!(
                "the scheme is unknown; a {} takes {}, and any other with spec.delegate",
                kind.as_str(),
                of_this_kind().collect::<Vec<_>>().join(", ")
            ),
        },
    };
    Err(SpecError::invalid("spec.url", problem))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_a_scheme_can_do_is_known_by_its_other_names_too() {
        for (name, checks_writes, keeps_open) in [
            ("postgres", true, true),
            ("postgresql+psycopg2", true, true),
            ("mysql2", true, true),
            ("valkey+sentinel", true, true),
            ("pyamqp", true, true),
            ("mongodb+srv", true, false),
            ("https", false, true),
            ("mssql", false, false),
            ("unknown", false, false),
        ] {
            assert_eq!((can_check_writes(name), can_keep_open(name)), (checks_writes, keeps_open), "{name}");
        }
    }
}
