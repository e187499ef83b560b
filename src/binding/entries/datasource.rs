//! A Datasource's entries: the same few, in whichever vendor's form they were written.

use std::collections::BTreeMap;

use super::{model::Entries, uri};
use crate::{
    api::DatasourceSpec,
    endpoint::{Address, Host, Secret, SpecError, Variables},
    ping::driver_options::{Options, POOL, alike, invalid},
};

const USER: &[&str] = &["user", "username", "uid", "user id"];
const PASSWORD: &[&str] = &["password", "pwd"];
const PORT: &[&str] = &["portNumber", "port"];

/// A driver's usual name, and the options that can name its host and its database.
fn driver(scheme: &str) -> (&str, &'static [&'static str], &'static [&'static str]) {
    match scheme {
        "pgsql" | "postgres" | "postgresql" => ("postgresql", &["host"], &["dbname"]),
        "mysql" | "mariadb" => (scheme, &["host"], &["database", "dbname"]),
        "freetds" | "sqlserver" => {
            ("sqlserver", &["serverName", "server"], &["database", "databaseName", "initial catalog"])
        }
        "sqlite3" | "sqlite" => ("sqlite", &[], &[]),
        "oracle" => (scheme, &[], &["service_name", "sid"]),
        _ => (scheme, &["host", "hostname", "server", "servername"], &["database", "dsn"]),
    }
}

pub fn of(spec: &DatasourceSpec, mut address: Address, variables: &Variables) -> Result<Entries, SpecError> {
    let (kind, host_options, database_options) = driver(&address.scheme);
    let kind = kind.to_owned();
    let mut options = options(spec, &address, variables)?;
    address.user = address.user.or(options.get(USER).map(str::to_owned));
    address.password = address.password.or(options.get(PASSWORD).map(Secret::new));
    let is_among = |names: &[&str], name: &str| names.iter().any(|known| alike(known, name));
    options.0.retain(|name, _| !is_among(USER, name) && !is_among(PASSWORD, name));

    let is_local_by_default = ["postgresql", "mysql", "mariadb", "sqlserver"].contains(&kind.as_str());
    if address.hosts.is_empty() && is_local_by_default && options.get(host_options).is_none() {
        address.hosts = vec![(Host::Name("localhost".into()), None)];
    }
    let path = address.decoded_path();
    let uri = match kind.as_str() {
        "jdbc" => Secret::new(format!("jdbc:{path}")),
        _ => uri::write(&kind, &address, &query(&address, &options)),
    };

    if address.hosts.is_empty() {
        address.hosts = Address::parse_hosts(options.get(host_options).unwrap_or_default()).map_err(invalid)?;
    }
    let mut entries = Entries::new(kind, uri, &address);
    let in_path = Some(path.trim_matches('/')).filter(|name| !name.is_empty());
    let in_options = options.get(database_options);
    // In Go's form of SQL Server's URL the path is the instance, and the database is an option.
    let go_form = entries.kind == "sqlserver" && in_options.is_some() && path.starts_with('/');
    let instance = options.get(&["instanceName", "instance"]).or(in_path.filter(|_| go_form));
    entries.database = match entries.kind.as_str() {
        "jdbc" => None,
        "sqlite" => path.split('?').next(),
        _ => in_path.filter(|_| !go_form).or(in_options),
    }
    .map(str::to_owned);
    if let Some((_, None)) = address.hosts.first() {
        // An instance's port is looked up, and is seldom the default.
        let default = entries.port.filter(|_| instance.is_none() || entries.kind != "sqlserver");
        entries.port = options.get(PORT).and_then(|port| port.parse().ok()).or(default);
    }
    if entries.kind == "odbc" && entries.database.is_none() && options.get(&["driver"]).is_none() {
        entries.database = entries.host.take();
    }

    entries.options.extend(instance.filter(|_| go_form).map(|name| ("instancename".into(), Secret::new(name))));
    entries.options.extend(address.encoding.map(|name| ("encoding".into(), Secret::new(name))));
    entries.options.extend(jdbc_url(&spec.common.url, variables).map(|url| ("jdbc-url".into(), url)));
    let is_entry = |name: &str| is_among(&["host", "port", "database"], name);
    let others = options.0.into_iter().filter(|(name, _)| !is_entry(name));
    entries.options.extend(others.map(|(name, value)| (name.to_lowercase(), Secret::new(value))));
    Ok(entries)
}

/// `spec.options` with their names as written, since some drivers mind the case, and over them the URL's.
fn options(spec: &DatasourceSpec, address: &Address, variables: &Variables) -> Result<Options, SpecError> {
    let mut options = BTreeMap::new();
    for (name, value) in spec.options.iter().filter(|(name, _)| address.options.keys().all(|own| !alike(own, name))) {
        options.insert(name.clone(), variables.text(&format!("spec.options.{name}"), value)?);
    }
    options.extend(address.options.clone());
    options.retain(|name, value| !value.is_empty() && POOL.iter().all(|pool| !alike(pool, name)));
    Ok(Options(options))
}

/// The options that remain: first those of the URL's own query as they were written, then the others.
fn query(address: &Address, options: &Options) -> String {
    let mut others = options.0.clone();
    let written = address.query.iter().flat_map(|query| query.split('&')).filter(|pair| {
        let name = pair.split('=').next().unwrap_or_default();
        let name = percent_encoding::percent_decode_str(name).decode_utf8_lossy().to_lowercase();
        others.remove(&name);
        options.0.contains_key(&name)
    });
    let mut pairs: Vec<_> = written.map(str::to_owned).collect();
    pairs.extend(others.iter().map(|(name, value)| format!("{}={}", uri::escaped(name), uri::escaped(value))));
    pairs.join("&")
}

/// A JDBC URL with its variables put in, unless one of them would change how it is read.
fn jdbc_url(url: &str, variables: &Variables) -> Option<Secret> {
    let text = variables.text("spec.url", url).ok()?;
    let text =
        Some(text.trim()).filter(|text| text.get(..5).is_some_and(|start| start.eq_ignore_ascii_case("jdbc:")))?;
    let read_back = Variables::default().address("spec.url", &text.replace('$', r"\$")).ok()?;
    (read_back == variables.address("spec.url", url).ok()?).then(|| Secret::new(text))
}
