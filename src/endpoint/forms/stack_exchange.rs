//! StackExchange.Redis, as Azure gives it: `cache.example.com:6380,password=secret,ssl=True,abortConnect=False`.

use super::pairs::{self, Escape, Syntax};
use crate::endpoint::{
    Address,
    address::Problem,
    template::{self, Piece},
};

const NAMES: [&str; 12] = [
    "password",
    "user",
    "ssl",
    "sslhost",
    "abortconnect",
    "allowadmin",
    "connectretry",
    "connecttimeout",
    "synctimeout",
    "defaultdatabase",
    "servicename",
    "name",
];

const SYNTAX: Syntax = Syntax {
    is_separator: |c| c == ',',
    quotes: &[],
    escape: Escape::Doubling,
    no_equals: "is in StackExchange.Redis's form, but has a part that is no name=value; the hosts come first",
};

pub fn matches(shape: &str) -> bool {
    let before = shape.split_once('=').and_then(|(before, _)| before.rsplit_once(','));
    before.is_some_and(|(hosts, name)| !hosts.contains([';', '/', '@']) && NAMES.contains(&name.trim()))
}

pub fn parse(pieces: &[Piece]) -> Result<Address, Problem> {
    let (before, _) = template::split_once(pieces, '=');
    let (hosts, rest) = pieces.split_at(template::rfind(before, ',').unwrap_or_default());
    let mut pairs = SYNTAX.split(rest)?;
    let hosts = Address::parse_hosts(&template::url_text(hosts))?;
    let is_azures_tls_port =
        hosts.iter().all(|(host, port)| *port == Some(6380) && host.bare().ends_with(".windows.net"));
    let tls = match pairs.take(&["ssl"]).map(|value| value.to_lowercase()).as_deref() {
        None => is_azures_tls_port,
        Some("true") => true,
        Some("false") => false,
        Some(_) => return Err("is in StackExchange.Redis's form, where ssl must be True or False"),
    };
    let master = pairs.take(&["servicename"]);
    let scheme = format!("redis{}{}", if tls { "s" } else { "" }, if master.is_some() { "+sentinel" } else { "" });
    let mut address = pairs.take_login(&scheme, &["user"], &[]);
    let segments = master.into_iter().chain(pairs.take(&["defaultdatabase"]));
    address.path = segments.map(|segment| format!("/{}", pairs::escaped(&segment))).collect();
    // With TLS its default port is another than that of `rediss://`.
    let default_port = (scheme == "rediss").then_some(6380);
    address.hosts = hosts.into_iter().map(|(host, port)| (host, port.or(default_port))).collect();
    address.options = pairs.into_options();
    Ok(address)
}
