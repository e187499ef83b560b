//! ADO.NET and ODBC: `Server=tcp:db.example.com,1433;Initial Catalog=orders;User ID=app;Password="a;b"`.
//!
//! Such a string does not name its database's kind. A wrong guess would call a healthy server Down, so one that gives
//! no clear sign is refused.

use super::pairs::{self, Escape, Pairs, Syntax};
use crate::endpoint::{
    Address,
    address::{Problem, UNIX_SOCKET},
    drivers, jdbc,
    template::{self, Piece},
};

const SERVER: &[&str] =
    &["server", "data source", "host", "address", "addr", "network address", "hostname", "servername"];
const USER: &[&str] = &["user id", "uid", "username", "user"];
const DATABASE: &[&str] = &["database", "initial catalog", "db"];

/// The names that only one kind's drivers have.
const SIGNS: [(&str, &[&str]); 3] = [
    (
        "postgresql",
        &["search path", "target session attributes", "include error detail", "root certificate", "multiplexing"],
    ),
    (
        "mysql",
        &[
            "allow user variables",
            "allow public key retrieval",
            "convert zero datetime",
            "treat tiny as boolean",
            "guid format",
        ],
    ),
    (
        "sqlserver",
        &[
            "trusted_connection",
            "multiple active result sets",
            "application intent",
            "failover partner",
            "multi subnet failover",
            "host name in certificate",
            "authentication",
        ],
    ),
];

/// Of Npgsql's and MySQL's options, those that choose the server, the login or TLS, by the name that they have in a URL.
/// The rest are about the application's pool and types, and would make a binding's `uri` one that other clients refuse.
const RENAMED: [(&str, &[&str]); 10] = [
    ("sslmode", &["ssl mode"]),
    ("sslrootcert", &["root certificate", "ssl ca", "ca certificate file"]),
    ("sslcert", &["ssl certificate", "ssl cert", "certificate file"]),
    ("sslnegotiation", &["ssl negotiation"]),
    ("channel_binding", &["channel binding"]),
    ("target_session_attrs", &["target session attributes"]),
    ("passfile", &["passfile"]),
    ("options", &["options"]),
    ("application_name", &["application name"]),
    ("search_path", &["search path"]),
];

const ADO: Syntax = Syntax {
    is_separator: |c| c == ';',
    quotes: &[('"', '"'), ('\'', '\'')],
    escape: Escape::Doubling,
    no_equals: "is in ADO.NET's form, but has a part that is no Name=value; put a value with a ; in \"quotes\"",
};
const ODBC: Syntax = Syntax {
    quotes: &[('{', '}')],
    no_equals: "is in ODBC's form, but has a part that is no Name=value; put a value with a ; in {braces}",
    ..ADO
};

pub fn matches(shape: &str) -> bool {
    shape.split_once('=').is_some_and(|(name, _)| pairs::is_name(name))
}

pub fn parse(pieces: &[Piece]) -> Result<Address, Problem> {
    let is_odbc = template::starts_with(pieces, "dsn")
        || (0..pieces.len()).any(|at| template::starts_with(&pieces[at..], "driver={"));
    let mut pairs = if is_odbc { ODBC } else { ADO }.split(pieces)?;
    if pairs.has(&["dsn"]) {
        let address = pairs.take_login("odbc", USER, &["dsn"]);
        return Ok(Address { options: pairs.into_options(), ..address });
    } else if !pairs.has(SERVER) {
        return Err("is a list of Name=value pairs with no Server, Host or Data Source; add one, or write a URL");
    }
    let scheme = kind(&pairs).ok_or(
        "is in ADO.NET's form, which does not say what kind of database it is for; add ;Driver=sqlserver, \
         ;Driver=postgresql or ;Driver=mysql",
    )?;
    let server = pairs.take(SERVER).unwrap_or_default();
    let mut address = pairs.take_login(scheme, USER, DATABASE);
    if scheme != "odbc" {
        pairs.take(&["driver"]);
    }
    match scheme {
        "sqlite" => address.path = jdbc::escaped(&server),
        "oracle" => {
            let Address { hosts, path, options, .. } = jdbc::oracle_target(&server)?;
            address = Address { hosts, path, options, ..address };
            address.options.extend(pairs.into_options());
        }
        "sqlserver" => {
            let (hosts, instance) = Address::parse_sql_server(&server)?;
            address.hosts = Address::parse_hosts_and_ports(&hosts, pairs.take(&["port"]).as_deref())?;
            address.options = pairs.into_options();
            address.options.extend(instance.map(|name| ("instancename".into(), name)));
        }
        _ if pairs.peek(&["protocol", "connection protocol"]).is_some_and(|name| name.starts_with("unix")) => {
            return Err(UNIX_SOCKET);
        }
        _ => {
            address.hosts = Address::parse_hosts_and_ports(&server, pairs.take(&["port"]).as_deref())?;
            address.options = if scheme == "odbc" { pairs.into_options() } else { renamed(pairs) };
        }
    }
    Ok(address)
}

