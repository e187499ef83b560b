//! HTTP servers that bend the rules, and that curl and browsers still work with.

use std::{
    io::{Read, Write},
    thread::sleep,
    time::Duration,
};

use serde_json::json;

use crate::support::{
    certs, check, nginx,
    scripted::{Scripted, read_request, reply},
};

pub fn odd_headers() -> [String; 4] {
    ["Set-Cookie: a=b\x01c\r\n", "X-Long: one\r\n\ttwo\r\n", "X-Space : one\r\n", &"X-Many: 1\r\n".repeat(101)]
        .map(String::from)
}

fn ping(port: u16, http: serde_json::Value) -> check::Checked {
    check::connection(json!({"url": format!("http://127.0.0.1:{port}"), "http": http, "timeout": "4s"}))
}

#[test]
fn odd_headers_are_passed_over() {
    for headers in odd_headers() {
        let (server, _) = Scripted::http(move |_| reply(200, &headers, "fine"));
        ping(server.port, json!({"expectBody": "^fine"})).is_up();
    }
}

#[test]
fn a_body_that_never_ends_matters_only_if_it_is_to_be_checked() {
    let server = Scripted::start(|mut socket| {
        read_request(&mut socket)?;
        socket.write_all(b"HTTP/1.1 200 OK\r\n\r\n")?;
        loop {
            socket.write_all(b".")?;
            sleep(Duration::from_millis(100));
        }
    });
    ping(server.port, json!({})).is_up();
    ping(server.port, json!({"expectBody": "fine"})).fails_with("Timeout");
}

#[test]
fn a_server_that_resets_http_2_for_http_1_gets_that() {
    let identity = certs::good();
    let server = Scripted::start(move |socket| {
        let mut tls = rustls::StreamOwned::new(identity.session(&rustls::version::TLS13, &["h2", "http/1.1"]), socket);
        tls.conn.complete_io(&mut tls.sock)?;
        if tls.conn.alpn_protocol() != Some(b"h2") {
            read_request(&mut tls)?;
            return tls.write_all(reply(200, "", "").as_bytes());
        }
        let (settings, reset) = ([0, 0, 0, 4, 0, 0, 0, 0, 0], [0, 0, 4, 3, 0, 0, 0, 0, 1, 0, 0, 0, 0x0d]);
        tls.write_all(&settings)?;
        // After the preface, skip frames until the request's HEADERS have come.
        tls.read_exact(&mut [0; 24])?;
        let mut header = [0; 9];
        while header[3] != 1 {
            tls.read_exact(&mut header)?;
            tls.read_exact(&mut vec![0; u16::from_be_bytes([header[1], header[2]]).into()])?;
        }
        tls.write_all(&reset)?;
        std::io::copy(&mut tls, &mut std::io::sink()).map(drop)
    });
    check::connection(json!({"url": format!("https://127.0.0.1:{}", server.port), "tls": {"ca": "$CA"}}))
        .is_up()
        .says("asks for HTTP/1.1");
}

pub const COOKIE_GATE: &str = "location /gate { if ($cookie_seen) { return 200 $http_cookie; } add_header Set-Cookie 'seen=1; Path=/'; return 302 /gate; }";

#[test]
fn a_cookie_follows_a_redirect_to_its_own_host_only() {
    let (other, requests) = Scripted::http(|_| reply(401, "", ""));
    let away =
        format!("location /away {{ add_header Set-Cookie seen=1; return 302 http://localhost:{}/; }}", other.port);
    let nginx = nginx::plain(&format!("{COOKIE_GATE} {away}"));
    ping(nginx.port, json!({"path": "/gate", "headers": {"Cookie": "a=b"}, "expectBody": "^a=b; seen=1$"})).is_up();
    check::url(&format!("http://127.0.0.1:{}/away", nginx.port)).is_up();
    assert!(!requests.lock().unwrap()[0].contains("seen"));
}

#[test]
fn a_health_path_that_redirects_to_another_page_is_degraded() {
    let nginx = nginx::plain(
        "location = /health { return 302 /; } location = /ready { return 301 /ready/; } location /ready/ { return 200; }",
    );
    ping(nginx.port, json!({"path": "/health"})).is_degraded("RemoteUnhealthy");
    assert_eq!(ping(nginx.port, json!({"path": "/ready"})).is_up().entry["warnings"], json!([]));
}
