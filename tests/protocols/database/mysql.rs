use std::net::TcpStream;

use serde_json::json;

use crate::support::{PASSWORD, certs, check, cutter, free_port, mariadb::MariaDb};

#[test]
fn a_login_is_really_tried_in_every_grammar() {
    let mut mariadb = MariaDb::start(false);
    let (url, port) = (mariadb.url(), mariadb.0.port);
    let up = check::url(&url);
    up.is_up().timed(&["connect", "login", "request"]);
    assert_eq!(up.entry["endpoint"], format!("mysql://127.0.0.1:{port}/orders"));
    check::url(&format!("db://mysql:app/$PASSWORD@orders(utf8)%127.0.0.1:{port}{{min=1,max=8,coord-mode}}")).is_up();
    check::url(&format!("jdbc:mariadb://127.0.0.1:{},127.0.0.1:{port}/?user=app&password=$PASSWORD", free_port()))
        .is_up();
    mariadb.sql(&format!("GRANT ALL ON orders.* TO ed IDENTIFIED VIA ed25519 USING PASSWORD('{PASSWORD}')"));
    let edwards = url.replace("mysql://app", "mariadb://ed");
    check::url(&edwards).is_up();

    for url in [&url, &edwards] {
        check::url(&url.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
        check::url(&url.replace(":$PASSWORD", "")).fails_with("LoginRejected");
    }
    check::url(&url.replace("orders", "mysql")).fails_with("LoginRejected").says("1044");
    let broken_off = mariadb.aborted()[2];
    check::url(&format!("{url}?ssl-mode=REQUIRED")).fails_with("TlsFailed").says("offers no TLS");
    assert_eq!(mariadb.aborted()[2], broken_off);
    cutter::hangs_up_at_each_step(port, |relay| check::url(&url.replace(&port.to_string(), &relay.to_string())));

    mariadb.sql("ALTER USER ed PASSWORD EXPIRE; DROP DATABASE orders");
    check::url(&edwards.replace("orders", "")).fails_with("LoginRejected");
    check::url(&url).fails_with("BadResponse").says("Unknown database");
    mariadb.0.stop();
    check::url(&url).fails_with("ConnectionRefused");
}

#[test]
fn the_query_the_encoding_and_the_options_reach_the_server() {
    let mariadb = MariaDb::start(false);
    let ping = |options: &str, query: &str| check::datasource(json!({"url": mariadb.url() + options, "query": query}));
    ping("", "SELECT 'MARKED' FROM seq_1_to_1000; DO 1; SELECT NULL").is_up();
    ping("", "SELECT 1; SELECT * FROM missing").fails_with("BadResponse").says("doesn't exist");
    mariadb.sql("CREATE TABLE orders.t (n INT)");
    ping("", "INSERT INTO t VALUES (concat('MAR', 'KED'))").fails_with("BadResponse").says("error 1366");
    let file = mariadb.0.write("numbers", "1\n");
    ping("", &format!("LOAD DATA LOCAL INFILE '{file}' INTO TABLE t")).fails_with("BadResponse");
    assert_eq!(mariadb.sql("SELECT count(*) FROM orders.t"), "0\n");

    // A subquery of two rows is an error, and is run only if the condition does not hold.
    let asserting = |condition: &str| format!("SELECT IF({condition}, 1, (SELECT 1 UNION SELECT 2))");
    let is_latin2 = asserting("@@character_set_client = 'latin2'");
    let url = format!("db://mysql:app/$PASSWORD@orders(ISO-8859-2)%127.0.0.1:{}", mariadb.0.port);
    check::datasource(json!({"url": url, "query": is_latin2})).is_up();
    ping("?charset=latin2", &is_latin2).is_up();
    ping("", &is_latin2).fails_with("BadResponse");
    ping("?charset=latin2", &asserting("char_length('é') = 1")).is_up();
    ping("?collation=latin1_bin", &asserting("@@collation_connection = 'latin1_bin'")).is_up();
    ping("?sessionVariables=wait_timeout=77", &asserting("@@wait_timeout = 77")).is_up();
    for charset in ["klingon", "utf16"] {
        ping(&format!("?charset={charset}"), "").fails_with("InvalidSpec").says("refuses the encoding");
    }

    mariadb.sql("SET GLOBAL max_connections = 10");
    ping("?max=8", "").is_up().says("takes 10 connections");
    assert!(!ping("?min=1", "").is_up().output.contains("connections"));
    mariadb.sql("ALTER USER app WITH MAX_USER_CONNECTIONS -1");
    ping("", "").is_degraded("Overloaded");
    mariadb.sql("ALTER USER app WITH MAX_USER_CONNECTIONS 0; SET GLOBAL connect_timeout = 600");
    let _held: Vec<_> = (0..11).map(|_| TcpStream::connect(("127.0.0.1", mariadb.0.port)).unwrap()).collect();
    ping("", "").is_degraded("Overloaded").says("1040");
}

#[test]
fn ssl_mode_means_what_it_does_in_mysqls_client() {
    let mariadb = MariaDb::start(true);
    cutter::hangs_up_at_each_step(mariadb.0.port, |relay| {
        check::url(&format!("mysql://app:$PASSWORD@127.0.0.1:{relay}/orders?ssl-mode=REQUIRED"))
    });
    mariadb.sql("ALTER USER app REQUIRE SSL");
    let ping =
        |options: &str, tls| check::datasource(json!({"url": format!("{}?{options}", mariadb.url()), "tls": tls}));
    for options in ["", "ssl-mode=PREFERRED", "sslMode=REQUIRED", "tls=skip-verify", "useSSL=true&requireSSL=true"] {
        ping(options, json!({})).is_up().timed(&["connect", "tls", "login", "request"]);
    }
    for options in ["ssl-mode=DISABLED", "useSSL=false"] {
        ping(options, json!({})).fails_with("LoginRejected");
    }
    ping("tls=true", json!({})).fails_with("TlsFailed");
    ping("ssl-mode=VERIFY_IDENTITY", json!({"ca": "$CA"})).is_up();
    ping("ssl-mode=maybe", json!({})).is_bad_input().says("ssl-mode must be");

    let broken_off = mariadb.aborted()[2];
    for (identity, problem) in certs::bad() {
        mariadb.0.write("tls.crt", identity.certificate);
        mariadb.0.write("tls.key", identity.key);
        mariadb.sql("FLUSH SSL");
        let logged = mariadb.0.log().len();
        ping("", json!({"ca": "$CA"})).fails_with("TlsFailed").says(problem);
        assert!(!mariadb.0.log()[logged..].contains("'app'"), "the login was sent");
    }
    assert_eq!(mariadb.aborted()[2], broken_off, "enough of these would have the address blocked");
    ping("ssl-mode=VERIFY_CA", json!({"ca": "$CA"})).is_up();
}

#[test]
fn two_hundred_pings_abort_nothing() {
    let mariadb = MariaDb::start(true);
    let (before, logged) = (mariadb.aborted(), mariadb.0.log().len());
    for options in ["ssl-mode=DISABLED", "ssl-mode=REQUIRED&max=8"] {
        check::run(check::command().args(vec![format!("{}?{options}", mariadb.url()); 100]), b"").is_up();
    }
    check::datasource(json!({"url": mariadb.url(), "query": "SELECT * FROM missing"})).fails_with("BadResponse");
    assert_eq!(mariadb.aborted(), before);
    assert_eq!(&mariadb.0.log()[logged..], "");
}

#[test]
fn a_galera_node_with_no_quorum_is_down_and_another_host_of_the_list_will_do() {
    let (node, other) = (MariaDb::galera(), MariaDb::start(false));
    check::url(&node.url()).is_up();
    node.lose_quorum();
    for url in [node.url(), node.url().replace("orders", "")] {
        check::url(&url).fails_with("BadResponse").says("WSREP");
    }
    check::url(&node.url().replace("/orders", &format!(",127.0.0.1:{}/orders", other.0.port))).is_up();
}

#[test]
fn expect_asks_for_a_writable_primary() {
    let mariadb = MariaDb::start(false);
    let ping =
        |query: &str, expect: &str| check::datasource(json!({"url": mariadb.url(), "query": query, "expect": expect}));
    ping("SELECT @@read_only", "0").is_up();
    ping("SELECT 1; SELECT 'a' UNION SELECT 'b'", "a").is_up();
    ping("SELECT NULL", "0").fails_with("BadResponse").says("NULL");
    mariadb.sql("SET GLOBAL read_only = ON");
    ping("SELECT @@read_only", "false").fails_with("BadResponse").says("spec.expect");
}

#[test]
fn a_server_whose_tls_is_too_old_is_not_down_though_the_account_needs_tls() {
    let mariadb = MariaDb::with(true, &["--tls-version=TLSv1.2", "--ssl-cipher=ECDHE-ECDSA-AES128-SHA"]);
    check::url(&mariadb.url()).is_up();
    check::url(&format!("{}?ssl-mode=REQUIRED", mariadb.url())).fails_with("DriverUnavailable").says("CBC");
    mariadb.sql("ALTER USER app REQUIRE SSL");
    check::url(&mariadb.url()).fails_with("DriverUnavailable");
}

#[test]
fn tcp_to_its_port_warns_that_the_address_will_be_blocked() {
    let mariadb = MariaDb::start(false);
    check::url(&format!("tcp://127.0.0.1:{}", mariadb.0.port)).is_degraded("WrongScheme").says("mysql://");
}