fn renamed(mut pairs: Pairs) -> std::collections::BTreeMap<String, String> {
    let mut options = std::collections::BTreeMap::new();
    for (name, spellings) in RENAMED {
        let Some(value) = pairs.take(spellings) else { continue };
        let is_word = ["sslmode", "sslnegotiation", "channel_binding", "target_session_attrs"].contains(&name);
        let value = if is_word {
            value.to_lowercase().replace("verifyca", "verify-ca").replace("verifyfull", "verify-full")
        } else {
            value
        };
        options.insert(name.to_owned(), value);
    }
    options
}

/// The scheme, by the strongest sign that the string has.
fn kind(pairs: &Pairs) -> Option<&'static str> {
    let server = pairs.peek(SERVER).unwrap_or_default();
    if let Some(driver) = pairs.peek(&["driver", "provider"]) {
        return drivers::scheme_of_name(&driver).or(pairs.has(&["driver"]).then_some("odbc"));
    }
    let port = pairs.peek(&["port"]).or_else(|| Some(server.rsplit_once([':', ','])?.1.to_owned()));
    let by_port = port.and_then(|port| drivers::scheme_of_port(port.trim().parse().ok()?));
    let by_name = SIGNS.iter().find(|(_, names)| pairs.has(names)).map(|(scheme, _)| *scheme);
    by_name.or_else(|| by_server(&server)).or(by_port).or_else(|| by_habit(pairs))
}

fn by_server(server: &str) -> Option<&'static str> {
    let has_comma_port = server.rsplit_once(',').is_some_and(|(_, port)| port.trim().parse::<u16>().is_ok());
    if [".db", ".sqlite", ".sqlite3"].iter().any(|ending| server.ends_with(ending)) && server.contains('/') {
        Some("sqlite")
    } else if server.starts_with("tcp:")
        || server.contains('\\')
        || has_comma_port
        || server.contains(".database.windows.net")
    {
        Some("sqlserver")
    } else if server.starts_with("(description")
        || (server.contains('/') && server.contains(':') && !server.starts_with('/'))
    {
        Some("oracle")
    } else if server.contains(".postgres.database.") {
        Some("postgresql")
    } else {
        server.contains(".mysql.database.").then_some("mysql")
    }
}

/// Other drivers take these names too, but their manuals use others.
fn by_habit(pairs: &Pairs) -> Option<&'static str> {
    match pairs.peek(USER).as_deref() {
        Some("sa") => Some("sqlserver"),
        Some("postgres") => Some("postgresql"),
        Some("root") => Some("mysql"),
        _ if pairs.has(&["host"]) && pairs.has(&["username"]) => Some("postgresql"),
        _ if pairs.has(&["port"]) || pairs.has(&["ssl mode"]) => None,
        _ => pairs.has(&["initial catalog", "encrypt", "trust server certificate"]).then_some("sqlserver"),
    }
}
