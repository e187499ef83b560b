//! `towline reach`, which tries the first steps of a ping with no credentials.

use std::io::{Read, Write};

use crate::support::{
    certs,
    check::{self, Checked},
    dns::Dns,
    free_port, nginx,
    postgres::Postgres,
    scripted::{Scripted, reply},
    towline,
};

#[track_caller]
fn reach(arguments: &[&str]) -> Checked {
    check::run(towline().arg("reach").args(arguments), b"")
}

/// Asserts the exit codes of the connect step and of the handshake.
#[track_caller]
fn exits_with(endpoint: &str, codes: [i32; 2]) {
    for (step, code) in ["connect", "handshake"].into_iter().zip(codes) {
        let checked = reach(&["--step", step, endpoint]);
        assert_eq!(checked.code, code, "{step} {endpoint}: {}", checked.output);
        checked.says(if code == 0 { ": reached" } else { ": not reached: " });
    }
}

#[test]
fn it_connects_and_shakes_hands_with_any_certificate_and_sends_no_request() {
    let servers = certs::bad().map(|(identity, _)| nginx::secure(&identity, ""));
    for server in &servers {
        exits_with(&format!("https://127.0.0.1:{}", server.port), [0, 0]);
        assert!(!server.log().contains("GET /"), "{}", server.log());
    }
}

#[test]
fn a_refusal_fails_both_steps_and_a_server_with_no_tls_only_the_handshake() {
    let refusing = format!("https://127.0.0.1:{}", free_port());
    exits_with(&refusing, [1, 1]);
    reach(&[&refusing]).says("refused");

    let plain = nginx::plain("");
    let hanging_up = Scripted::start(|_| Ok(()));
    for port in [plain.port, hanging_up.port] {
        exits_with(&format!("https://127.0.0.1:{port}"), [0, 1]);
    }
}

#[test]
fn it_follows_postgresql_to_its_handshake_and_uses_no_ones_login() {
    let postgres = Postgres::with(Some(&certs::self_signed()), "hostssl");
    exits_with(&format!("postgres://app:MARKED-wrong@127.0.0.1:{}/orders", postgres.port), [0, 0]);
    assert!(!postgres.log().contains("\"app\""), "{}", postgres.log());

    // It agrees to start TLS, and hangs up.
    let broken = Scripted::start(|mut socket| {
        socket.read_exact(&mut [0; 8])?;
        socket.write_all(b"S")
    });
    exits_with(&format!("postgres://127.0.0.1:{}/orders", broken.port), [0, 1]);
}

#[test]
fn postgresql_with_no_tls_fails_the_handshake() {
    let postgres = Postgres::start();
    exits_with(&format!("postgres://127.0.0.1:{}/orders", postgres.port), [0, 1]);
}

#[test]
fn the_answer_step_needs_a_first_byte_that_is_the_servers_own() {
    let postgres = Postgres::start();
    let (plain, secure) = (nginx::plain(""), nginx::secure(&certs::self_signed(), ""));
    let hanging_up = Scripted::start(|_| Ok(()));
    let (sidecar, _) = Scripted::http(|_| reply(503, "", "upstream connect error"));
    let (guarded, requests) = Scripted::http(|_| reply(401, "", ""));
    for (scheme, port, code) in [
        ("postgres", postgres.port, 0),
        ("http", plain.port, 0),
        ("https", secure.port, 0),
        ("soap", guarded.port, 0),
        ("http", sidecar.port, 1),
    ] {
        let checked = reach(&["--step=answer", &format!("{scheme}://127.0.0.1:{port}")]);
        assert_eq!(checked.code, code, "{scheme}: {}", checked.output);
    }
    assert!(!requests.lock().unwrap()[0].contains("authorization"));
    let schemes = "http https postgres mysql oracle sqlserver mongodb redis amqp mqtt nats kafka grpc ws sewiows smtp \
                   imap ldap ftp sftp";
    for scheme in schemes.split(' ') {
        let checked = reach(&["--step=answer", &format!("{scheme}://127.0.0.1:{}", hanging_up.port)]);
        assert_eq!(checked.code, 1, "{scheme}: {}", checked.output);
    }
}

#[test]
fn one_host_of_several_is_enough() {
    let server = Scripted::silent();
    let checked = reach(&[&format!("postgres://127.0.0.1:{},127.0.0.1:{}/orders", free_port(), server.port)]);
    assert_eq!(checked.says(&format!("127.0.0.1:{}: reached", server.port)).code, 0);
}

#[test]
fn a_short_name_is_looked_up_in_the_given_namespace() {
    let dns = Dns::start();
    let server = Scripted::silent();
    dns.set("db.shop.svc.cluster.local", &["127.0.0.1"]);
    let endpoint = format!("tcp://db:{}", server.port);
    assert_eq!(reach(&["--dns-server", &dns.address, "-n", "shop", &endpoint]).code, 0);
    assert_eq!(reach(&["--dns-server", &dns.address, "-n", "blog", &endpoint]).says("has no address").code, 1);
}

/// Every run is searched for the marked password.
#[test]
fn bad_input_exits_with_2_and_no_credential_is_shown() {
    let port = free_port();
    for endpoint in [
        "".to_owned(),
        "app:MARKED@127.0.0.1".to_owned(),
        "tcp://app:MARKED@127.0.0.1".to_owned(),
        "https://app:MARKED@127.0.0.1:99999".to_owned(),
        "https://app:MARKED@".to_owned(),
        "sqlite:///orders.db".to_owned(),
        format!("tcp://$UNSET:{port}"),
    ] {
        reach(&[&endpoint]).is_bad_input();
    }
    reach(&["--step", "login", &format!("tcp://127.0.0.1:{port}")]).is_bad_input();
    exits_with(&format!("https://app:MARKED@127.0.0.1:{port}/MARKED?token=MARKED"), [1, 1]);
}
