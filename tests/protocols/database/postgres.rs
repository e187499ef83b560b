use std::io::{Read, Write};

use serde_json::json;

use crate::support::{certs, check, free_port, openssl, postgres::Postgres, scripted::Scripted};

#[test]
fn a_login_is_really_tried_in_both_grammars() {
    let mut postgres = Postgres::start();
    let port = postgres.port;
    let up = check::url(&postgres.url());
    up.is_up().timed(&["connect", "tls", "login", "request"]);
    assert_eq!(up.entry["endpoint"], format!("postgres://127.0.0.1:{port}/orders"));
    assert_eq!(up.entry["kind"], "Datasource");
    check::url(&format!("db://pgsql:app/$PASSWORD@orders(UTF8)%127.0.0.1:{port}{{min=1,max=8,coord-mode}}")).is_up();
    check::url(&format!("db://pgsql:app/$PASSWORD@orders:{port}")).is_up().says("pgsql://localhost");
    check::url(&format!("postgres://app:$PASSWORD@127.0.0.1:{},127.0.0.1:{port}/orders", free_port())).is_up();

    check::url(&postgres.url().replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
    check::url(&postgres.url().replace(":$PASSWORD", "")).fails_with("LoginRejected");
    check::url(&postgres.url().replace("$PASSWORD", "$PASSWORD%0A")).fails_with("LoginRejected").says("line break");
    check::url(&postgres.url().replace("orders", "missing")).fails_with("BadResponse").says("does not exist");
    postgres.stop();
    check::url(&postgres.url()).fails_with("ConnectionRefused");
}

#[test]
fn a_query_replaces_the_default_and_its_rows_are_never_shown() {
    let postgres = Postgres::start();
    let ping = |query: &str| check::datasource(json!({"url": postgres.url(), "query": query}));
    ping("SELECT 'MARKED'").is_up();
    ping("SELECT * FROM missing").fails_with("BadResponse").says("does not exist");
    ping("SELECT ('MAR' || 'KED')::int").fails_with("BadResponse").says("SQLSTATE 22P02");
    check::url(&format!("{}?target_session_attrs=standby", postgres.url())).fails_with("BadResponse");
    check::url(&format!("{}?target_session_attrs=read-write", postgres.url())).is_up();
    check::url(&format!("{}?sslmode=require", postgres.url())).fails_with("TlsFailed").says("offers no TLS");
}

#[test]
fn a_full_server_is_alive() {
    let postgres = Postgres::start();
    postgres.sql("ALTER USER app CONNECTION LIMIT 0");
    check::url(&postgres.url()).is_degraded("Overloaded");
}

#[test]
fn sslmode_means_what_it_does_in_libpq() {
    let postgres = Postgres::with(Some(&certs::named("other.example.com")), "hostssl");
    let ping =
        |options: &str, tls| check::datasource(json!({"url": format!("{}?{options}", postgres.url()), "tls": tls}));
    for options in ["", "sslmode=allow", "sslmode=prefer", "sslmode=require&channel_binding=require"] {
        ping(options, json!({})).is_up().says("TLS is up");
    }
    ping("sslmode=disable", json!({})).fails_with("LoginRejected").says("pg_hba.conf");
    ping("sslmode=verify-ca", json!({})).fails_with("TlsFailed");
    ping("sslmode=verify-ca", json!({"ca": "$CA"})).is_up();
    ping("sslmode=verify-full", json!({"ca": "$CA"})).fails_with("TlsFailed").says("another name");
    ping("", json!({"ca": "$CA"})).fails_with("TlsFailed").says("another name");
    ping("", json!({"ca": "$CA", "serverName": "other.example.com"})).is_up();
    ping("sslmode=verify", json!({})).is_bad_input().says("sslmode must be");
}

#[test]
fn prefer_falls_back_where_the_server_admits_only_plain_sessions() {
    let postgres = Postgres::with(Some(&certs::good()), "hostnossl");
    check::url(&postgres.url()).is_up();
}

#[test]
fn two_hundred_pings_leave_nothing_in_the_log() {
    let postgres = Postgres::with(Some(&certs::good()), "host");
    let before = postgres.log().len();
    for mode in ["disable", "require"] {
        let urls = vec![format!("{}?sslmode={mode}", postgres.url()); 100];
        check::run(check::command().args(urls), b"").is_up();
    }
    let sessions = "SELECT sessions, sessions_abandoned FROM pg_stat_database WHERE datname = 'orders'";
    crate::support::wait_for("the sessions to be counted", || {
        Some(postgres.sql(sessions)).filter(|row| row == "200|0\n").ok_or_else(|| postgres.sql(sessions))
    });
    assert_eq!(&postgres.log()[before..], "");
}

#[test]
fn a_hang_up_at_any_step_is_a_bad_response() {
    let postgres = Postgres::with(Some(&certs::good()), "host");
    for mode in ["disable", "require"] {
        crate::support::cutter::hangs_up_at_each_step(postgres.port, |port| {
            check::url(&format!("postgres://app:$PASSWORD@127.0.0.1:{port}/orders?sslmode={mode}"))
        });
    }
}

/// A query that fails unless `condition` holds.
fn asserting(condition: &str) -> String {
    format!("SELECT 1 / ({condition})::int")
}

#[test]
fn the_encoding_and_the_options_reach_the_server() {
    let postgres = Postgres::start();
    let port = postgres.port;
    let ping = |url: &str, query: &str| check::datasource(json!({"url": url, "query": query}));
    let encoded = |name: &str| format!("db://pgsql:app/$PASSWORD@orders({name})%127.0.0.1:{port}");
    let is_latin1 = asserting("current_setting('client_encoding') = 'LATIN1'");
    ping(&encoded("ISO-8859-1"), &is_latin1).is_up();
    ping(&encoded("UTF8"), &is_latin1).fails_with("BadResponse");
    ping(&encoded("LATIN1"), &asserting("length('é') = 1")).is_up();
    ping(&encoded("LATIN1"), r#"SELECT 1 AS U&"\00e9""#).is_up();
    ping(&encoded("KLINGON"), "").fails_with("InvalidSpec").says("refuses the encoding");
    ping(&encoded("a'b"), "").is_bad_input().says("the encoding must be");

    let jdbc = format!("jdbc:postgresql://127.0.0.1:{port}/orders?user=app&password=$PASSWORD");
    let has_both = asserting("current_setting('search_path') = 'shop' AND current_setting('application_name') = 'a b'");
    ping(&format!("{jdbc}&currentSchema=shop&ApplicationName=a+b"), &has_both).is_up().says("postgresql://127.0.0.1");
    ping(&jdbc, &has_both).fails_with("BadResponse");
    check::url(&jdbc.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
}

#[test]
fn the_connection_limit_is_asked_for_only_beside_a_pools_maximum() {
    let postgres = Postgres::start();
    let limit =
        "SELECT current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int";
    let (limit, before) = (postgres.sql(limit), postgres.log().len());
    check::url(&format!("{}?max=8", postgres.url())).is_up().says(&format!("takes {} connections", limit.trim()));
    assert!(!check::url(&format!("{}?min=1", postgres.url())).is_up().output.contains("connections"));
    assert_eq!(&postgres.log()[before..], "");
}

#[test]
fn a_primary_is_asked_for_as_each_client_does() {
    let mut primary = Postgres::start();
    let standby = primary.standby();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{}/orders", standby.port, primary.port);
    let libpq = |value: &str| check::url(&format!("postgres://app:$PASSWORD@{hosts}?target_session_attrs={value}"));
    let jdbc = |value: &str| {
        check::url(&format!("jdbc:postgresql://{hosts}?user=app&password=$PASSWORD&targetServerType={value}"))
    };
    jdbc("primary").is_up();
    libpq("read-write").is_up();
    libpq("primry").is_bad_input().says("target_session_attrs must be one of any, read-write");
    jdbc("primry").is_bad_input().says("targetServerType must be");
    primary.sql("ALTER USER app SET default_transaction_read_only = on");
    libpq("primary").is_up();
    libpq("read-write").fails_with("BadResponse");
    primary.stop();
    jdbc("primary").fails_with("BadResponse").says("not of the kind");
    libpq("primary").fails_with("BadResponse");
    for up in [jdbc("preferPrimary"), jdbc("secondary"), libpq("standby"), libpq("any")] {
        up.is_up();
    }
}

#[test]
fn expect_is_compared_with_the_first_value_which_is_never_shown() {
    let postgres = Postgres::start();
    let url = postgres.url() + "?currentSchema=shop&client_encoding=LATIN1";
    let ping = |query: &str, expect: &str| check::datasource(json!({"url": url, "query": query, "expect": expect}));
    ping("SELECT pg_is_in_recovery()", "false").is_up();
    ping("VALUES (chr(233), 1), ('b', 2)", "é").is_up();
    ping("SELECT 'MAR' || 'KED'", "ok").fails_with("BadResponse").says("another value");
    ping("SELECT 'shop' WHERE false", "shop").fails_with("BadResponse").says("no row");
    ping("", "ok").is_bad_input().says("spec.expect: needs spec.query");
}

#[test]
fn a_login_that_towline_lacks_is_no_outage() {
    let postgres = Postgres::start();
    check::url(&postgres.url().replace("app:", "kerberos:")).fails_with("DriverUnavailable").says("GSSAPI");
    // PostgreSQL 18's offer of OAuth.
    let oauth = Scripted::start(|mut socket| {
        socket.read(&mut [0; 512]).and_then(|_| socket.write_all(b"R\0\0\0\x15\0\0\0\x0aOAUTHBEARER\0\0"))
    });
    check::url(&format!("postgres://app@127.0.0.1:{}/orders?sslmode=disable", oauth.port))
        .fails_with("DriverUnavailable");
    let with_file = postgres.url().replace(":$PASSWORD", "") + "?passfile=/home/app/.pgpass";
    check::url(&with_file).fails_with("DriverUnavailable").says("the option passfile");
    check::url(&(postgres.url() + "?passfile=/home/app/.pgpass")).is_up();
}

#[test]
fn the_certificate_that_its_manual_makes_is_checked() {
    let (authority, identity) = openssl::version_1("127.0.0.1");
    let postgres = Postgres::with(Some(&identity), "hostssl");
    let ping = |mode: &str, ca: &str| {
        check::datasource(json!({"url": format!("{}?sslmode={mode}", postgres.url()), "tls": {"ca": ca}}))
    };
    for mode in ["require", "verify-ca", "verify-full"] {
        ping(mode, &authority).is_up();
    }
    ping("require", "").is_up();
    // It has the same name, and another key.
    ping("verify-ca", &openssl::version_1("127.0.0.1").0).fails_with("TlsFailed").says("not from a trusted authority");
}
