//! libpq's keywords: `host=db.example.com port=5432 user=app password='a b' dbname=orders`.

use super::pairs::{Escape, Syntax};
use crate::endpoint::{Address, address::Problem, template::Piece};

const KEYWORDS: [&str; 16] = [
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "passfile",
    "service",
    "options",
    "sslmode",
    "sslrootcert",
    "application_name",
    "connect_timeout",
    "client_encoding",
    "channel_binding",
    "target_session_attrs",
];

const SYNTAX: Syntax = Syntax {
    is_separator: char::is_whitespace,
    quotes: &[('\'', '\'')],
    escape: Escape::Backslash,
    no_equals: "is in libpq's form, but has a part that is no keyword=value; put a value with spaces in 'quotes'",
};

/// ADO.NET has some of the same names, and a `;` after its first value.
pub fn matches(shape: &str) -> bool {
    let Some((name, rest)) = shape.split_once('=') else { return false };
    let rest = rest.trim_start();
    let (value, after) = rest.split_once(char::is_whitespace).unwrap_or((rest, ""));
    let has_semicolon = (value.contains(';') && !value.starts_with('\'')) || after.trim_start().starts_with(';');
    KEYWORDS.contains(&name.trim()) && !has_semicolon
}

pub fn parse(pieces: &[Piece]) -> Result<Address, Problem> {
    let mut pairs = SYNTAX.split(pieces)?;
    let mut address = pairs.take_login("postgresql", &["user"], &["dbname"]);
    if let Some(hosts) = pairs.take(&["host"]) {
        address.hosts = Address::parse_hosts_and_ports(&hosts, pairs.take(&["port"]).as_deref())?;
    } else if !pairs.has(&["hostaddr"]) {
        return Err("is in libpq's form, but has no host=; a Unix socket cannot be reached from the operator");
    }
    address.options = pairs.into_options();
    Ok(address)
}
