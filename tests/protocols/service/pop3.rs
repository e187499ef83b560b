use serde_json::json;

use super::{dialogue, ping, servers::dovecot, url, wrong};
use crate::support::{certs, cutter::hangs_up_at_each_step, wait_for};

#[test]
fn a_login_is_really_tried_over_tls() {
    for (scheme, implicit) in [("pop3", false), ("pop3s", true)] {
        let mut server = dovecot::start(Some(&certs::good()), implicit, "");
        let url = url(scheme, server.port);
        ping(&url, json!({})).is_up().says("the login succeeded").timed(&["connect", "tls", "login"]);
        wait_for("the goodbye", || server.log().find("Disconnected: Logged out").ok_or_else(|| server.log()));
        ping(&format!("{scheme}://127.0.0.1:{}", server.port), json!({})).is_up().says("no user is given");
        ping(&wrong(&url), json!({})).fails_with("LoginRejected");
        server.stop();
        ping(&url, json!({})).fails_with("ConnectionRefused");
    }
}

#[test]
fn a_bad_certificate_fails_even_where_tls_is_only_offered() {
    for (identity, cause) in certs::bad() {
        let [starting, implicit] = [false, true].map(|implicit| dovecot::start(Some(&identity), implicit, ""));
        ping(&url("pop3", starting.port), json!({})).fails_with("TlsFailed").says(cause);
        ping(&url("pop3s", implicit.port), json!({})).fails_with("TlsFailed").says(cause);
        ping(&url("pop3", starting.port), json!({"pop3": {"startTls": "Never"}})).is_up().timed(&["connect", "login"]);
    }
}

#[test]
fn stls_is_required_only_where_it_is_asked_for() {
    let server = dovecot::start(None, false, "");
    ping(&url("pop3", server.port), json!({})).is_up().timed(&["connect", "login"]);
    ping(&url("pop3", server.port), json!({"pop3": {"startTls": "Always"}})).fails_with("TlsFailed").says("STLS");
}

#[test]
fn a_full_server_is_alive() {
    let server = dovecot::start(None, false, "mail_max_userip_connections = 1");
    let _other = super::session(server.port, "USER app\r\nPASS {}\r\n", "+OK Logged in");
    ping(&url("pop3", server.port), json!({})).is_degraded("Overloaded");
}

#[test]
fn a_refused_login_is_read_by_its_response_code() {
    macro_rules! refusing {
        ($answer:literal) => {{
            let server = dialogue("+OK\r\n", &[("CAPA", "-ERR\r\n"), ("USER app", "+OK\r\n"), ("PASS", $answer)]);
            ping(&url("pop3", server.port), json!({}))
        }};
    }
    refusing!("-ERR [IN-USE] Try later\r\n").is_up().says("another session");
    refusing!("-ERR Unable to lock maildrop\r\n").is_up().says("another session");
    refusing!("-ERR [LOGIN-DELAY] Too soon\r\n").is_degraded("Overloaded");
    refusing!("-ERR [SYS/TEMP] Disk failure\r\n").fails_with("BadResponse");
    refusing!("-ERR Account locked\r\n").fails_with("LoginRejected");
}

#[test]
fn a_server_that_lists_only_sasl_gets_plain() {
    let turns = &[("CAPA", "+OK\r\nSASL PLAIN\r\n.\r\n"), ("AUTH PLAIN", "+ \r\n"), ("AGFwcABNQVJLRUQt", "+OK\r\n")];
    let server = dialogue("+OK\r\n", turns);
    ping(&url("pop3", server.port), json!({})).is_up();
    let server = dialogue("+OK\r\n", &[("CAPA", "+OK\r\nSASL XOAUTH2\r\n.\r\n"), ("USER", "-ERR\r\n")]);
    ping(&url("pop3", server.port), json!({})).fails_with("DriverUnavailable").says("XOAUTH2");
}

#[test]
fn a_hang_up_at_any_step_is_a_bad_response() {
    let server = dovecot::start(Some(&certs::good()), false, "");
    hangs_up_at_each_step(server.port, |port| ping(&url("pop3", port), json!({})));
}

#[test]
fn a_server_that_takes_only_apop_gets_it() {
    // The example of RFC 1939.
    const TURNS: &[(&str, &str)] =
        &[("CAPA", "-ERR\r\n"), ("USER", "-ERR\r\n"), ("APOP mrose c4c9334bac560ecc979e58001b3e22fb", "+OK\r\n")];
    let server = dialogue("+OK ready <1896.697170952@dbc.mtview.ca.us>\r\n", TURNS);
    ping(&format!("pop3://mrose:tanstaaf@127.0.0.1:{}", server.port), json!({})).is_up();
}
