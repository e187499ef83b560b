//! `spec.proxy`, against Squid and Dante. Only they can resolve `behind.example.com`.

use std::io::{Read, Write};

use serde_json::{Value, json};

use super::{grpc, ping_with, websocket};
use crate::support::{
    certs,
    check::{self, Checked},
    dns::Dns,
    free_port, nginx,
    proxies::{BEHIND, dante, squid},
    scripted::{Scripted, read_request},
};

fn through(proxy: &str, url: &str) -> Checked {
    ping_with(url, json!({"proxy": proxy}))
}

/// `proxy` has `LOGIN@` where the user and the password go.
fn carries_every_kind_of_scheme(proxy: &str, forbidden: u16) {
    let [right, wrong, none] = ["app:$PASSWORD@", "app:$WRONG@", ""].map(|login| proxy.replace("LOGIN@", login));
    let identity = certs::named(BEHIND);
    let (plain, secure) =
        (nginx::plain(""), nginx::secure(&identity, "location /sni { return 200 $ssl_server_name; }"));
    let health = grpc::tonic(Some(grpc::secured(&identity)), Ok);
    let redis = Scripted::start(|mut socket| socket.read(&mut [0; 64]).and_then(|_| socket.write_all(b"+PONG\r\n")));
    let private = format!("http://app:$PASSWORD@{BEHIND}:{}/private", plain.port);
    ping_with(&private, json!({"proxy": right, "http": {"expectStatus": [200]}})).is_up();
    through(&right, &private.replace("PASSWORD", "WRONG")).fails_with("LoginRejected");
    let (feed, _) = websocket::websockets(&[]);
    through(&right, &format!("ws://app:$PASSWORD@{BEHIND}:{}/basic", feed.port)).is_up();
    through(&right, &format!("tcp://127.0.0.1:{}", plain.port)).is_up();

    let all = [
        ("http", plain.port),
        ("https", secure.port),
        ("tls", secure.port),
        ("redis", redis.port),
        ("grpcs", health.port),
    ];
    for (scheme, port) in all {
        let url = format!("{scheme}://{BEHIND}:{port}");
        through(&right, &url).is_up();
        through(&wrong, &url).fails_with("ProxyFailed").says("the proxy: ").says("login");
        through(&none, &url).fails_with("ProxyFailed");
        through(&right, &format!("{scheme}://{BEHIND}:{forbidden}")).fails_with("ProxyFailed").says("rules");
        through(&right, &format!("{scheme}://{BEHIND}:{}", free_port()))
            .fails_with("ProxyFailed")
            .says("reach the endpoint");
    }
    for version in [json!(null), json!("2")] {
        let (tls, http) = (
            json!({"ca": "$CA", "serverName": BEHIND}),
            json!({"expectBody": format!("^{BEHIND}$"), "version": version}),
        );
        ping_with(&format!("https://127.0.0.1:{}/sni", secure.port), json!({"proxy": right, "tls": tls, "http": http}))
            .is_up();
    }
    for scheme in ["https", "tls"] {
        through(&right, &format!("{scheme}://127.0.0.1:{}", secure.port)).fails_with("TlsFailed").says("another name");
    }
}

#[test]
fn squid_carries_http_and_tcp_with_and_without_tls_of_its_own() {
    let forbidden = nginx::plain("");
    let (mut squid, tls_port, misnamed_port) = squid(forbidden.port);
    carries_every_kind_of_scheme(&format!("http://LOGIN@127.0.0.1:{}", squid.port), forbidden.port);
    carries_every_kind_of_scheme(&format!("https://LOGIN@localhost:{tls_port}"), forbidden.port);
    let urls = ["http", "https", "tcp"].map(|scheme| format!("{scheme}://{BEHIND}:{}", forbidden.port));
    for url in &urls {
        let misnamed = format!("https://app:$PASSWORD@127.0.0.1:{misnamed_port}");
        through(&misnamed, url).fails_with("ProxyFailed").says("another name");
    }
    squid.stop();
    for url in &urls {
        through(&format!("http://127.0.0.1:{}", squid.port), url).fails_with("ProxyFailed").says("was refused");
    }
}

#[test]
fn dante_carries_http_and_tcp() {
    let forbidden = nginx::plain("");
    let dante = dante(forbidden.port);
    carries_every_kind_of_scheme(&format!("socks5://LOGIN@127.0.0.1:{}", dante.port), forbidden.port);
}

#[test]
fn a_greeting_in_the_packet_of_the_proxys_answer_is_not_lost() {
    let proxy = Scripted::start(|mut socket| {
        read_request(&mut socket)?;
        socket.write_all(b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\n\r\n+PONG\r\n+OK\r\n")?;
        std::io::copy(&mut socket, &mut std::io::sink()).map(drop)
    });
    through(&format!("http://127.0.0.1:{}", proxy.port), &format!("redis://{BEHIND}")).is_up();
}

#[test]
fn a_proxy_that_misbehaves_is_blamed() {
    let other_protocol = Scripted::start(|mut socket| {
        socket.write_all(b"SSH-2.0-OpenSSH_9.2\r\n\r\n")?;
        std::io::copy(&mut socket, &mut std::io::sink()).map(drop)
    });
    let endless = Scripted::start(|mut socket| {
        socket.write_all(b"HTTP/1.1 200 OK\r\nX: ")?;
        std::io::copy(&mut std::io::repeat(b'x'), &mut socket).map(drop)
    });
    let (hangs_up, silent) = (Scripted::start(|_| Ok(())), Scripted::silent());
    for kind in ["http", "https", "socks5"] {
        for url in ["redis", "https"].map(|scheme| format!("{scheme}://{BEHIND}")) {
            let proxy = |server: &Scripted| format!("{kind}://app:$PASSWORD@127.0.0.1:{}", server.port);
            for server in [&other_protocol, &endless, &hangs_up] {
                through(&proxy(server), &url).fails_with("ProxyFailed");
            }
            ping_with(&url, json!({"proxy": proxy(&silent), "connectTimeout": "300ms"})).fails_with("Timeout");
        }
    }
}

#[test]
fn the_guard_covers_the_proxy_and_an_address_behind_it() {
    let (dns, proxy) = (Dns::start(), Scripted::silent());
    dns.set("denied.example.com", &["127.0.0.9"]);
    let guarded = |spec: Value| {
        let mut command = check::command();
        command.args(["--deny-networks", "127.0.0.9/32", "--dns-server", &dns.address, "-"]);
        check::run(&mut command, check::manifest("Connection", spec).to_string().as_bytes())
    };
    let port = proxy.port;
    for scheme in ["tcp", "http"] {
        guarded(
            json!({"url": format!("{scheme}://{BEHIND}:{port}"), "proxy": format!("http://denied.example.com:{port}")}),
        )
        .fails_with("NotAllowed");
        guarded(json!({"url": format!("{scheme}://127.0.0.9:{port}"), "proxy": format!("socks5://127.0.0.1:{port}")}))
            .fails_with("NotAllowed");
    }
}

#[test]
fn a_proxy_that_cannot_be_used_is_bad_input() {
    let host = format!("127.0.0.1:{}", free_port());
    let url = format!("tcp://{host}");
    through(&format!("socks4://{host}"), &url).is_bad_input().says("spec.proxy: must start with");
    through(&format!("socks5://app@{host}"), &url).is_bad_input().says("give both or neither");
    through(&format!("http://{host},{host}"), &url).is_bad_input().says("one host");
}
