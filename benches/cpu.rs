//! The CPU for one ping at 300 a second: towline, blackbox_exporter, and a bare socket. One runs at a time.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::TcpStream,
    sync::Arc,
    thread::sleep,
    time::Instant,
};

use rustls::{
    crypto::{
        CryptoProvider,
        aws_lc_rs::{default_provider, kx_group},
    },
    pki_types::{CertificateDer, pem::PemObject},
};
use serde_json::json;

use crate::{
    measure::{self, INTERVAL, Window, cpu_seconds, figure, folder_of, target},
    support::{certs, nginx, operator, server::Server, tool, towline},
};

/// So many endpoints at the default interval make 300 pings a second.
const ENDPOINTS: u32 = 3000;
const INTERVALS: u32 = 2;

pub fn run() {
    for (scheme, times) in [("http", 4.0), ("https", 2.0)] {
        let nginx = match scheme {
            "http" => nginx::plain("access_log off;"),
            // One group, so that all three clients do the same key exchange.
            _ => nginx::secure(&certs::good(), "access_log off; ssl_ecdh_curve X25519;"),
        };
        let url = format!("{scheme}://127.0.0.1:{}/", nginx.port);
        let runs = [(); 3].map(|()| [own(&url), peer(&url), floor(nginx.port, scheme == "https", ENDPOINTS)]);
        let of =
            |which: usize, who| figure(&format!("CPU for an {scheme} ping: {who}"), "µs", runs.map(|run| run[which]));
        let (own, peer, _) = (of(0, "towline"), of(1, "blackbox_exporter"), of(2, "a bare socket"));
        target(&format!("{:.1} times less than the peer; the target is {times}", peer / own), peer / own >= times);
    }
}

/// `towline watch` runs the operator's pingers and metrics, and keeps an API server's CPU off the machine.
fn own(url: &str) -> f64 {
    let mut server = Server::new();
    let manifest = |i| {
        let spec = json!({"url": url, "tls": {"ca": certs::ca()}});
        json!({"apiVersion": "towline.dev/v1", "kind": "Connection", "metadata": {"name": format!("c{i}")}, "spec": spec})
    };
    let documents: Vec<_> = (0..ENDPOINTS).map(|i| manifest(i).to_string()).collect();
    let mut command = towline();
    command.args(["watch", &server.write("all.yaml", documents.join("\n---\n"))]);
    command.arg(format!("--listen=127.0.0.1:{}", server.port));
    server.launch(command);
    measure::until("the first pings", || server.log().matches(" Up ").count() == ENDPOINTS as usize);

    // The first pings come all at once, and a busy machine takes some time to work them off.
    let at_the_rate = |window: &Window| (window.pings / f64::from(ENDPOINTS * INTERVALS) - 1.0).abs() < 0.05;
    let window = (0..6).map(|_| measure::window(&server, INTERVALS)).find(at_the_rate);
    let failures =
        operator::metric(&operator::get(server.port, "/metrics"), "towline_pings_total", &[("result", "failure")]);
    assert_eq!(failures, Some(0.0));
    window.expect("this machine cannot keep up 300 pings a second").microseconds_a_ping
}

/// Calls `ping` as often as so many endpoints need, on each of `threads`' share. Returns the CPU that `folder` spent on one.
fn paced(folder: &str, endpoints: u32, threads: u32, thread: u32, mut ping: impl FnMut()) -> f64 {
    let (before, began, count) = (cpu_seconds(folder), Instant::now(), endpoints * INTERVALS);
    for i in (thread..count).step_by(threads as usize) {
        sleep((began + INTERVAL * i / endpoints).saturating_duration_since(Instant::now()));
        ping();
    }
    (cpu_seconds(folder) - before) * 1e6 / f64::from(count)
}

/// As Prometheus does, it keeps its connections to the exporter. It asks neither side to compress.
fn peer(url: &str) -> f64 {
    const CLIENTS: u32 = 8;
    let mut server = Server::new();
    let http = json!({"preferred_ip_protocol": "ip4", "tls_config": {"ca_file": server.write("ca.crt", certs::ca())}});
    let configuration = json!({"modules": {"http_2xx": {"prober": "http", "timeout": "10s", "http": http}}});
    let mut command = tool("blackbox_exporter");
    command.args(["--config.file", &server.write("blackbox.yml", configuration.to_string())]);
    command.arg(format!("--web.listen-address=127.0.0.1:{}", server.port));
    server.launch(command);

    let (port, folder) = (server.port, &folder_of(&server));
    let client = move |thread| {
        let request = format!("GET /probe?target={url} HTTP/1.1\r\nHost: peer\r\n\r\n");
        let mut socket = BufReader::new(TcpStream::connect(("127.0.0.1", port)).unwrap());
        paced(folder, ENDPOINTS, CLIENTS, thread, || {
            socket.get_mut().write_all(request.as_bytes()).unwrap();
            assert!(body(&mut socket).contains("\nprobe_success 1\n"));
        })
    };
    std::thread::scope(|scope| {
        let clients: Vec<_> = (0..CLIENTS).map(|thread| scope.spawn(move || client(thread))).collect();
        clients.into_iter().map(|client| client.join().unwrap()).fold(0.0, f64::max)
    })
}

/// Reads one HTTP/1.1 reply, and leaves the connection ready for the next.
fn body(socket: &mut impl BufRead) -> String {
    fn line(socket: &mut impl BufRead) -> String {
        socket.lines().next().unwrap().unwrap()
    }
    let head: Vec<_> = std::iter::repeat_with(|| line(socket)).take_while(|line| !line.is_empty()).collect();
    let mut text = String::new();
    if let Some(length) = head.iter().find_map(|header| header.strip_prefix("Content-Length: ")) {
        socket.take(length.parse().unwrap()).read_to_string(&mut text).unwrap();
        return text;
    }
    loop {
        let size = u64::from_str_radix(&line(socket), 16).unwrap();
        socket.take(size).read_to_string(&mut text).unwrap();
        line(socket);
        if size == 0 {
            return text;
        }
    }
}

/// A blocking socket on one thread, which reads nothing but the status.
pub fn floor(port: u16, secure: bool, endpoints: u32) -> f64 {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(certs::ca().as_bytes()).unwrap()).unwrap();
    // The same key shares as towline and the peer send.
    let kx_groups = vec![kx_group::X25519MLKEM768, kx_group::X25519];
    let mut config =
        rustls::ClientConfig::builder_with_provider(CryptoProvider { kx_groups, ..default_provider() }.into())
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_root_certificates(roots)
            .with_no_client_auth();
    config.resumption = rustls::client::Resumption::disabled();
    let config = Arc::new(config);
    fn exchange(mut stream: impl Read + Write) {
        let mut reply = Vec::new();
        stream.write_all(b"GET / HTTP/1.1\r\nHost: floor\r\nConnection: close\r\n\r\n").unwrap();
        let _ = stream.read_to_end(&mut reply);
        assert!(reply.starts_with(b"HTTP/1.1 200"));
    }
    paced("/proc/thread-self", endpoints, 1, 0, || {
        let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_nodelay(true).unwrap();
        if !secure {
            return exchange(socket);
        }
        let session = rustls::ClientConnection::new(config.clone(), "127.0.0.1".try_into().unwrap()).unwrap();
        exchange(rustls::StreamOwned::new(session, socket));
    })
}
