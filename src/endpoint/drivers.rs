//! Which kind of database a connection string is for, where it has no scheme to say so.

/// The scheme for the name of an ODBC driver or an OLE DB provider, in lower case.
pub(super) fn scheme_of_name(name: &str) -> Option<&'static str> {
    const WORDS: [(&str, &[&str]); 5] = [
        ("sqlserver", &["sqlserver", "sql server", "mssql", "sqloledb", "msoledbsql", "sqlncli"]),
        ("postgresql", &["postgres", "npgsql"]),
        ("mysql", &["mysql", "mariadb"]),
        ("oracle", &["oracle", "oraoledb"]),
        ("sqlite", &["sqlite"]),
    ];
    WORDS.iter().find(|(_, words)| words.iter().any(|word| name.contains(word))).map(|(scheme, _)| *scheme)
}

/// The scheme whose usual port this is.
pub(super) fn scheme_of_port(port: u16) -> Option<&'static str> {
    match port {
        5432 | 6432 | 26257 => Some("postgresql"),
        3306 => Some("mysql"),
        1433 => Some("sqlserver"),
        _ => None,
    }
}
