//! JDBC URLs, whose grammar is each vendor's own. One of a known database becomes the address of its driver.
//!
//! ```text
//! jdbc:postgresql://host/db?user=u     jdbc:sqlserver://host\instance:1433;databaseName=db    jdbc:sqlite:/a.db
//! jdbc:mysql://host/db?user=u          jdbc:db2://host:50000/db:user=u;                       jdbc:odbc:dsn
//! jdbc:oracle:thin:u/p@host:1521/svc   jdbc:sybase:Tds:host:5000/db                           jdbc:jtds:sybase://host/db
//! ```

use std::collections::BTreeMap;

use super::{
    Address, Host,
    address::{Login, Problem},
    template::{self, Piece},
    text::after,
    url,
};

const ORACLE: [&str; 3] = ["oracle:thin:", "oracle:oci:", "oracle:oci8:"];

fn after_any<'a>(text: &'a str, prefixes: &[&str]) -> Option<&'a str> {
    prefixes.iter().find_map(|prefix| after(text, prefix))
}

/// The text after `jdbc:`. Some tools write SQL Server's form without that prefix.
pub fn body(text: &str) -> Option<&str> {
    let has_properties = |rest: &str| rest.split_once(';').is_some_and(|(host, _)| !host.contains(['/', '?', '@']));
    let has_userinfo = |rest: &str| {
        let host = rest.split([';', '\\']).next().unwrap_or_default();
        Address::parse_hosts(host).is_err()
    };
    let bare = after(text, "sqlserver://").is_some_and(|rest| has_properties(rest) && !has_userinfo(rest));
    after(text, "jdbc:").or(bare.then_some(text))
}

/// Finds credentials that stand before an `@`. Elsewhere an `@` belongs to a property's value.
pub fn login(pieces: &[Piece], body: &str) -> Option<Login> {
    if after_any(body, &ORACLE).is_none() {
        let authority = body.split_once("://")?.1.split(['/', '?', ';']).next()?;
        return authority.contains('@').then(|| url::login(pieces))?;
    }
    let colons = pieces.iter().enumerate().filter(|(_, piece)| **piece == Piece::Char(':'));
    let start =
        colons.map(|(at, _)| at + 1).take(3).find(|at| template::text(&pieces[..*at]).matches(':').count() == 3)?;
    let span = start..template::rfind(pieces, '@').filter(|at| *at > start)?;
    (pieces[start] != Piece::Char('@')).then(|| Login { literal: true, ..Login::new(pieces, span, '/') })
}

/// Without its `@`, Oracle's `user/password` would be read as a host and a service, and shown.
pub fn lacks_at(body: &str) -> bool {
    after_any(body, &ORACLE).is_some_and(|rest| !rest.contains('@'))
}

/// Reads what follows `jdbc:`, with no credentials left before an `@`.
pub fn parse(body: &str) -> Result<Address, Problem> {
    let of = |scheme: &str, address| Ok(Address { scheme: scheme.into(), ..address });
    if body.contains(char::is_control) && after_any(body, &ORACLE).is_none() {
        Err("holds a line break or another control character; write the URL on one line")
    } else if let Some(rest) = after(body, "postgresql:") {
        of("postgresql", with_query(rest, true)?)
    } else if let Some(rest) = after(body, "mysql:") {
        of("mysql", with_query(rest, true)?)
    } else if let Some(rest) = after(body, "mariadb:") {
        of("mariadb", with_query(rest, false)?)
    } else if let Some(rest) = after_any(body, &["sqlserver://", "jtds:sqlserver://"]) {
        of("sqlserver", with_properties(rest)?)
    } else if let Some(rest) = after(body, "jtds:sybase://") {
        of("sybase", with_properties(rest)?)
    } else if let Some(rest) = after(body, "sybase:Tds:") {
        of("sybase", with_query(&format!("//{rest}"), false)?)
    } else if let Some(rest) = after(body, "db2://") {
        let (host, rest) = rest.split_once('/').unwrap_or((rest, ""));
        of("db2", with_properties(&format!("{host}/{}", rest.replacen(':', ";", 1)))?)
    } else if let Some(rest) = after_any(body, &["db2:", "odbc:"]) {
        of(if after(body, "db2:").is_some() { "db2" } else { "odbc" }, with_properties(&format!("/{rest}"))?)
    } else if let Some(rest) = after_any(body, &["sqlite:file:", "sqlite:"]) {
        of("sqlite", Address { path: escaped(rest.split('?').next().unwrap_or_default()), ..Address::default() })
    } else if let Some(rest) = after_any(body, &ORACLE) {
        of("oracle", oracle_target(rest.trim_start_matches('@'))?)
    } else if body.split_once(':').is_some_and(|(driver, _)| !driver.is_empty()) {
        // Only a delegate can read the rest. Its properties are kept so that the secrets among them are hidden.
        let pairs = body.split([';', '?', '&']).skip(1);
        of("jdbc", Address { path: escaped(body), options: pairs.filter_map(pair).collect(), ..Address::default() })
    } else {
        Err("needs a database's own prefix after jdbc:, as in jdbc:postgresql://db.example.com/orders")
    }
}

