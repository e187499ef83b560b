//! The names that frameworks give to schemes, such as `postgresql+psycopg2` and `mysql2`.
//!
//! A delegate may have such a name for a scheme of its own, so this is a step apart from reading the URL.

use super::{
    Address,
    address::{Problem, UNIX_SOCKET},
    drivers, forms, jdbc, template,
    text::after,
};

/// The usual scheme, its other names, and their default port if that is another.
const ALIASES: &[(&str, &[&str], Option<u16>)] = &[
    ("postgresql", &["postgis", "psql", "timescale", "timescalegis", "pdo-pgsql", "pdo_pgsql", "pg"], None),
    ("postgresql", &["cockroach", "cockroachdb"], Some(26257)),
    ("postgresql", &["redshift"], Some(5439)),
    ("mysql", &["mysql2", "trilogy", "mysqlgis", "mysql-connector", "mysqli", "pdo-mysql", "pdo_mysql"], None),
    ("sqlserver", &["mssql", "mssqlms", "sqlsrv", "pdo-sqlsrv", "pdo_sqlsrv"], None),
    ("oracle", &["oraclegis", "oracle-enhanced", "oci8"], None),
    ("sqlite", &["spatialite", "pdo-sqlite", "pdo_sqlite"], None),
    ("redis", &["valkey", "redis+cluster"], None),
    ("rediss", &["valkeys", "rediss+cluster", "redis+tls", "redis+ssl"], None),
    ("redis+sentinel", &["sentinel", "redis-sentinel", "valkey+sentinel"], None),
    ("rediss+sentinel", &["rediss-sentinel"], None),
    ("amqp", &["pyamqp", "librabbitmq", "rabbitmq"], None),
    ("amqps", &["amqp+ssl", "amqp+tls"], None),
    ("mqtts", &["mqtt+ssl", "mqtt+tls"], None),
    ("nats+tls", &["natss", "nats+ssl"], None),
    ("imaps", &["imap+ssl", "imap+tls"], None),
    ("kafka", &["plaintext", "sasl_plaintext"], None),
    ("kafkas", &["sasl_ssl", "kafka+ssl"], None),
];

/// SQLAlchemy puts the name of a Python package after these, with a `+`.
const DIALECTS: [&str; 9] =
    ["postgresql", "postgres", "cockroachdb", "redshift", "mysql", "mariadb", "mssql", "oracle", "sqlite"];

/// JDBC drivers that pass all on to the one whose URL follows.
const WRAPPERS: [&str; 5] = ["aws-wrapper:", "otel:", "p6spy:", "log4jdbc:", "tracing:"];

impl Address {
    /// The same address under the scheme that towline knows it by.
    pub fn with_usual_scheme(mut self) -> Result<Address, Problem> {
        let written = self.scheme.clone();
        let (base, suffix) = written.split_once('+').unwrap_or((&written, ""));
        if self.qorus_grammar {
            return Ok(self);
        } else if base == "unix" || ["unix", "socket"].contains(&suffix) || written.ends_with("-socket") {
            return Err(UNIX_SOCKET);
        } else if DIALECTS.contains(&base) && !suffix.is_empty() {
            return self.of_sqlalchemy(base, suffix);
        }
        if let Some((usual, _, port)) = ALIASES.iter().find(|(_, names, _)| names.contains(&written.as_str())) {
            self.scheme = (*usual).into();
            self.hosts.iter_mut().for_each(|(_, given)| *given = given.or(*port));
        }
        match written.as_str() {
            "ssl" => return Err("ssl:// names no protocol; write kafkas://, mqtts:// or tls://"),
            "ecto" => self.scheme = self.of_ecto()?.into(),
            "jdbc" => return self.unwrapped(),
            "sasl_plaintext" | "sasl_ssl" => drop(self.options.insert("security.protocol".into(), written)),
            _ => {}
        }
        // Lettuce names the master after a `#`.
        if self.scheme.ends_with("+sentinel")
            && let Some(master) = self.fragment.take()
        {
            self.path = format!("/{master}{}", self.path);
        }
        Ok(self)
    }

    fn of_sqlalchemy(mut self, dialect: &str, package: &str) -> Result<Address, Problem> {
        if package == "srv" {
            return Err("finds its hosts in SRV records, which towline does not look up; name the hosts");
        }
        if let Some(odbc) = self.options.get("odbc_connect") {
            // It is encoded as a form's value is.
            let query = self.query.as_deref().unwrap_or_default();
            let decoded = ::url::form_urlencoded::parse(query.as_bytes()).find(|(name, _)| name == "odbc_connect");
            let pieces = template::literal(decoded.as_ref().map_or(odbc, |(_, value)| value));
            return forms::recognise(&pieces).ok_or("odbc_connect must be an ODBC connection string")?.parse();
        }
        let names_only_a_host = matches!(self.hosts[..], [(_, None)]) && self.path.trim_matches('/').is_empty();
        if package.ends_with("odbc") && names_only_a_host && !self.options.contains_key("driver") {
            return Ok(Address { scheme: "odbc".into(), ..self });
        }
        self.scheme = dialect.into();
        self.with_usual_scheme()
    }

    fn of_ecto(&mut self) -> Result<&'static str, Problem> {
        let by_option = self.options.remove("driver").and_then(|name| drivers::scheme_of_name(&name.to_lowercase()));
        let by_port = self.hosts.first().and_then(|(_, port)| drivers::scheme_of_port((*port)?));
        by_option.or(by_port).ok_or("ecto:// does not say what kind of database it is for; give its usual port, or add the option driver=postgresql or driver=mysql")
    }

    fn unwrapped(self) -> Result<Address, Problem> {
        let body = self.decoded_path();
        let Some(inner) = WRAPPERS.iter().find_map(|wrapper| after(&body, wrapper)) else { return Ok(self) };
        let mut inner = jdbc::parse(inner)?;
        // A password that is a variable is put in after the split, and so is not in the text.
        for name in ["password", "pwd"] {
            if inner.options.get(name).is_some_and(String::is_empty) {
                inner.options.extend(self.options.get(name).map(|value| (name.to_owned(), value.clone())));
            }
        }
        Ok(Address { user: self.user, password: self.password, ..inner })
    }
}
