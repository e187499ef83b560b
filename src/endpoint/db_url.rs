//! Qorus's grammar: `db://driver:user/password@database(encoding)%host:port{name=value,flag}`.
//!
//! Only the driver and the database are required, and nothing is percent-decoded.

use std::collections::BTreeMap;

use super::{
    Address,
    address::{Login, Problem},
    jdbc,
    template::{self, Piece},
};

/// Finds the credentials: from the driver's colon to the last `@` before the options.
pub(super) fn login(pieces: &[Piece]) -> Option<Login> {
    let pieces = &pieces[..options_start(pieces).unwrap_or(pieces.len())];
    let mut at = template::rfind(pieces, '@')?;
    // The JDBC URL of an Oracle database has an `@` of its own.
    let follows_password = matches!(pieces[..at], [.., Piece::Char('/'), Piece::Value(_)]);
    if !follows_password && template::url_text(&pieces[..at]).to_ascii_lowercase().ends_with("oracle:thin:") {
        at = template::rfind(&pieces[..at], '@')?;
    }
    let is_driver_colon =
        |i: &usize| pieces[*i] == Piece::Char(':') && template::url_text(&pieces[..*i]).matches(':').count() == 1;
    // The driver's name is short, which keeps this search linear.
    let colon = (0..at.min(64)).find(is_driver_colon)?;
    Some(Login { literal: true, ..Login::new(pieces, colon + 1..at, '/') })
}

/// The `{` that matches a final `}`.
fn options_start(pieces: &[Piece]) -> Option<usize> {
    let mut depth = 0;
    for (at, piece) in pieces.iter().enumerate().rev() {
        match piece {
            Piece::Char('}') => depth += 1,
            Piece::Char('{') if depth == 1 => return Some(at),
            Piece::Char('{') if depth > 1 => depth -= 1,
            Piece::Char(c) if c.is_whitespace() => {}
            _ if depth == 0 => return None,
            _ => {}
        }
    }
    None
}

/// Reads a URL that has no credentials left in it.
pub(super) fn parse(text: &str) -> Result<Address, Problem> {
    const NO_DRIVER: Problem = "needs a driver and a database, as in db://pgsql:user/password@orders%db.example.com";
    let pieces = template::literal(text.get("db://".len()..).ok_or(NO_DRIVER)?);
    let (main, options) = match options_start(&pieces) {
        Some(at) => (&pieces[..at], template::text(&pieces[at + 1..pieces.len() - 1])),
        None => (&pieces[..], String::new()),
    };
    let main = template::text(main);
    if main.contains(['{', '}']) {
        return Err("has a brace out of place; options come last, as in {min=1,max=8}");
    }
    let (driver, rest) = main.split_once(':').ok_or(NO_DRIVER)?;
    let mut options = parse_options(&options)?;
    if let Some(mut address) = vendors_own(driver, rest.trim(), &mut options).transpose()? {
        address.options.extend(options);
        return Ok(address);
    }
    let (database, rest) = rest.split_at(rest.find(['(', '%', ':']).unwrap_or(rest.len()));
    let is_driver = (1..=32).contains(&driver.len()) && driver.chars().all(|c| c.is_ascii_alphanumeric());
    if !is_driver || database.trim().is_empty() {
        return Err(NO_DRIVER);
    } else if database.trim().contains(char::is_control) {
        return Err("holds a line break or another control character; write the URL on one line");
    }
    let (encoding, hosts) = match rest.strip_prefix('(') {
        Some(rest) => {
            let (encoding, hosts) = rest.split_once(')').ok_or("the (encoding) has no closing parenthesis")?;
            (Some(encoding.trim().to_owned()).filter(|encoding| !encoding.is_empty()), hosts)
        }
        None => (None, rest),
    };
    Ok(Address {
        scheme: driver.to_ascii_lowercase(),
        qorus_grammar: true,
        hosts: Address::parse_hosts(hosts.strip_prefix('%').unwrap_or(hosts))?,
        path: database.trim().to_owned(),
        options,
        encoding,
        ..Address::default()
    })
}