/// For `Address::path`, which is percent-decoded when it is used.
pub fn escaped(literal: &str) -> String {
    literal.replace('%', "%25")
}

fn pair(text: &str) -> Option<(String, String)> {
    let (name, value) = text.split_once('=')?;
    Some((name.trim().to_lowercase(), value.to_owned()))
}

/// `[mode:]//hosts/database?name=value&...`, or a database alone. Some drivers decode values as a form's, some not at all.
fn with_query(text: &str, encoded: bool) -> Result<Address, Problem> {
    let (main, query) = text.split_once('?').unwrap_or((text, ""));
    let (hosts, path) =
        main.split_once("//").map_or(("", main), |(_, rest)| rest.split_once('/').unwrap_or((rest, "")));
    let options = match encoded {
        true => query.replace('+', " ").split('&').filter_map(url::option).collect(),
        false => query.split('&').filter_map(pair).collect(),
    };
    let hosts = if hosts.contains('(') { described_hosts(hosts)? } else { Address::parse_hosts(hosts)? };
    Ok(Address { hosts, path: path.into(), options, ..Address::default() })
}

/// Connector/J's `address=(host=a)(port=1),address=(host=b)`, and its `(host=a,port=1),(host=b)`.
fn described_hosts(text: &str) -> Result<Vec<(Host, Option<u16>)>, Problem> {
    let (mut hosts, mut ports) = (Vec::new(), Vec::new());
    for description in text.split("),") {
        let pairs: BTreeMap<_, _> = description.split(['(', ')', ',']).filter_map(pair).collect();
        if pairs.keys().any(|name| !["address", "host", "port", "protocol", "type"].contains(&name.as_str())) {
            return Err("has settings for one host alone; keep only host and port there, and put the rest after the ?");
        }
        hosts.push(pairs.get("host").cloned().ok_or("has an address with no (host=...)")?);
        ports.push(pairs.get("port").cloned().unwrap_or_default());
    }
    Address::parse_hosts_and_ports(&hosts.join(","), Some(&ports.join(",")))
}

/// `host[\instance][:port][/database];name=value;...`, where a value in braces may hold `;`, and `}}` for `}`.
fn with_properties(text: &str) -> Result<Address, Problem> {
    let (main, mut rest) = text.split_once(';').unwrap_or((text, ""));
    let mut options = BTreeMap::new();
    while let Some((name, tail)) = rest.split_once('=') {
        let value;
        (value, rest) = match tail.trim_start().strip_prefix('{') {
            Some(inside) => braced(inside).ok_or("a property's { has no closing }; write }} for a literal one")?,
            None => tail.split_once(';').map_or((tail.trim().into(), ""), |(value, rest)| (value.trim().into(), rest)),
        };
        options.insert(name.rsplit(';').next().unwrap_or_default().trim().to_lowercase(), value);
    }
    let (server, path) = main.split_once('/').unwrap_or((main, ""));
    let mut hosts = server.to_owned();
    if let Some((host, named)) = server.split_once('\\') {
        let (instance, port) = named.split_at(named.find(':').unwrap_or(named.len()));
        options.insert("instancename".into(), instance.into());
        hosts = format!("{host}{port}");
    }
    Ok(Address { hosts: Address::parse_hosts(&hosts)?, path: escaped(path), options, ..Address::default() })
}

fn braced(mut text: &str) -> Option<(String, &str)> {
    let mut value = String::new();
    loop {
        let (part, rest) = text.split_once('}')?;
        value += part;
        let Some(rest) = rest.strip_prefix('}') else { return Some((value, rest)) };
        value.push('}');
        text = rest;
    }
}

