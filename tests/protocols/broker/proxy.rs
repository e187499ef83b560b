//! `spec.proxy`, against Squid and Dante. Only they can resolve `behind.example.com`.

use std::io::{Read, Write};

use rustix::process::Signal;
use serde_json::{Value, json};

use super::{grpc, ping_with, websocket, write_identity};
use crate::support::{
    PASSWORD, certs,
    check::{self, Checked},
    dns::Dns,
    free_port, nginx, run,
    scripted::{Scripted, read_request},
    server::Server,
    wait_for,
};

const BEHIND: &str = "behind.example.com";
const HOSTS: &str = "127.0.0.1 localhost behind.example.com\n";

fn hash(server: &Server) -> String {
    run(server.command("openssl").args(["passwd", "-6", PASSWORD])).trim().to_owned()
}

/// Gives the server, its TLS port, and one with a certificate for another name. It denies the port `forbidden`.
fn squid(forbidden: u16) -> (Server, u16, u16) {
    let (mut server, tls_port, misnamed_port) = (Server::new(), free_port(), free_port());
    server.stop_signal = Signal::INT;
    let https = |port: u16, identity| {
        let (certificate, key) = write_identity(&server, &port.to_string(), &identity);
        format!("https_port 127.0.0.1:{port} tls-cert={certificate} tls-key={key}")
    };
    let configuration = format!(
        "http_port 127.0.0.1:{}\n{}\n{}\nhosts_file {}
         auth_param basic program /usr/lib/squid/basic_ncsa_auth {}\nauth_param basic children 1
         acl known proxy_auth REQUIRED\nacl forbidden port {forbidden}
         http_access deny forbidden\nhttp_access allow known\nhttp_access deny all
         visible_hostname test\npid_filename none\naccess_log none\ncache_log /dev/null\ncache deny all\ncache_mem 0
         pinger_enable off\nshutdown_lifetime 0 seconds\nnetdb_filename none\n",
        server.port,
        https(tls_port, certs::good()),
        https(misnamed_port, certs::named("other.example.com")),
        server.write("hosts", HOSTS),
        server.write("users", format!("app:{}\n", hash(&server))),
    );
    let configuration = server.write("squid.conf", configuration);
    let mut command = server.unprivileged("squid");
    // The name keeps its shared memory apart from another Squid's.
    command.args(["-N", "-d", "1", "-n", &format!("towline{}", server.port), "-f", &configuration]);
    server.launch(command);
    wait_for("Squid", || (server.log().matches("Accepting HTTP").count() == 3).then_some(()).ok_or(()));
    (server, tls_port, misnamed_port)
}

fn dante(forbidden: u16) -> Server {
    let mut server = Server::new();
    let configuration = format!(
        "logoutput: stderr\ninternal: 127.0.0.1 port = {}\nexternal: 127.0.0.1\nsocksmethod: username\nclientmethod: none
         client pass {{ from: 127.0.0.0/8 to: 0.0.0.0/0 }}
         socks block {{ from: 127.0.0.0/8 to: 0.0.0.0/0 port = {forbidden} }}
         socks pass {{ from: 127.0.0.0/8 to: 0.0.0.0/0 }}\n",
        server.port
    );
    let mut command = server.command("danted");
    command.args(["-f", &server.write("danted.conf", configuration), "-p", &server.path("pid")]);
    // Dante knows only the system's accounts, so it is shown another list of them.
    let uid = rustix::process::geteuid().as_raw();
    let hash = hash(&server);
    command.env("LD_PRELOAD", "libnss_wrapper.so").env("TMPDIR", server.folder());
    for (name, content) in [
        ("PASSWD", format!("app:{hash}:{uid}:{uid}::/:/bin/false\n")),
        ("SHADOW", format!("app:{hash}:20000:0:99999:7:::\n")),
        ("GROUP", format!("app:x:{uid}:\n")),
        ("HOSTS", HOSTS.into()),
    ] {
        command.env(format!("NSS_WRAPPER_{name}"), server.write(name, content));
    }
    server.launch(command);
    server
}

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
