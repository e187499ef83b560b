//! What the names of variables say. A name is read as its words, in capitals with `_` between them.

pub const URL: &[&str] = &["URL", "URI", "DSN", "URLS", "URIS", "CONNECTION_STRING", "CONN_STR", "CONN", "CONNECTION"];
pub const HOST: &[&str] = &[
    "BOOTSTRAP_SERVERS",
    "HOST",
    "HOSTNAME",
    "HOST_NAME",
    "HOSTS",
    "SERVER",
    "SERVERS",
    "ADDR",
    "ADDRESS",
    "ADDRESSES",
    "ENDPOINT",
    "BROKER",
    "BROKERS",
];
pub const PORT: &[&str] = &["PORT", "PORT_NUMBER", "TCP_PORT"];
pub const USER: &[&str] =
    &["USER", "USERNAME", "USER_NAME", "USER_ID", "LOGIN", "HOST_USER", "SASL_USERNAME", "BIND_DN", "BINDDN"];
pub const PASSWORD: &[&str] =
    &["PASSWORD", "PASS", "PASSWD", "PWD", "HOST_PASSWORD", "SASL_PASSWORD", "BIND_PASSWORD", "BINDPW"];
pub const PASSWORD_FILE: &[&str] = &["PASSWORD_FILE", "PASS_FILE", "PASSFILE"];
pub const DATABASE: &[&str] = &["DATABASE", "DBNAME", "DATABASE_NAME", "DB_NAME", "DB", "NAME"];
pub const VIRTUAL_HOST: &[&str] = &["VHOST", "VIRTUAL_HOST", "VIRTUALHOST"];
pub const DRIVER: &[&str] = &["CONNECTION", "DRIVER", "ENGINE", "ADAPTER", "DIALECT", "TYPE", "CLIENT", "VENDOR"];
pub const SSL_MODE: &[&str] = &["SSLMODE", "SSL_MODE"];
pub const TLS: &[&str] =
    &["TLS", "SSL", "TLS_ENABLED", "SSL_ENABLED", "USE_TLS", "USE_SSL", "SECURITY_PROTOCOL", "SCHEME"];

/// Words at the end of a stem that its login's variables may lack, as `DB_READ_HOST` goes with `DB_USER`.
const QUALIFIERS: &[&str] = &[
    "JDBC", "REACTIVE", "HIKARI", "FQDN", "SERVICE", "READ", "WRITE", "READER", "WRITER", "RO", "RW", "PRIMARY",
    "MASTER", "REPLICA", "SLAVE",
];

/// `ConnectionStrings__Default` is `CONNECTION_STRINGS_DEFAULT`, and `PGHOST` is `PG_HOST`.
pub fn of(name: &str) -> String {
    let mut spaced = String::new();
    let mut follows_small = false;
    for c in name.chars() {
        if c.is_ascii_uppercase() && follows_small {
            spaced.push(' ');
        }
        follows_small = c.is_ascii_lowercase();
        spaced.push(if c.is_ascii_alphanumeric() { c.to_ascii_uppercase() } else { ' ' });
    }
    let words = spaced.split_whitespace().collect::<Vec<_>>().join("_");
    let roles = [HOST, PORT, USER, PASSWORD, PASSWORD_FILE, DATABASE, SSL_MODE].concat();
    for stem in ["PG", "DB", "MYSQL", "REDIS"] {
        if let Some(role) = words.strip_prefix(stem).filter(|role| roles.contains(role) && words != "DBNAME") {
            return join(stem, role);
        }
    }
    words
}

pub fn join(stem: &str, ending: &str) -> String {
    if stem.is_empty() { ending.to_owned() } else { format!("{stem}_{ending}") }
}

/// What comes before the first of these endings that the words have.
pub fn stem<'a>(words: &'a str, endings: &[&str]) -> Option<&'a str> {
    endings.iter().find_map(|ending| match words.strip_suffix(ending)? {
        "" => Some(""),
        before => before.strip_suffix('_'),
    })
}