/// `host:port:SID`, or Easy Connect's `[tcps:]//host:port/service[:server]?name=value`. A descriptor in parentheses
/// or an alias is left in the path, for the driver.
pub fn oracle_target(text: &str) -> Result<Address, Problem> {
    let (main, query) = if text.starts_with('(') { (text, "") } else { text.split_once('?').unwrap_or((text, "")) };
    let mut address = Address { options: query.split('&').filter_map(pair).collect(), ..Address::default() };
    if main.starts_with('(') || !main.contains([':', '/']) {
        return Ok(Address { path: escaped(main), ..address });
    }
    let mut option = |name: &str, value: &str| {
        address.options.extend(Some((name.into(), value.into())).filter(|_| !value.is_empty()));
    };
    let (protocol, rest) = main.split_once("//").unwrap_or(("", main));
    option("protocol", protocol.trim_end_matches(':'));
    let (mut hosts, service) = rest.split_once('/').unwrap_or((rest, ""));
    let (service, instance) = service.split_once('/').unwrap_or((service, ""));
    let (service, server) = service.split_once(':').unwrap_or((service, ""));
    option("service_name", service);
    option("instance_name", instance);
    option("server", server);
    let ends_in_port = |hosts: &str| hosts.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    if let Some((before, sid)) = hosts.rsplit_once(':').filter(|(before, _)| service.is_empty() && ends_in_port(before))
    {
        option("sid", sid);
        hosts = before;
    }
    address.hosts = Address::parse_hosts(hosts)?;
    // A port serves each host before it that has none.
    let mut later = None;
    for (_, port) in address.hosts.iter_mut().rev() {
        later = port.or(later);
        *port = later;
    }
    Ok(address)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use crate::endpoint::variables::tests::with;

    /// The scheme, login, hosts, path and options, with `|` between them.
    fn parts(url: &str, variables: &[(&str, &str)]) -> String {
        let address = with(variables).address("url", url).unwrap();
        let login = address.user.iter().cloned().chain(address.password.iter().map(|password| password.text().into()));
        let hosts = address.hosts.iter().map(|(host, port)| format!("{host}:{}", port.unwrap_or(0)));
        let options = address.options.iter().map(|(name, value)| format!("{name}={value}"));
        let lists = [login.collect(), hosts.collect(), vec![address.decoded_path()], options.collect::<Vec<_>>()];
        format!("{}|{}", address.scheme, lists.map(|list| list.join(",")).join("|"))
    }

    #[test]
    fn each_vendors_form_becomes_its_driver() {
        for (url, expected) in [
            ("jdbc:postgresql://a:1,b/d?user=u&password=p%40+@#", "postgresql||a:1,b:0|d|password=p@ @#,user=u"),
            ("JDBC:PostgreSQL:d", "postgresql|||d|"),
            ("jdbc:mysql:loadbalance://u:p%40@a:1,b:2/d?useSSL=false", "mysql|u,p@|a:1,b:2|d|usessl=false"),
            ("jdbc:mariadb://a/d?password=%40+", "mariadb||a:0|d|password=%40+"),
            (
                r"jdbc:sqlserver://a\SQL1:1;user=u@a;password={p;}}=};",
                "sqlserver||a:1||instancename=SQL1,password=p;}=,user=u@a",
            ),
            ("sqlserver://a:1;database=d;password=p@q", "sqlserver||a:1||database=d,password=p@q"),
            ("sqlserver://u:p;q@a/d", "sqlserver|u,p;q|a:0|/d|"),
            ("jdbc:jtds:sqlserver://a:1/d;instance=i", "sqlserver||a:1|d|instance=i"),
            ("jdbc:oracle:thin:u/p%40@q@a:1:ORCL", "oracle|u,p%40@q|a:1||sid=ORCL"),
            (
                "jdbc:oracle:thin:@tcps://a,b:2/s:dedicated",
                "oracle||a:2,b:2||protocol=tcps,server=dedicated,service_name=s",
            ),
            ("jdbc:oracle:thin:@//[::1]:1/s?password=p@q", "oracle||[::1]:1||password=p@q,service_name=s"),
            ("jdbc:oracle:thin:u/p@(DESCRIPTION=(HOST=a))", "oracle|u,p||(DESCRIPTION=(HOST=a))|"),
            ("jdbc:oracle:oci:@alias", "oracle|||alias|"),
            ("jdbc:sqlite:/data/100%41.db?open_mode=1", "sqlite|||/data/100%41.db|"),
            ("jdbc:db2://a:1/d:user=u;password=p:q;", "db2||a:1|d|password=p:q,user=u"),
            ("jdbc:sybase:Tds:a:1/d?charset=utf8", "sybase||a:1|d|charset=utf8"),
            ("jdbc:odbc:Orders;UID=u", "odbc|||Orders|uid=u"),
            ("jdbc:h2:tcp://a/d;password=p", "jdbc|||h2:tcp://a/d;password=p|password=p"),
            ("db://jdbc:u/p@jdbc:postgresql://a:1/d{max=2}", "postgresql|u,p|a:1|d|max=2"),
            ("db://jdbc:u/p@mysql://a/d", "mysql|u,p|a:0|d|"),
            ("db://jdbc:u/p@d{url=jdbc:oracle:thin:@a:1/s}", "oracle|u,p|a:1||service_name=s"),
            ("db://jdbc:u/p@oracle:thin:@a:1/s", "oracle|u,p|a:1||service_name=s"),
            ("db://oracle:u/p@a:1/s", "oracle|u,p|a:1||service_name=s"),
        ] {
            assert_eq!(parts(url, &[]), expected, "{url}");
            assert_eq!(parts("$URL", &[("URL", url)]), expected, "{url}, as a variable");
        }
    }

    #[test]
    fn a_variable_in_the_login_does_not_choose_the_grammar() {
        for value in ["a/b", "a?b", "12;b", "oracle:thin:"] {
            let read = |url| parts(url, &[("V", value)]);
            assert_eq!(read("jdbc:mysql://u:$V@a/d"), format!("mysql|u,{value}|a:0|d|"));
            assert_eq!(read("jdbc:mysql://$V:p@a/d"), format!("mysql|{value},p|a:0|d|"));
            assert_eq!(read("sqlserver://u:$V@a/d"), format!("sqlserver|u,{value}|a:0|/d|"));
            assert_eq!(read("db://pgsql:u/$V@d"), format!("pgsql|u,{value}||d|"));
        }
        assert_eq!(parts("jdbc:mysql://$V&user=u@a", &[("V", "a/d?x=y")]), "mysql||a:0|d|user=u@a,x=y");
    }

    #[test]
    fn a_bad_url_is_refused_without_its_password() {
        for (url, cause) in [
            ("jdbc:", "own prefix"),
            ("jdbc:oracle:thin:u/sword", "needs an @"),
            ("jdbc:sqlserver://a;password={sword", "no closing"),
            ("jdbc:mysql://a:b/d", "the port must be"),
            ("jdbc:mysql://a/d?password=pa$sword&x=y", "write $$"),
            ("db://odbc:d{pwd=pa$sword}", "write $$"),
        ] {
            let error = with(&[]).address("url", url).unwrap_err().to_string();
            assert!(error.contains(cause) && !error.contains("sword"), "{url}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_password_survives_as_a_variable(password in "(?s).{0,20}") {
            let read = |url| parts(url, &[("P", &password)]);
            prop_assert_eq!(read("jdbc:mysql://a/d?password=$P&user=u"), format!("mysql||a:0|d|password={password},user=u"));
            prop_assert_eq!(read("jdbc:sqlserver://a;Password=${P};"), format!("sqlserver||a:0||password={password}"));
            prop_assert_eq!(read("jdbc:sqlserver://a;password={$P}"), format!("sqlserver||a:0||password={password}"));
            prop_assert_eq!(read("db://odbc:d{pwd=$P}"), format!("odbc|||d|pwd={password}"));
            prop_assert_eq!(read("jdbc:oracle:thin:u/$P@alias"), format!("oracle|u,{password}||alias|"));
        }

        #[test]
        fn no_text_makes_it_panic(
            url in "(db://)?jdbc:(oracle:thin:|sqlserver://|mysql:|db2://|\\$A)?([aé1:/@?;&%(){}=,\\\\]|\\$A|password=){0,20}",
            value in "[a:/@;]{0,6}",
        ) {
            if let Ok(address) = with(&[("A", &value)]).address("url", &url) {
                prop_assert!(!address.scheme.is_empty());
            }
        }
    }
}