/// Two drivers take their vendor's own form in the database's place: a JDBC URL, and Oracle's connect strings.
fn vendors_own(driver: &str, rest: &str, options: &mut BTreeMap<String, String>) -> Option<Result<Address, Problem>> {
    // Without a port or the two slashes, it could be a `user/password` whose `@` was forgotten.
    let is_easy_connect =
        rest.split_once('/').is_some_and(|(host, _)| host.is_empty() || host.contains(':')) && !rest.contains('%');
    match driver.to_ascii_lowercase().as_str() {
        "jdbc" => {
            let url = options.remove("url").unwrap_or(rest.into());
            Some(jdbc::parse(jdbc::body(&url).unwrap_or(&url)))
        }
        "oracle" if rest.starts_with('(') || is_easy_connect => {
            Some(jdbc::oracle_target(rest).map(|address| Address { scheme: "oracle".into(), ..address }))
        }
        _ => None,
    }
}

/// A name with no value is a flag that is on.
fn parse_options(text: &str) -> Result<BTreeMap<String, String>, Problem> {
    let option = |pair: &str| match pair.split_once('=').unwrap_or((pair, "true")) {
        (name, _) if name.trim().is_empty() => Err("an option in braces has no name; write {name=value}"),
        (name, value) => Ok((name.trim().to_lowercase(), value.trim().to_owned())),
    };
    text.split(',').filter(|pair| !pair.trim().is_empty()).map(option).collect()
}

#[cfg(test)]
mod tests {
    use proptest::{option, prelude::*};

    use super::*;
    use crate::endpoint::{Host, Secret, variables::tests::with};

    fn read(url: &str) -> Address {
        with(&[]).address("url", url).unwrap()
    }

    #[test]
    fn reads_every_part() {
        let address = read("DB://PgSQL:app/p%41@s/s{@orders(UTF8)%[::1]:6432{min=1, max=8,coord-mode,via=a:b@c}");
        assert_eq!((address.scheme.as_str(), address.path.as_str()), ("pgsql", "orders"));
        assert_eq!((address.user.as_deref(), address.password), (Some("app"), Some(Secret::new("p%41@s/s{"))));
        assert_eq!(address.encoding.as_deref(), Some("UTF8"));
        assert_eq!(address.hosts, [(Host::parse("::1").unwrap(), Some(6432))]);
        let options: Vec<_> = address.options.iter().map(|(name, value)| format!("{name}={value}")).collect();
        assert_eq!(options, ["coord-mode=true", "max=8", "min=1", "via=a:b@c"]);
    }

    #[test]
    fn only_the_driver_and_the_database_are_required() {
        let address = read("db://sqlite3:/data/a.db");
        assert_eq!((address.path.as_str(), address.user, address.hosts), ("/data/a.db", None, vec![]));
        assert_eq!(read("db://pgsql:@orders:6432").hosts, [(Host::Name("localhost".into()), Some(6432))]);
        for url in ["db://", "db://pgsql", "db://pgsql:u/p@", "db://u/p@d", "db://pgsql:d(utf8", "db://pgsql:d{min=1"] {
            assert!(with(&[]).address("url", url).is_err(), "{url}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn what_is_written_reads_back(
            user in "[a-z@.]{1,8}",
            password in "[ -#%-\\[\\]-~]{0,16}",
            database in "[a-z_]{1,8}",
            encoding in option::of("[A-Z0-9]{1,8}"),
            host in option::of(("[a-w]{1,8}\\.example\\.com", option::of(1..=65535u16))),
            options in prop::collection::btree_map("[a-z-]{1,6}", "[a-z:@/=]{1,8}", 0..3),
        ) {
            let mut tail = format!("@{database}");
            tail.extend(encoding.iter().map(|encoding| format!("({encoding})")));
            if let Some((name, port)) = &host {
                tail += &format!("%{name}{}", port.map(|port| format!(":{port}")).unwrap_or_default());
            }
            if !options.is_empty() {
                let pairs: Vec<_> = options.iter().map(|(name, value)| format!("{name}={value}")).collect();
                tail += &format!("{{{}}}", pairs.join(","));
            }
            let expected = Address {
                scheme: "pgsql".into(),
                qorus_grammar: true,
                user: Some(user.clone()),
                password: Some(Secret::new(password.as_str())),
                hosts: host.into_iter().map(|(name, port)| (Host::Name(name), port)).collect(),
                path: database,
                query: None,
                fragment: None,
                options,
                encoding,
            };
            prop_assert_eq!(&read(&format!("db://pgsql:{user}/{password}{tail}")), &expected);
            let variables = with(&[("U", &user), ("P", &password)]);
            prop_assert_eq!(&variables.address("url", &format!("db://pgsql:$U/${{P}}{tail}")).unwrap(), &expected);
        }
    }
}
