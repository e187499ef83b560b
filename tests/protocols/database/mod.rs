mod mongodb_real;
mod mysql;
mod mysql8;
mod mysql_real;
mod odbc;
mod oracle;
mod oracle_stand_in;
pub mod pgbouncer;
mod postgres;
mod sqlite;
mod sqlserver;
mod sqlserver_stand_in;
mod strings;

use std::io::{Read, Write};

use rustls::{ServerConnection, SupportedProtocolVersion};
use serde_json::json;

use crate::support::{certs::Identity, check};

/// A spec for each scheme of this family, with all its credentials, for the bad servers at `host`.
pub fn specs(host: &str) -> Vec<serde_json::Value> {
    let mut urls = vec![
        format!("postgres://app:$PASSWORD@{host}/orders"),
        format!("postgresql://app:$PASSWORD@{host}/orders?sslmode=disable"),
        format!("db://pgsql:app/$PASSWORD@orders%{host}"),
        format!("mysql://app:$PASSWORD@{host}/orders"),
        format!("mariadb://app:$PASSWORD@{host}/orders?ssl-mode=REQUIRED"),
        format!("sqlserver://app:$PASSWORD@{host}/orders?encrypt=strict"),
        format!("db://freetds:app/$PASSWORD@orders%{host}"),
        format!("mongodb://app:$PASSWORD@{host}/orders"),
        format!("mongodb://app:$PASSWORD@{host}/?tls=true&authMechanism=PLAIN"),
        format!("oracle://app:$PASSWORD@{host}/orders"),
        format!("jdbc:oracle:thin:app/$PASSWORD@tcps://{host}/orders"),
        format!("jdbc:sqlserver://{host};user=app;password=$PASSWORD;encrypt=disable"),
        format!("host={host} user=app password=$PASSWORD dbname=orders"),
        format!("Host={host};Username=app;Password=$PASSWORD;Database=orders"),
        format!("Server=tcp:{};User ID=app;Password=$PASSWORD;Encrypt=True", host.replace(':', ",")),
        format!("Driver={{MariaDB}};Server={host};Uid=app;Pwd={{$PASSWORD}}"),
        format!("app:$PASSWORD@tcp({host})/orders"),
        format!("\"postgresql+psycopg2://app:$PASSWORD@/orders?host={host}\""),
    ];
    if cfg!(feature = "odbc") {
        urls.extend(
            ["odbc", "sybase", "db2"]
                .map(|name| format!("{name}://app:$PASSWORD@{host}/orders?driver=PostgreSQL Unicode")),
        );
    }
    let checking = ["postgres", "mysql", "mongodb"]
        .map(|scheme| json!({"url": format!("{scheme}://app:$PASSWORD@{host}/orders"), "writeCheck": true}));
    urls.into_iter().map(|url| json!({"url": url})).chain(checking).collect()
}

trait Io: Read + Write {}
impl<T: Read + Write> Io for T {}

/// A stand-in's side of one TLS session.
fn tls_server(identity: &Identity, version: &'static SupportedProtocolVersion) -> ServerConnection {
    identity.session(version, &["tds/8.0"])
}

/// What must hold of a real server that cannot be installed here. `variable` holds its URL, with a working login.
fn holds_for_a_real_server(variable: &str, good_query: &str) {
    let url = std::env::var(variable).unwrap_or_else(|_| panic!("set {variable} to the URL of a server to test"));
    let ping = |mut spec: serde_json::Value| {
        spec["url"] = json!("$URL");
        check::run(
            check::command().env("URL", &url).arg("-"),
            check::manifest("Datasource", spec).to_string().as_bytes(),
        )
    };
    ping(json!({})).is_up().says("ran the query");
    ping(json!({"query": good_query})).is_up();
    ping(json!({"query": "SELECT * FROM towline_missing"})).fails_with("BadResponse").says("the query failed");
    ping(json!({"password": "$WRONG"})).fails_with("LoginRejected");
    // This also clears the count of failed logins.
    ping(json!({})).is_up();
}

#[test]
fn a_jdbc_url_with_no_driver_here_is_unknown() {
    check::url("jdbc:h2:mem:orders;password=$PASSWORD").fails_with("DriverUnavailable").says("delegate");
    check::url("db://jdbc:app/$PASSWORD@h2:mem:orders").fails_with("DriverUnavailable");
}

#[test]
fn a_url_that_could_show_a_password_or_fail_wrongly_is_refused() {
    let host = format!("127.0.0.1:{}", crate::support::free_port());
    for (url, cure) in [
        (format!("jdbc:postgresql://{host}/orders;password=MARKED"), "holds an ="),
        (format!("mysql://{host}/orders&password=MARKED"), "holds an ="),
        ("db://oracle:app/MARKED".into(), "one word"),
        (format!("postgres://{host}/orders?sslmode=verify-full&sslrootcert=/ca.pem"), "file of authorities"),
        (format!("mysql://{host}/orders?ssl-cert=/app.pem"), "client certificate"),
    ] {
        check::url(&url).is_bad_input().says(cure);
    }
}
