use serde_json::{Value, json};

use super::{ping, servers::slapd};
use crate::support::{certs, check::Checked, cutter::hangs_up_at_each_step, free_port, namespace::merged, wait_for};

#[track_caller]
fn bind(url: &str, more: Value) -> Checked {
    ping(url, merged(json!({"username": "cn=app,dc=example,dc=com", "password": "$PASSWORD"}), more))
}

#[test]
fn a_bind_is_really_tried_and_the_entry_must_exist() {
    let mut server = slapd::start("ldap", None, "");
    let url = format!("ldap://127.0.0.1:{}", server.port);
    bind(&url, json!({})).is_up().timed(&["connect", "login", "request"]);
    wait_for("the goodbye", || server.log().find("UNBIND").ok_or_else(|| server.log()));
    bind(&format!("{url}/dc=example,dc=com?cn?sub?(sn=app)"), json!({})).is_up();
    bind(&format!("{url}/ou=gone,dc=example,dc=com"), json!({})).fails_with("BadResponse").says("does not exist");
    bind(&url, json!({"password": "$WRONG"})).fails_with("LoginRejected");
    bind(&url, json!({"password": ""})).is_bad_input().says("spec.password: is needed");
    bind(&url, json!({"ldap": {"startTls": "IfOffered"}})).is_up();
    bind(&url, json!({"ldap": {"startTls": "Always"}})).fails_with("TlsFailed").says("StartTLS");
    bind(&format!("ldap://127.0.0.1:{},{url}", free_port()), json!({})).is_up();
    ping(&url, json!({})).is_up().says("anonymous");
    hangs_up_at_each_step(server.port, |port| bind(&format!("ldap://127.0.0.1:{port}"), json!({})));
    server.stop();
    bind(&url, json!({})).fails_with("ConnectionRefused");
}

#[test]
fn a_server_that_demands_tls_or_a_login_says_so() {
    let server = slapd::start("ldap", Some(&certs::good()), "security tls=1\nrequire authc");
    let (url, start_tls) =
        (format!("ldap://127.0.0.1:{}/dc=example,dc=com", server.port), json!({"ldap": {"startTls": "Always"}}));
    bind(&url, json!({})).fails_with("DriverUnavailable").says("spec.ldap.startTls");
    bind(&url, start_tls.clone()).is_up().timed(&["connect", "tls", "login", "request"]);
    ping(&url, start_tls).fails_with("LoginRejected").says("wants a login");
}

#[test]
fn ldaps_verifies_the_certificate() {
    let good = slapd::start("ldaps", Some(&certs::good()), "");
    bind(&format!("ldaps://127.0.0.1:{}", good.port), json!({})).is_up();
    for (identity, cause) in certs::bad() {
        let server = slapd::start("ldaps", Some(&identity), "");
        bind(&format!("ldaps://127.0.0.1:{}", server.port), json!({})).fails_with("TlsFailed").says(cause);
    }
}
