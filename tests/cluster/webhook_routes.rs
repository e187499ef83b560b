//! How a message reaches the webhook: DNS, the address guard, TLS and proxies.

use std::{
    io::Write,
    sync::{Arc, Mutex},
    thread,
};

use base64::{Engine, prelude::BASE64_STANDARD};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use rustls::{StreamOwned, version::TLS13};

use super::*;
use crate::support::{
    PASSWORD,
    certs::{self, Identity},
    dns::Dns,
    free_port,
    proxies::{BEHIND, dante, squid},
    scripted::{Scripted, read_request, reply},
    server::Server,
    towline, wait_for,
    webhook::SECRET_PATH,
};

type Requests = Arc<Mutex<Vec<String>>>;

const DENY_LOOPBACK: &str = "--deny-networks=127.0.0.1/32";

fn receiver() -> (Scripted, Requests) {
    Scripted::http(|_| reply(200, "", "ok"))
}

fn secure_receiver(identity: Identity) -> (Scripted, Requests) {
    let requests = Requests::default();
    let seen = requests.clone();
    let server = Scripted::start(move |socket| {
        let mut stream = StreamOwned::new(identity.session(&TLS13, &[]), socket);
        let request = read_request(&mut stream)?;
        seen.lock().unwrap().push(request);
        stream.write_all(reply(200, "", "ok").as_bytes())
    });
    (server, requests)
}

fn login() -> String {
    format!("app:{}@", utf8_percent_encode(PASSWORD, NON_ALPHANUMERIC))
}

/// Has an operator send one message to `origin`. Returns `sent`, or else the line that it logs.
fn outcome(origin: &str, flags: &[&str], environment: &[(&str, &str)]) -> String {
    let shop = Namespace::new();
    let dns = Dns::start();
    dns.set("hooks.example.com", &["127.0.0.1"]);
    let files = Server::new();
    let mut command = towline();
    command.env("SSL_CERT_FILE", files.write("roots", certs::ca())).envs(environment.iter().copied());
    let url = format!("--notify-url={origin}{SECRET_PATH}");
    let own = [&url, "--dns-server", &dns.address, "--log-level=trace"];
    let operator = Operator::start_binary(command, &shop, &[&own, flags].concat());
    // Nothing is pinged.
    shop.resource(API, &Switch::off().url(), json!({"enabled": false}));
    shop.workload("cronjob/report", 1, "api");
    let outcome = wait_for("the message", || {
        if operator.metric("towline_notifications_total", &[("result", "sent")]) > Some(0.0) {
            return Ok("sent".to_owned());
        }
        operator.log().lines().find(|line| line.contains("the webhook")).map(str::to_owned).ok_or(())
    });
    assert!(!operator.log().contains("example.com"), "{}", operator.log());
    outcome
}

/// An origin, its proxy or none, and a word of the outcome. They run together, since each waits for its message.
fn all_end_as(flags: &[&str], cases: &[(String, &str, &str)]) {
    thread::scope(|scope| {
        for (origin, proxy, expected) in cases {
            scope.spawn(move || {
                let found = outcome(origin, &[flags, &[&format!("--notify-proxy={proxy}")]].concat(), &[]);
                assert!(found.contains(expected), "{origin} through {proxy:?}: {found}");
            });
        }
    });
}

#[test]
fn it_has_the_urls_login_and_takes_no_proxy_from_the_environment() {
    let (server, requests) = secure_receiver(certs::named("hooks.example.com"));
    let (proxy, proxied) = receiver();
    let proxy_url = format!("http://127.0.0.1:{}", proxy.port);
    // The API server's client would follow HTTPS_PROXY.
    let environment = [("ALL_PROXY", proxy_url.as_str()), ("HTTP_PROXY", &proxy_url)];
    assert_eq!(outcome(&format!("https://{}hooks.example.com:{}", login(), server.port), &[], &environment), "sent");

    let request = requests.lock().unwrap()[0].clone();
    let basic = BASE64_STANDARD.encode(format!("app:{PASSWORD}"));
    for line in [
        format!("POST {SECRET_PATH} HTTP/1.1"),
        format!("host: hooks.example.com:{}", server.port),
        format!("authorization: Basic {basic}"),
        format!("user-agent: towline/{}", env!("CARGO_PKG_VERSION")),
    ] {
        assert!(request.lines().any(|sent| sent == line), "{line} is not in {request}");
    }
    assert!(proxied.lock().unwrap().is_empty());
}

