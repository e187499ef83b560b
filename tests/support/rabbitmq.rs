//! RabbitMQ, with the user `app`, a few virtual hosts, and a bad certificate for each of some names.

use rustix::process::Signal;
use serde_json::json;

use super::{
    PASSWORD,
    certs::{self, Identity},
    free_port, run,
    server::Server,
    wait_for,
};

pub struct RabbitMq {
    pub server: Server,
    pub tls_port: u16,
    /// The name that gets each bad certificate, and what must be said of it.
    pub bad: Vec<(String, &'static str)>,
    /// Erlang would otherwise start one for the whole machine, and leave it running.
    port_mapper: Server,
}

impl RabbitMq {
    /// Evaluates Erlang in the broker, and gives the value. This starts far sooner than rabbitmqctl does.
    pub fn eval(&self, expressions: &str) -> String {
        let program = format!(
            "{{ok, Tokens, _}} = erl_scan:string({expressions:?}), {{ok, Parsed}} = erl_parse:parse_exprs(Tokens), \
             {{value, Value, _}} = rpc:call(test@localhost, erl_eval, exprs, [Parsed, []]), io:format(\"~w\", [Value]), halt()."
        );
        let mut erl = self.server.command("erl");
        erl.env("HOME", self.server.folder()).env("ERL_EPMD_PORT", self.port_mapper.port.to_string());
        erl.args(["+S", "1:1", "-noshell", "-start_epmd", "false", "-dist_listen", "false"]);
        run(erl.args(["-sname", &format!("eval{}@localhost", free_port()), "-eval", &program]))
    }
}

pub fn start() -> RabbitMq {
    let mut port_mapper = Server::new();
    let mut command = port_mapper.command("epmd");
    command.args(["-address", "127.0.0.1", "-port", &port_mapper.port.to_string()]);
    port_mapper.launch(command);

    let (mut server, tls_port) = (Server::new(), free_port());
    server.stop_signal = Signal::KILL;
    let files = |name: &str, identity: Identity| {
        let certificate = server.write(&format!("{name}.crt"), identity.certificate);
        let key = server.write(&format!("{name}.key"), identity.key);
        format!("{{certfile, {certificate:?}}}, {{keyfile, {key:?}}}")
    };
    let (mut bad, mut by_name) = (Vec::new(), Vec::new());
    for (i, (identity, cause)) in certs::bad().into_iter().enumerate() {
        let name = format!("bad{i}.example.com");
        by_name.push(format!("{{{name:?}, [{}]}}", files(&name, identity)));
        bad.push((name, cause));
    }
    let may_use = |user, vhost| json!({"user": user, "vhost": vhost, "configure": "", "write": "", "read": ""});
    let definitions = json!({
        "users": [
            {"name": "app", "password": PASSWORD, "tags": ""},
            {"name": "client.example.com", "password_hash": "", "tags": ""},
        ],
        "vhosts": [{"name": "/"}, {"name": "a/b"}, {"name": "full"}, {"name": "private"}, {"name": "work"}],
        "permissions": [
            may_use("app", "/"), may_use("app", "a/b"), may_use("app", "full"), may_use("client.example.com", "/"),
            {"user": "app", "vhost": "work", "configure": ".*", "write": ".*", "read": ".*"},
        ],
        "parameters": [{"vhost": "full", "component": "vhost-limits", "name": "limits", "value": {"max-connections": 0}}],
    });
    let configuration = format!(
        r#"[{{kernel, [{{inet_dist_use_interface, {{127,0,0,1}}}}]}},
            {{rabbit, [{{tcp_listeners, [{{"127.0.0.1", {}}}]}}, {{ssl_listeners, [{{"127.0.0.1", {tls_port}}}]}},
              {{ssl_options, [{}, {{cacertfile, {:?}}}, {{verify, verify_peer}}, {{fail_if_no_peer_cert, false}},
                {{sni_hosts, [{}]}}]}},
              {{auth_mechanisms, ['PLAIN', 'EXTERNAL']}}, {{ssl_cert_login_from, common_name}},
              % Without a name, it looks its host up in DNS for each connection.
              {{cluster_name, "test"}},
              {{handshake_timeout, 60000}}, {{ssl_handshake_timeout, 60000}}, {{load_definitions, {:?}}}]}}]."#,
        server.port,
        files("good", certs::good()),
        server.write("ca.crt", certs::ca()),
        by_name.join(", "),
        server.write("definitions.json", definitions.to_string()),
    );
    // The script in sbin switches to the system's own account and folders.
    let mut command = server.command("/usr/lib/rabbitmq/bin/rabbitmq-server");
    command.env("HOME", server.folder()).env("ERL_EPMD_PORT", port_mapper.port.to_string());
    for (name, value) in [
        ("CONFIG_FILE", server.write("rabbitmq.config", configuration)),
        ("ENABLED_PLUGINS_FILE", server.write("plugins", "[rabbitmq_auth_mechanism_ssl].")),
        ("CONF_ENV_FILE", server.write("env.conf", "")),
        ("MNESIA_BASE", server.path("data")),
        ("LOG_BASE", server.path("log")),
        ("LOGS", "-".into()),
        ("NODENAME", "test@localhost".into()),
        ("DIST_PORT", free_port().to_string()),
        ("SERVER_ADDITIONAL_ERL_ARGS", "+S 1:1 +sbwt none +sbwtdcpu none +sbwtdio none -start_epmd false".into()),
    ] {
        command.env(format!("RABBITMQ_{name}"), value);
    }
    server.launch(command);
    wait_for("RabbitMQ", || server.log().find("Server startup complete").ok_or(()));
    RabbitMq { server, tls_port, bad, port_mapper }
}
