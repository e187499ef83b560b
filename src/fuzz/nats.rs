//! The fuzz target for NATS.

use std::sync::LazyLock;

use serde_json::json;

use super::ping::{self, Client, PASSWORD, QUOTED_PASSWORD, count, lines};
use crate::api::Kind;

const ANONYMOUS: u8 = 0;
const WITH_PASSWORD: u8 = 1;
const WITH_TOKEN: u8 = 2;
const WITH_TLS: u8 = 3;
const WITH_TLS_FIRST: u8 = 4;

static CLIENTS: LazyLock<[Client; 5]> = LazyLock::new(|| {
    let client = |spec| Client::new(Kind::Connection, spec);
    [
        client(json!({"url": "nats://bus.example.com"})),
        client(json!({"url": "nats://app@bus.example.com", "password": PASSWORD})),
        client(json!({"url": "nats://bus.example.com", "username": PASSWORD})),
        client(json!({"url": "nats+tls://app@bus.example.com", "password": PASSWORD})).needing_tls(),
        client(json!({"url": "nats://app@bus.example.com?tls_first=true", "password": PASSWORD})).needing_tls(),
    ]
});

/// Nothing is published or subscribed to, and a success takes a PONG.
pub fn run(input: &[u8]) -> bool {
    let session = ping::run(&*CLIENTS, input);
    for line in String::from_utf8_lossy(&session.sent).lines() {
        assert!(line.starts_with("CONNECT {") || line == "PING" || line == "PONG", "{line:?} was sent");
    }
    assert!(!session.has_succeeded() || count(session.received, "\nPONG") > 0, "{}", session.outcome.message);
    session.outcome.is_up()
}

pub fn seeds() -> Vec<Vec<u8>> {
    let cluster = info(r#""auth_required":true,"cluster":"east","connect_urls":["192.0.2.1:4222","192.0.2.2:4222"]"#);
    vec![
        lines(ANONYMOUS, &[&info(r#""jetstream":true"#), "PONG"]),
        lines(WITH_PASSWORD, &[&cluster, "+OK", "PING", &cluster, "PONG"]),
        lines(WITH_PASSWORD, &[&info(r#""tls_required":true"#), "PONG"]),
        lines(WITH_PASSWORD, &[&cluster, "-ERR 'maximum connections exceeded'"]),
        lines(WITH_TOKEN, &[&info(r#""ldm":true"#), "PONG"]),
        lines(WITH_TLS, &[&info(r#""tls_available":true"#), "PONG"]),
        lines(WITH_TLS_FIRST, &[&info(r#""tls_required":true"#), "PONG"]),
    ]
}

pub fn refusals() -> Vec<Vec<u8>> {
    let guarded = info(r#""auth_required":true"#);
    let echo = format!(r#"-ERR 'Parser Error: "pass":"{QUOTED_PASSWORD}"'"#);
    vec![
        lines(ANONYMOUS, &[&info(r#""nonce":"kq3Zr0bXw7Yd1sE""#), "-ERR 'Authorization Violation'"]),
        lines(WITH_PASSWORD, &[&guarded, "-ERR 'Authentication Timeout'"]),
        lines(WITH_PASSWORD, &[&guarded, &echo]),
        lines(WITH_TOKEN, &[&guarded, &format!("-ERR 'Authorization Violation: {PASSWORD}'")]),
        lines(WITH_TLS, &[&guarded, "PONG"]),
    ]
}

fn info(more: &str) -> String {
    format!(r#"INFO {{"server_name":"bus-0","version":"2.10.22","proto":1,"port":4222,"max_payload":1048576,{more}}} "#)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn deep_nesting_a_long_line_and_endless_pings_all_end() {
        let nested = format!(r#""other":{}{}"#, "[".repeat(15_000), "]".repeat(15_000));
        assert!(run(&lines(ANONYMOUS, &[&info(&nested), "PONG"])));
        let long = format!(r#""other":"{}""#, "é".repeat(33_000));
        assert!(!run(&lines(ANONYMOUS, &[&info(&long), "PONG"])));
        assert!(!run(&lines(ANONYMOUS, &["INFO {}", &["PING"; 100].join("\r\n"), "PONG"])));
    }
}