#[test]
fn a_denied_address_is_not_dialled_however_it_is_named() {
    let (server, requests) = receiver();
    let port = server.port;
    let cases = [
        (format!("http://127.0.0.1:{port}"), "", "NotAllowed"),
        (format!("http://[::ffff:127.0.0.1]:{port}"), "", "NotAllowed"),
        (format!("http://hooks.example.com:{port}"), "", "NotAllowed"),
        (format!("http://{BEHIND}"), &format!("http://0x7f.1:{port}"), "NotAllowed"),
        (format!("http://{BEHIND}"), &format!("socks5://hooks.example.com:{port}"), "NotAllowed"),
    ];
    all_end_as(&[DENY_LOOPBACK], &cases);
    assert!(requests.lock().unwrap().is_empty());
}

#[test]
fn a_denied_address_is_not_reached_through_a_proxy_or_a_redirect() {
    let denied = std::net::TcpListener::bind("127.0.0.2:0").unwrap();
    denied.set_nonblocking(true).unwrap();
    let origin = format!("http://{}", denied.local_addr().unwrap());
    let location = format!("Location: {origin}/\r\n");
    let (redirecting, _) = Scripted::http(move |_| reply(307, &location, ""));
    let (proxy, proxied) = receiver();
    let cases = [
        (format!("http://127.0.0.1:{}", redirecting.port), "", "it answered 307"),
        (origin, &format!("http://127.0.0.1:{}", proxy.port), "NotAllowed"),
    ];
    all_end_as(&["--deny-networks=127.0.0.2/32"], &cases);
    assert!(denied.accept().is_err() && proxied.lock().unwrap().is_empty());
}

#[test]
fn a_failure_is_logged_as_its_reason_alone() {
    let (untrusted, requests) = secure_receiver(certs::from_another_authority().1);
    let (misnamed, more_requests) = secure_receiver(certs::good());
    let cases = [
        (format!("https://127.0.0.1:{}", untrusted.port), "", "TlsFailed"),
        (format!("https://hooks.example.com:{}", misnamed.port), "", "TlsFailed"),
        (format!("http://hooks.example.com:{}", free_port()), "", "ConnectionRefused"),
        (format!("http://{BEHIND}"), "", "DnsFailed"),
    ];
    all_end_as(&[], &cases);
    assert!(requests.lock().unwrap().is_empty() && more_requests.lock().unwrap().is_empty());
}

#[test]
fn squid_and_dante_carry_it_and_resolve_its_name() {
    let (plain, plain_requests) = receiver();
    let (secure, secure_requests) = secure_receiver(certs::named(BEHIND));
    let forbidden = free_port();
    let (squid, squid_tls_port, _) = squid(forbidden);
    let dante = dante(forbidden);
    let proxy = |scheme: &str, port: u16| format!("{scheme}://{}127.0.0.1:{port}", login());
    let proxies = [proxy("http", squid.port), proxy("https", squid_tls_port), proxy("socks5", dante.port)];
    let origins = [format!("http://{BEHIND}:{}", plain.port), format!("https://{BEHIND}:{}", secure.port)];
    let mut cases = Vec::new();
    for proxy in &proxies {
        cases.extend(origins.clone().map(|origin| (origin, proxy.as_str(), "sent")));
    }
    cases.push((format!("http://{BEHIND}:{forbidden}"), &proxies[0], "ProxyFailed"));
    cases.push((format!("https://{BEHIND}:{forbidden}"), &proxies[2], "ProxyFailed"));
    all_end_as(&[], &cases);
    for requests in [plain_requests, secure_requests] {
        let requests = requests.lock().unwrap();
        assert!(requests.len() >= 3 && !requests.concat().contains("authorization"), "{requests:?}");
    }
}
