use serde_json::json;

use super::{installed, ping, ping_with, ping_with_oauth2, write_identity};
use crate::support::{
    PASSWORD,
    certs::{self, Identity},
    cutter, free_port, repository,
    scripted::{Scripted, reply},
    server::Server,
    wait_for,
    watch::Watch,
};

/// Gives the server, and a TLS port for each of `identities`.
pub fn websockets(identities: &[&Identity]) -> (Server, Vec<u16>) {
    let mut server = Server::new();
    let mut command = server.command(installed("websockets").join("bin/python"));
    command.arg(repository("tests/protocols/broker/servers/websocket.py")).arg(server.port.to_string());
    let ports: Vec<_> = identities.iter().map(|_| free_port()).collect();
    for (port, identity) in ports.iter().zip(identities) {
        let (certificate, key) = write_identity(&server, &port.to_string(), identity);
        command.args([port.to_string(), certificate, key]);
    }
    command.env("PASSWORD", PASSWORD);
    server.launch(command);
    wait_for("websockets", || server.log().find("ready\n").ok_or(()));
    (server, ports)
}

#[test]
fn upgrades_pings_and_closes() {
    let bad = certs::bad();
    let (mut server, tls) = websockets(&[&certs::good(), &bad[0].0, &bad[1].0, &bad[2].0]);
    let host = format!("127.0.0.1:{}", server.port);
    ping(&format!("ws://{host}/feed")).is_up().says("answered a Ping").timed(&["connect", "request"]);
    wait_for("a normal close", || server.log().find("/feed closed with 1000").ok_or(()));
    ping(&format!("ws://app:$PASSWORD@{host}/basic")).is_up();
    ping(&format!("ws://app:$WRONG@{host}/basic")).fails_with("LoginRejected");
    ping(&format!("ws://{host}/basic")).fails_with("LoginRejected").says("wants a login");
    ping_with(&format!("ws://{host}"), json!({"http": {"path": "/bearer", "bearerToken": "$PASSWORD"}})).is_up();
    ping_with_oauth2(&format!("ws://{host}/bearer")).is_up();
    ping(&format!("ws://{host}/snapshot")).is_up();

    let sewio = |url: String, key| ping_with(&url, json!({"sewio": {"apiKey": key}}));
    sewio(format!("sewiows://{host}/sewio"), "$PASSWORD").is_up();
    sewio(format!("sewiows://{host}/sewio"), "$WRONG").fails_with("LoginRejected");
    sewio(format!("sewiowss://127.0.0.1:{}/sewio", tls[0]), "$PASSWORD").is_up();
    sewio(format!("sewiows://{host}"), "").is_bad_input().says("spec.sewio.apiKey: is required");
    sewio(format!("sewiows://{host}"), "a\r\nb: c").is_bad_input().says("line break");

    ping(&format!("wss://127.0.0.1:{}", tls[0])).is_up().timed(&["connect", "tls", "request"]);
    for (port, (_, cause)) in tls[1..].iter().zip(&bad) {
        ping(&format!("wss://127.0.0.1:{port}")).fails_with("TlsFailed").says(cause);
    }
    cutter::hangs_up_at_each_step(server.port, |port| ping(&format!("ws://127.0.0.1:{port}")));
    server.stop();
    ping(&format!("ws://{host}")).fails_with("ConnectionRefused");
}

#[test]
fn a_refusal_is_judged_by_its_status_or_close_code() {
    let (server, _) = websockets(&[]);
    let at = |path: &str, http| ping_with(&format!("ws://127.0.0.1:{}{path}", server.port), json!({"http": http}));
    at("/status?429", json!({})).is_degraded("Overloaded");
    at("/status?503", json!({})).fails_with("BadResponse");
    at("/status?200", json!({})).fails_with("BadResponse").says("check the URL's path");
    at("/status?403", json!({"expectStatus": [403]})).is_up();
    at("/status?503", json!({"errorPassthru": true})).is_up();
    at("/close?1013", json!({})).is_degraded("Overloaded");
    at("/close?1008", json!({})).fails_with("LoginRejected");
    at("/close?1011", json!({})).fails_with("BadResponse").says("as asked");
    at("/close?1000", json!({})).is_up();
}

#[test]
fn credentials_follow_a_redirect_only_to_the_same_origin() {
    let (server, tls) = websockets(&[&certs::good()]);
    let host = format!("127.0.0.1:{}", server.port);
    let to = |target: &str| format!("ws://app:$PASSWORD@{host}/redirect?{target}");
    ping(&to("/basic")).is_up();
    ping(&to(&format!("ws://{host}/basic"))).is_up();
    ping(&to(&format!("wss://127.0.0.1:{}/feed", tls[0]))).is_up();
    ping(&to(&format!("wss://127.0.0.1:{}/basic", tls[0]))).is_up();
    ping(&to(&format!("wss://localhost:{}/basic", tls[0]))).fails_with("LoginRejected");
    ping_with(&to(""), json!({"http": {"maxRedirects": 2}})).fails_with("BadResponse").says("more than 2 redirects");
    ping_with(&to("/feed"), json!({"http": {"maxRedirects": 0}})).fails_with("BadResponse").says("answered 302");
}

#[test]
fn the_upgrade_is_the_request_of_the_http_block() {
    let (server, requests) = Scripted::http(|_| reply(101, "Sec-WebSocket-Accept: wrong\r\n", ""));
    let url = format!("ws://127.0.0.1:{}/feed?x=1", server.port);
    let headers = json!({"Host": "feed.example.com", "Sec-WebSocket-Protocol": "chat", "Connection": "close"});
    ping_with(&url, json!({"http": {"version": "1.0", "headers": headers}})).fails_with("BadResponse").says("Accept");
    let request = requests.lock().unwrap()[0].to_lowercase();
    assert!(request.starts_with("get /feed?x=1 http/1.0\r\nhost: feed.example.com\r\n"), "{request}");
    assert!(request.contains("sec-websocket-protocol: chat\r\n") && !request.contains("close"), "{request}");
    ping_with(&url, json!({"http": {"version": "2"}})).is_bad_input().says("spec.http.version");
}

#[test]
fn a_kept_socket_is_closed_normally_or_shows_the_servers_end_and_hides_no_rejection() {
    let (mut server, _) = websockets(&[]);
    let url = format!("ws://127.0.0.1:{}", server.port);
    Watch::keeping_open("Connection", &format!("{url}/kept"), json!({})).stop();
    wait_for("a normal close", || server.log().find("/kept closed with 1000").ok_or(()));

    let rejected =
        Watch::start("Connection", json!({"url": format!("{url}/close?1008"), "monitor": {"keepOpen": true}}));
    assert_eq!(rejected.turns("Down")["reason"], "LoginRejected");

    let watch = Watch::keeping_open("Connection", &url, json!({}));
    server.stop();
    watch.turns("Down");
}