/// The stem, and the same without each qualifier at its end.
pub fn with_shorter(stem: &str) -> Vec<String> {
    let mut stems = vec![stem.to_owned()];
    let mut rest = stem;
    while let Some(shorter) = self::stem(rest, QUALIFIERS) {
        stems.push(shorter.to_owned());
        rest = shorter;
    }
    stems
}

pub fn has_any(words: &str, any: &[&str]) -> bool {
    words.split('_').any(|word| any.contains(&word))
}

/// A kind of server, as names, drivers and ports give it away.
pub struct Product {
    pub scheme: &'static str,
    /// With TLS, if that is another scheme.
    pub secure_scheme: Option<&'static str>,
    words: &'static [&'static str],
    ports: &'static [u16],
    /// The stems under which its own images and clients take a login.
    pub stems: &'static [&'static str],
}

const fn product(scheme: &'static str, words: &'static [&'static str], ports: &'static [u16]) -> Product {
    Product { scheme, secure_scheme: None, words, ports, stems: &[] }
}

const PRODUCTS: &[Product] = &[
    Product {
        stems: &["PG", "POSTGRES", "POSTGRESQL"],
        ..product(
            "postgresql",
            &["PG", "PGSQL", "POSTGRES", "POSTGRESQL", "POSTGIS", "PGBOUNCER"],
            &[5432, 6432, 26257],
        )
    },
    Product { stems: &["MYSQL", "MARIADB"], ..product("mysql", &["MYSQL", "MYSQL2", "MARIADB", "WORDPRESS"], &[3306]) },
    product("sqlserver", &["MSSQL", "SQLSERVER", "SQLSRV"], &[1433]),
    product("oracle", &["ORACLE"], &[1521]),
    Product { secure_scheme: Some("rediss"), ..product("redis", &["REDIS", "VALKEY"], &[6379]) },
    Product { secure_scheme: Some("amqps"), ..product("amqp", &["AMQP", "RABBITMQ", "RABBIT"], &[5672, 5671]) },
    Product { secure_scheme: Some("mqtts"), ..product("mqtt", &["MQTT", "MOSQUITTO"], &[1883, 8883]) },
    Product { secure_scheme: Some("kafkas"), ..product("kafka", &["KAFKA"], &[9092]) },
    Product { secure_scheme: Some("smtps"), ..product("smtp", &["SMTP", "MAIL", "EMAIL"], &[25, 587, 465]) },
    Product { stems: &["MONGO", "MONGODB"], ..product("mongodb", &["MONGO", "MONGODB"], &[27017]) },
    Product { secure_scheme: Some("nats+tls"), ..product("nats", &["NATS"], &[4222]) },
    Product { secure_scheme: Some("ldaps"), ..product("ldap", &["LDAP"], &[389, 636]) },
    Product { secure_scheme: Some("imaps"), ..product("imap", &["IMAP"], &[143, 993]) },
    product("sftp", &["SFTP"], &[]),
];

impl Product {
    /// The last that the text names, as `WORDPRESS_REDIS` is Redis.
    pub fn named_in(text: &str) -> Option<&'static Product> {
        of(text).rsplit('_').find_map(|word| PRODUCTS.iter().find(|product| product.words.contains(&word)))
    }

    pub fn on_port(port: u16) -> Option<&'static Product> {
        PRODUCTS.iter().find(|product| product.ports.contains(&port))
    }

    pub fn with_scheme(scheme: &str) -> Option<&'static Product> {
        PRODUCTS.iter().find(|product| product.scheme == family(scheme) || product.secure_scheme == Some(scheme))
    }

    pub fn all() -> impl Iterator<Item = &'static Product> {
        PRODUCTS.iter()
    }
}

/// One name for the schemes that reach the same servers in the same way.
pub fn family(scheme: &str) -> &str {
    match scheme {
        "pgsql" | "postgres" => "postgresql",
        "mariadb" => "mysql",
        "mongodb+srv" => "mongodb",
        "freetds" => "sqlserver",
        other => other,
    }
}
