use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use super::{installed, ping, ping_with};
use crate::support::{
    PASSWORD, certs, cutter, free_port, namespace::Namespace, operator::Operator, relay::Relay, run, server::Server,
    wait_for,
};

struct Kafka {
    /// Its port is the listener with no login.
    server: Server,
    /// PLAIN for `app`, SCRAM-SHA-256 for `scram256`, and SCRAM-SHA-512 for `scram512`.
    sasl_port: u16,
    /// TLS, with SCRAM-SHA-256 alone.
    tls_port: u16,
    /// OAUTHBEARER alone, which towline lacks.
    oauth_port: u16,
    bad: Vec<(u16, &'static str)>,
}

fn java(server: &Server, class: &str) -> Command {
    let mut command = server.command("java");
    command.args([
        "-Xmx512m",
        "-XX:TieredStopAtLevel=1",
        "-XX:+UseSerialGC",
        "-Xshare:auto",
        "-XX:-UsePerfData",
        "-cp",
    ]);
    command.arg(installed("kafka").join("*")).arg(class);
    command
}

fn kafka() -> Kafka {
    let mut server = Server::new();
    server.stop_signal = Signal::KILL;
    let (sasl_port, tls_port, controller) = (free_port(), free_port(), free_port());
    let oauth_port = free_port();
    let mut listeners = vec![
        ("OAUTH".to_owned(), "SASL_PLAINTEXT", oauth_port),
        ("OPEN".to_owned(), "PLAINTEXT", server.port),
        ("CONTROLLER".to_owned(), "PLAINTEXT", controller),
        ("SASL".to_owned(), "SASL_PLAINTEXT", sasl_port),
        ("SECURE".to_owned(), "SASL_SSL", tls_port),
    ];
    let keystore = |name: &str, identity: certs::Identity| {
        let file = server.write(&format!("{name}.pem"), identity.key + &identity.certificate);
        format!("listener.name.{name}.ssl.keystore.type=PEM\nlistener.name.{name}.ssl.keystore.location={file}\n")
    };
    let (mut keystores, mut bad) = (keystore("secure", certs::good()), Vec::new());
    for (i, (identity, cause)) in certs::bad().into_iter().enumerate() {
        let port = free_port();
        keystores += &keystore(&format!("bad{i}"), identity);
        listeners.push((format!("BAD{i}"), "SSL", port));
        bad.push((port, cause));
    }
    let addresses: Vec<_> = listeners.iter().map(|(name, _, port)| format!("{name}://127.0.0.1:{port}")).collect();
    let protocols: Vec<_> = listeners.iter().map(|(name, protocol, _)| format!("{name}:{protocol}")).collect();
    let scram = "sasl.jaas.config=org.apache.kafka.common.security.scram.ScramLoginModule required;";
    let plain = "sasl.jaas.config=org.apache.kafka.common.security.plain.PlainLoginModule required";
    let oauth = "sasl.jaas.config=org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required";
    let properties = format!(
        "process.roles=broker,controller\nnode.id=1\ncontroller.quorum.voters=1@127.0.0.1:{controller}
         controller.listener.names=CONTROLLER\ninter.broker.listener.name=OPEN\nlog.dirs={}\nnum.network.threads=1
         listeners={}\nlistener.security.protocol.map={}\nauto.create.topics.enable=true\nlog.cleaner.dedupe.buffer.size=2097152
         broker.session.timeout.ms=120000\ninitial.broker.registration.timeout.ms=120000
         listener.name.sasl.sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-256,SCRAM-SHA-512
         listener.name.sasl.plain.{plain} user_app=\"{PASSWORD}\";
         listener.name.sasl.scram-sha-256.{scram}\nlistener.name.sasl.scram-sha-512.{scram}
         listener.name.secure.sasl.enabled.mechanisms=SCRAM-SHA-256\nlistener.name.secure.scram-sha-256.{scram}
         listener.name.oauth.sasl.enabled.mechanisms=OAUTHBEARER
         listener.name.oauth.oauthbearer.{oauth} unsecuredLoginStringClaim_sub=\"broker\";
         {keystores}",
        server.path("data"),
        addresses.join(","),
        protocols.join(","),
    );
    let properties = server.write("server.properties", properties);
    let mut format = java(&server, "kafka.tools.StorageTool");
    format.args(["format", "--cluster-id", "dG93bGluZS10ZXN0LWlkMQ", "--config", &properties]);
    for bits in [256, 512] {
        format.args(["--add-scram", &format!("SCRAM-SHA-{bits}=[name=scram{bits},password=\"{PASSWORD}\"]")]);
    }
    run(&mut format);
    let mut command = java(&server, "kafka.Kafka");
    command.arg(properties);
    server.launch(command);
    wait_for("Kafka", || server.log().find("Kafka Server started").ok_or(()));
    Kafka { server, sasl_port, tls_port, oauth_port, bad }
}

/// Asks for a topic's metadata in version 1, which lets the broker create it.
fn create_topic(port: u16, name: &str) {
    use std::io::{Read, Write};
    let request = [&[0, 3, 0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, name.len() as u8], name.as_bytes()].concat();
    let mut socket = std::net::TcpStream::connect(("127.0.0.1", port)).unwrap();
    socket.write_all(&[&(request.len() as u32).to_be_bytes()[..], &request].concat()).unwrap();
    socket.read_exact(&mut [0; 4]).unwrap();
}

#[test]
fn kafka_is_logged_in_to_by_each_mechanism() {
    let Kafka { mut server, sasl_port, tls_port, oauth_port, bad } = kafka();
    let open = format!("kafka://127.0.0.1:{}", server.port);
    let sasl = |login: &str| format!("kafka://{login}127.0.0.1:{sasl_port}");
    ping(&open).is_up().timed(&["connect", "request"]);
    for (user, mechanism) in [("app", "PLAIN"), ("scram256", "SCRAM-SHA-256"), ("scram512", "SCRAM-SHA-512")] {
        let (right, wrong) = (sasl(&format!("{user}:$PASSWORD@")), sasl(&format!("{user}:$WRONG@")));
        let named = json!({"kafka": {"mechanism": mechanism}});
        ping_with(&right, named.clone()).is_up().timed(&["connect", "login", "request"]);
        ping_with(&wrong, named).fails_with("LoginRejected");
        ping(&right).is_up().says(&format!("logged in with {mechanism}"));
    }
    ping(&sasl("app:$WRONG@")).fails_with("LoginRejected");
    ping(&sasl("")).fails_with("BadResponse").says("wants SASL");
    ping(&format!("kafka://127.0.0.1:{oauth_port}")).fails_with("DriverUnavailable").says("OAUTHBEARER");
    ping(&format!("PLAINTEXT://127.0.0.1:{},PLAINTEXT://127.0.0.1:{}", free_port(), server.port)).is_up();
    ping(&format!("SASL_SSL://scram256:$PASSWORD@127.0.0.1:{tls_port}")).is_up();
    ping(&format!("SASL_SSL://127.0.0.1:{tls_port}")).is_bad_input().says("spec.username");
    ping(&open.replace("//", "//app:$PASSWORD@")).fails_with("LoginRejected").says("takes no SASL login");
    ping(&open.replace("//", &format!("//127.0.0.1:{},", free_port()))).is_up();

    let secure = format!("kafkas://scram256:$PASSWORD@127.0.0.1:{tls_port}");
    ping(&secure).is_up().timed(&["connect", "tls", "login", "request"]);
    ping_with(&secure, json!({"kafka": {"mechanism": "PLAIN"}})).fails_with("LoginRejected").says("(SCRAM-SHA-256)");
    for (port, cause) in bad {
        ping(&format!("kafkas://127.0.0.1:{port}")).fails_with("TlsFailed").says(cause);
    }

    let topic = |name| ping_with(&open, json!({"kafka": {"topic": name}}));
    topic("missing").fails_with("BadResponse").says("does not exist");
    create_topic(server.port, "orders");
    wait_for("the topic", || Some(topic("orders")).filter(|checked| checked.code == 0).ok_or(()));
    // Had the ping created it, it would be there by now as the later one is.
    topic("missing").fails_with("BadResponse");

    a_broker_whose_login_towline_lacks_keeps_its_dependents_running(oauth_port);
    cutter::hangs_up_at_each_step(sasl_port, |port| ping(&format!("kafka://scram512:$PASSWORD@127.0.0.1:{port}")));
    server.stop();
    ping(&open).fails_with("ConnectionRefused");
}

/// Two relays to the one listener play two brokers.
fn a_broker_whose_login_towline_lacks_keeps_its_dependents_running(port: u16) {
    const EVENTS: &str = "connection/events";
    let shop = Namespace::new();
    let operator = Operator::start(&shop, &[]);
    let (first, second) = (Relay::to(port), Relay::to(port));
    let second_port = second.port;
    let url = format!("kafka://app:$PASSWORD@127.0.0.1:{},127.0.0.1:{second_port}", first.port);
    shop.resource(EVENTS, &url, shop.password("events", PASSWORD));
    shop.workload("deployment/web", 3, "events");
    assert_eq!(shop.turns(EVENTS, "Unknown", "DriverUnavailable")["serverAnswered"], true);

    drop(first);
    operator.pings("events", 10);
    shop.was_left_alone("deployment/web");
    drop(second);
    shop.stops("deployment/web", 3);
    let _second = Relay::on(second_port, port);
    shop.runs("deployment/web", 3);
}

#[test]
fn options_that_kafka_cannot_take_are_bad_input() {
    let url = format!("kafka://127.0.0.1:{}", free_port());
    ping_with(&url, json!({"kafka": {"mechanism": "PLAIN"}})).is_bad_input().says("spec.username");
    ping_with(&url, json!({"kafka": {"mechanism": "GSSAPI"}})).is_bad_input().says("SCRAM-SHA-512");
    ping_with(&url, json!({"kafka": {"topic": "a b"}})).is_bad_input().says("spec.kafka.topic");
}
