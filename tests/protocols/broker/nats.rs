use std::{
    io::{BufRead, BufReader, Write},
    net::TcpStream,
};

use serde_json::{Value, json};

use super::{ping, write_identity};
use crate::support::{
    PASSWORD,
    certs::{self, Identity},
    cutter, free_port,
    namespace::merged,
    server::Server,
    wait_for,
};

fn nats(identity: Option<&Identity>, settings: Value) -> Server {
    let mut server = Server::new();
    let mut settings = merged(json!({"host": "127.0.0.1", "port": server.port}), settings);
    if let Some((certificate, key)) = identity.map(|identity| write_identity(&server, "tls", identity)) {
        settings["tls"] = json!({"cert_file": certificate, "key_file": key, "timeout": 60});
    }
    let configuration = server.write("nats.conf", format!("{settings:#}"));
    let mut command = server.command("nats-server");
    command.args(["--config", &configuration]);
    server.launch(command);
    server
}

fn with_user() -> Value {
    json!({"authorization": {"user": "app", "password": PASSWORD, "timeout": 60}})
}

#[test]
fn a_password_or_a_token_is_really_tried() {
    let mut server = nats(None, with_user());
    let url = |login: &str, port: u16| format!("nats://{login}127.0.0.1:{port}");
    ping(&url("app:$PASSWORD@", server.port)).is_up().timed(&["connect", "login"]);
    ping(&url("app:$WRONG@", server.port)).fails_with("LoginRejected");
    ping(&url("", server.port)).fails_with("LoginRejected").says("wants a login");
    ping(&format!("{},{}", url("app:$PASSWORD@", free_port()), url("app:$PASSWORD@", server.port))).is_up();
    ping(&url("app:$PASSWORD@", server.port).replace("nats:", "nats+tls:"))
        .fails_with("TlsFailed")
        .says("offers no TLS");
    cutter::hangs_up_at_each_step(server.port, |port| ping(&url("app:$PASSWORD@", port)));
    server.stop();
    ping(&url("", server.port)).fails_with("ConnectionRefused");

    let server = nats(None, json!({"authorization": {"token": PASSWORD, "timeout": 60}}));
    ping(&url("$PASSWORD@", server.port)).is_up();
    ping(&url(":$PASSWORD@", server.port)).is_up();
    ping(&url("$WRONG@", server.port)).fails_with("LoginRejected");
}

#[test]
fn tls_is_started_when_the_server_demands_it_and_is_verified() {
    let good = nats(Some(&certs::good()), with_user());
    for scheme in ["nats", "nats+tls"] {
        ping(&format!("{scheme}://app:$PASSWORD@127.0.0.1:{}", good.port)).is_up().timed(&["connect", "tls", "login"]);
    }
    for (identity, cause) in certs::bad() {
        let server = nats(Some(&identity), with_user());
        ping(&format!("nats://app:$PASSWORD@127.0.0.1:{}", server.port)).fails_with("TlsFailed").says(cause);
    }
}

#[test]
fn a_full_server_is_alive_and_so_is_one_that_wants_a_key() {
    let server = nats(None, json!({"max_connections": 1}));
    let _other = wait_for("a session of the test's own", || {
        let mut socket = TcpStream::connect(("127.0.0.1", server.port)).unwrap();
        let _ = socket.write_all(b"CONNECT {\"verbose\":false}\r\nPING\r\n");
        let is_ready = BufReader::new(&socket).lines().map_while(Result::ok).any(|line| line == "PONG");
        is_ready.then_some(socket).ok_or("it was turned away")
    });
    ping(&format!("nats://127.0.0.1:{}", server.port)).is_degraded("Overloaded");

    // The public key of 32 zero bytes.
    let users = json!([{"nkey": "UAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAABET7"}]);
    let server = nats(None, json!({"authorization": {"users": users, "timeout": 60}}));
    ping(&format!("nats://127.0.0.1:{}", server.port)).fails_with("DriverUnavailable").says("NKey");
}
