//! The options of MySQL's clients: its own and MariaDB's, Connector/J, Go's, Node's, Python's, Prisma's and .NET's.

use serde_json::Value;

use crate::{
    endpoint::SpecError,
    ping::{
        Setup,
        database::options::{Options, alike, boolean, invalid, word},
    },
};

/// What they say of TLS, in libpq's words.
pub fn sslmode(options: &Options) -> Result<Option<&'static str>, SpecError> {
    const MODES: [(&[&str], &str); 5] = [
        (&["DISABLED", "disable", "none", "false", "0"], "disable"),
        (&["PREFERRED", "prefer"], "prefer"),
        (&["REQUIRED", "require", "trust", "skip-verify"], "require"),
        (&["VERIFY_CA"], "verify-ca"),
        (&["VERIFY_IDENTITY", "verify-full", "true", "1"], "verify-full"),
    ];
    const PRISMA: [(&[&str], &str); 2] = [(&["strict"], "verify-full"), (&["accept_invalid_certs"], "no-verify")];
    // These two are libpq's alone.
    if let Some(mode) = ["allow", "no-verify"].into_iter().find(|mode| options.get(&["ssl-mode"]) == Some(mode)) {
        return Ok(Some(mode));
    } else if let Some(mode) =
        options.choice(&["ssl-mode", "tls"], &MODES)?.or(options.choice(&["sslaccept"], &PRISMA)?)
    {
        return Ok(Some(mode));
    } else if let Some(settings) = options.get(&["ssl"]).filter(|value| boolean(value).is_none()) {
        return of_node(settings).map(Some);
    }
    let is_on = |names| options.is_on(names).map(|value| value == Some(true));
    Ok(if options.is_on(&["useSSL", "ssl"])? == Some(false) || is_on(&["ssl_disabled"])? {
        Some("disable")
    } else if is_on(&["ssl_verify_identity"])? {
        Some("verify-full")
    } else if is_on(&["verifyServerCertificate", "ssl-verify-server-cert", "ssl_verify_cert"])? {
        Some("verify-ca")
    } else {
        is_on(&["requireSSL"])?.then_some("require")
    })
}

/// Node's `ssl` is JSON, or the name of a set of authorities that comes with the driver.
fn of_node(settings: &str) -> Result<&'static str, SpecError> {
    match serde_json::from_str::<Value>(settings) {
        Ok(Value::Object(tls)) if tls.get("rejectUnauthorized") == Some(&Value::Bool(false)) => Ok("no-verify"),
        Ok(Value::Object(tls)) => Ok(if tls.contains_key("ca") { "require" } else { "verify-ca" }),
        _ if alike(&settings.replace('+', " "), "Amazon RDS") => Ok("require"),
        _ => Err(invalid("ssl must be true, false, or JSON such as {\"rejectUnauthorized\":true}")),
    }
}

/// The statement for `sessionVariables`, where a `;` outside quotes is as good as a comma.
pub fn session_variables(list: &str) -> String {
    let mut quote = None;
    let with_commas = |c: char| {
        match quote {
            None if c == ';' => return ',',
            None if "'\"`".contains(c) => quote = Some(c),
            Some(open) if open == c => quote = None,
            _ => {}
        }
        c
    };
    format!("SET {}", list.trim_end_matches([';', ',']).chars().map(with_commas).collect::<String>())
}

/// What follows `SET NAMES`.
pub fn names(setup: &Setup, options: &Options) -> Result<Option<String>, SpecError> {
    /// The usual names of the character sets that MySQL calls something else.
    const CHARSETS: [(&str, &str); 17] = [
        ("UTF-8", "utf8mb4"),
        ("US-ASCII", "ascii"),
        ("ISO-8859-1", "latin1"),
        ("ISO-8859-2", "latin2"),
        ("ISO-8859-7", "greek"),
        ("ISO-8859-8", "hebrew"),
        ("ISO-8859-9", "latin5"),
        ("ISO-8859-13", "latin7"),
        ("Cp1252", "latin1"),
        ("windows-1250", "cp1250"),
        ("windows-1251", "cp1251"),
        ("windows-1252", "latin1"),
        ("Shift_JIS", "sjis"),
        ("Windows-31J", "cp932"),
        ("EUC-JP", "ujis"),
        ("EUC-KR", "euckr"),
        ("KOI8-R", "koi8r"),
    ];
    let collation = options.get(&["collation", "connectionCollation"]).map(|name| word(name, "the collation"));
    Ok(match (collation.transpose()?, options.encoding(setup, &["charset", "characterEncoding"])?) {
        // A collation's name starts with its character set's, and overrides the encoding, as in Connector/J.
        (Some(name), _) => Some(format!("'{}' COLLATE '{name}'", name.split('_').next().unwrap_or_default())),
        (None, Some(name)) => {
            let own = CHARSETS.iter().find(|(usual, _)| alike(usual, &name)).map_or(name.as_str(), |(_, own)| own);
            Some(format!("'{own}'"))
        }
        (None, None) => None,
    })
}
