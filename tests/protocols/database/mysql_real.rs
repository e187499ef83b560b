//! MySQL itself. Debian has only MariaDB, so these run in `make test-conda`, with conda-forge's.

use std::net::TcpStream;

use serde_json::json;

use crate::support::{PASSWORD, certs, check, mysql::MySql};

const MODES: [&str; 2] = ["ssl-mode=DISABLED", "ssl-mode=REQUIRED"];

#[test]
#[ignore = "runs in `make test-conda`"]
fn each_plugin_logs_in_with_tls_and_without() {
    let mysql = MySql::start();
    // MySQL 9 has no mysql_native_password.
    let plugins = mysql.sql("SELECT plugin_name FROM information_schema.plugins WHERE plugin_name LIKE '%\\_password'");
    assert!(plugins.contains("caching_sha2_password") && plugins.contains("sha256_password"), "{plugins}");
    for (plugin, mode) in plugins.lines().flat_map(|plugin| MODES.map(|mode| (plugin, mode))) {
        for password in [PASSWORD.to_owned(), PASSWORD.repeat(5), String::new()] {
            eprintln!("{plugin}, {mode}, a password of {} bytes", password.len());
            mysql.sql(&format!("ALTER USER app IDENTIFIED WITH {plugin} BY '{password}'"));
            let ping = |password: &str| {
                check::run(
                    check::command().env("GIVEN", password).arg(mysql.url(mode).replace("$PASSWORD", "$GIVEN")),
                    b"",
                )
            };
            // The first login fills caching_sha2_password's cache, and the second uses it.
            for _ in 0..2 {
                ping("MARKED-wrong").fails_with("LoginRejected");
                ping(&password).is_up();
            }
        }
    }
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn each_refusal_has_its_reason() {
    let mut mysql = MySql::start();
    for mode in MODES {
        let ping = || check::url(&mysql.url(mode));
        check::url(&mysql.url(mode).replace("orders", "mysql")).fails_with("LoginRejected").says("1044");
        check::url(&mysql.url(&format!("{mode}&charset=klingon"))).fails_with("InvalidSpec");
        check::datasource(json!({"url": mysql.url(mode), "query": "SELECT 1; SELECT * FROM missing"}))
            .fails_with("BadResponse")
            .says("doesn't exist");
        mysql.sql("ALTER USER app ACCOUNT LOCK");
        ping().fails_with("LoginRejected").says("3118");
        mysql.sql("ALTER USER app PASSWORD EXPIRE ACCOUNT UNLOCK");
        ping().fails_with("LoginRejected").says("1862");
        mysql.sql(&format!("ALTER USER app IDENTIFIED BY '{PASSWORD}' WITH MAX_CONNECTIONS_PER_HOUR 1"));
        mysql.sql("FLUSH USER_RESOURCES");
        ping().is_up();
        ping().is_degraded("Overloaded").says("1226");
        mysql.sql("ALTER USER app WITH MAX_CONNECTIONS_PER_HOUR 0; SET GLOBAL offline_mode = ON");
        ping().fails_with("BadResponse").says("offline mode");
        mysql.sql("SET GLOBAL offline_mode = OFF");
    }
    mysql.sql("SET GLOBAL require_secure_transport = ON");
    check::url(&mysql.url("ssl-mode=DISABLED")).fails_with("LoginRejected");
    let url = mysql.url("max=8");
    mysql.sql("SET GLOBAL max_connections = 10, connect_timeout = 600");
    check::url(&url).is_up().timed(&["connect", "tls", "login", "request"]).says("takes 10 connections");
    let held: Vec<_> = (0..11).map(|_| TcpStream::connect(("127.0.0.1", mysql.0.port)).unwrap()).collect();
    check::url(&url).is_degraded("Overloaded").says("1040");
    drop(held);
    mysql.0.stop();
    check::url(&url).fails_with("ConnectionRefused");
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn an_untrusted_certificate_gets_no_login_and_no_broken_handshake() {
    let mysql = MySql::start();
    let ping = || check::datasource(json!({"url": mysql.url("ssl-mode=VERIFY_IDENTITY"), "tls": {"ca": "$CA"}}));
    let logged = mysql.0.log().len();
    ping().fails_with("TlsFailed");
    mysql.aborted();
    let log = &mysql.0.log()[logged..];
    // MySQL picks a plugin at random for an unknown user, and warns if that one is deprecated.
    let lines: Vec<_> = log.lines().filter(|line| !line.contains("[MY-013360]")).collect();
    assert!(lines.len() == 1 && lines[0].contains("Access denied for user ''"), "{log}");

    let identity = certs::good();
    std::fs::write(mysql.0.path("data/server-cert.pem"), identity.certificate).unwrap();
    std::fs::write(mysql.0.path("data/server-key.pem"), identity.key).unwrap();
    std::fs::write(mysql.0.path("data/ca.pem"), certs::ca()).unwrap();
    mysql.sql("ALTER INSTANCE RELOAD TLS");
    ping().is_up();
}

#[test]
#[ignore = "runs in `make test-conda`"]
fn two_hundred_pings_abort_nothing() {
    let mysql = MySql::start();
    let (before, logged) = (mysql.aborted(), mysql.0.log().len());
    for mode in MODES {
        check::run(check::command().args(vec![mysql.url(mode); 100]), b"").is_up();
    }
    assert_eq!(mysql.aborted(), before);
    assert_eq!(&mysql.0.log()[logged..], "");
}
