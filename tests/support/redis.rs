//! Redis: a server, a cluster and a Sentinel. The user `app` may do all, `data` only read and write, and `mute` nothing.

use rustix::process::Signal;

use super::{
    PASSWORD,
    certs::{self, Identity},
    free_port, run,
    server::Server,
    wait_for,
};

fn launch(mut server: Server, settings: &str, arguments: &[&str], ready: &str) -> Server {
    let hash = aws_lc_rs::digest::digest(&aws_lc_rs::digest::SHA256, PASSWORD.as_bytes());
    let hash: String = hash.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
    let users = format!("user app on #{hash} ~* +@all\nuser mute on #{hash} -@all\n");
    let settings = format!("bind 127.0.0.1\nport {}\n{users}{}", server.port, settings.replace("HASH", &hash));
    let mut command = server.command("redis-server");
    command.arg(server.write("redis.conf", settings)).args(arguments);
    server.launch(command);
    wait_for("Redis", || server.log().find(ready).ok_or(()));
    server
}

/// Gives the server and its TLS port.
pub fn start(identity: &Identity, extra: &str) -> (Server, u16) {
    let (server, tls_port) = (Server::new(), free_port());
    let (certificate, key) = (server.write("tls.crt", &identity.certificate), server.write("tls.key", &identity.key));
    let tls = format!("tls-port {tls_port}\ntls-auth-clients no\ntls-cert-file {certificate}\ntls-key-file {key}");
    let settings = format!("save ''\nuser data on #HASH ~* +@read +@write\n{tls}\n{extra}");
    (launch(server, &settings, &[], "Ready to accept"), tls_port)
}

/// Runs a command as `app`.
pub fn cli(server: &Server, words: &str) -> String {
    let mut command = server.command("redis-cli");
    run(command
        .env("REDISCLI_AUTH", PASSWORD)
        .args(["--user", "app", "-p", &server.port.to_string()])
        .args(words.split(' ')))
}

/// One that takes minutes to load its data.
pub fn loading() -> Server {
    let slow = "enable-debug-command yes\nrdbcompression no\nkey-load-delay 100000\nloading-process-events-interval-bytes 1024";
    let (mut server, _) = start(&certs::good(), slow);
    server.stop_signal = Signal::KILL;
    cli(&server, "DEBUG POPULATE 5000 key 1100");
    cli(&server, "SAVE");
    server.stop();
    server.start();
    server
}

/// Three masters, and no replica.
pub fn cluster() -> [Server; 3] {
    let node = |_| {
        start(&certs::good(), &format!("cluster-enabled yes\ncluster-port {}\ncluster-node-timeout 5000", free_port()))
            .0
    };
    let nodes = [0, 1, 2].map(node);
    let addresses = nodes.each_ref().map(|node| format!("127.0.0.1:{}", node.port)).join(" ");
    cli(&nodes[0], &format!("--cluster create {addresses} --cluster-yes"));
    nodes.iter().for_each(|node| wait_until_it_says(node, "CLUSTER INFO", "cluster_state:ok"));
    nodes
}

/// It watches `master` as `shop`, with a quorum of one.
pub fn sentinel(master: &Server, extra: &str) -> Server {
    let watch =
        format!("sentinel monitor shop 127.0.0.1 {} 1\nsentinel down-after-milliseconds shop 3000", master.port);
    launch(
        Server::new(),
        &format!("{watch}\nsentinel failover-timeout shop 5000\n{extra}"),
        &["--sentinel"],
        "+monitor",
    )
}

pub fn wait_until_it_says(server: &Server, command: &str, words: &str) {
    wait_for(words, || Some(cli(server, command)).filter(|reply| reply.contains(words)).ok_or_else(|| server.log()));
}
