use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::json;

use super::{ping, ping_with};
use crate::support::{
    PASSWORD, certs, cutter, free_port,
    redis::{self, cli, start as redis},
    scripted::Scripted,
    wait_for,
};

#[test]
fn logs_in_with_a_password_or_as_a_user() {
    let (mut server, tls_port) = redis(&certs::good(), &format!("requirepass '{PASSWORD}'"));
    let at = |login: &str, path: &str| ping(&format!("redis://{login}127.0.0.1:{}{path}", server.port));
    at(":$PASSWORD@", "").is_up().timed(&["connect", "login", "request"]);
    at("$PASSWORD@", "").is_up();
    assert_eq!(at("app:$PASSWORD@", "/3").is_up().entry["endpoint"], format!("redis://127.0.0.1:{}/3", server.port));
    at("mute:$PASSWORD@", "").is_up().says("may not run");
    at(":$WRONG@", "").fails_with("LoginRejected");
    at("app:$WRONG@", "").fails_with("LoginRejected");
    at("", "").fails_with("LoginRejected").says("wants a login");
    at("app:$PASSWORD@", "/99").fails_with("BadResponse").says("out of range");
    at("app:$PASSWORD@", "?db=99").fails_with("BadResponse");
    at("", "/cache").is_bad_input().says("must be a number");
    ping(&format!("rediss://app:$PASSWORD@127.0.0.1:{tls_port}"))
        .is_up()
        .timed(&["connect", "tls", "login", "request"]);
    cutter::hangs_up_at_each_step(server.port, |port| ping(&format!("redis://app:$PASSWORD@127.0.0.1:{port}/1")));
    server.stop();
    ping(&format!("redis://127.0.0.1:{}", server.port)).fails_with("ConnectionRefused");
}

#[test]
fn a_bad_certificate_fails() {
    for (identity, cause) in certs::bad() {
        let (_server, tls_port) = redis(&identity, "");
        ping(&format!("rediss://app:$PASSWORD@127.0.0.1:{tls_port}")).fails_with("TlsFailed").says(cause);
    }
}

#[test]
fn a_full_server_is_up_and_overloaded() {
    let (server, _) = redis(&certs::good(), "maxclients 1");
    let _only_client = wait_for("a place", || {
        let (mut client, mut reply) = (TcpStream::connect(("127.0.0.1", server.port))?, [0; 5]);
        client.write_all(b"PING\r\n")?;
        client.read_exact(&mut reply)?;
        if &reply == b"+PONG" { Ok(client) } else { Err(std::io::Error::other("still full")) }
    });
    for login in ["", "app:$PASSWORD@"] {
        ping(&format!("redis://{login}127.0.0.1:{}", server.port)).is_degraded("Overloaded").says("max number");
    }
}

#[test]
fn a_replica_that_refuses_to_serve_is_down() {
    let primary = Scripted::silent();
    let (server, _) =
        redis(&certs::good(), &format!("replicaof 127.0.0.1 {}\nreplica-serve-stale-data no", primary.port));
    ping(&format!("redis://127.0.0.1:{}", server.port)).fails_with("BadResponse").says("MASTERDOWN");
}

/// Answers each command with the next of `replies`.
fn saying(replies: &'static [&'static str]) -> Scripted {
    Scripted::start(move |mut socket| {
        replies
            .iter()
            .try_for_each(|reply| socket.read(&mut [0; 4096]).and_then(|_| socket.write_all(reply.as_bytes())))
    })
}

#[test]
fn other_states_and_older_servers_are_told_apart() {
    let at = |server: &Scripted| ping(&format!("redis://app:$PASSWORD@127.0.0.1:{}", server.port));
    at(&saying(&["+OK\r\n", "-LOADING Redis is loading the dataset in memory\r\n"])).fails_with("BadResponse");
    at(&saying(&["+OK\r\n", "-BUSY Redis is busy running a script\r\n"])).is_degraded("Overloaded");
    at(&saying(&["+OK\r\n", "-MISCONF Errors writing to the AOF file\r\n"])).is_degraded("RemoteUnhealthy");
    at(&saying(&["-ERR wrong number of arguments for 'auth' command\r\n", "+OK\r\n", "+PONG\r\n"])).is_up();
    at(&saying(&["-ERR invalid password\r\n"])).fails_with("LoginRejected");
    at(&saying(&["+OK POP3 ready\r\n", "+OK\r\n"])).fails_with("BadResponse");
}

#[test]
fn strings_as_frameworks_give_them_log_in() {
    let (server, tls_port) = redis(&certs::self_signed(), &format!("requirepass '{PASSWORD}'"));
    let (port, closed) = (server.port, free_port());
    for string in [
        format!("rediss://:$PASSWORD@127.0.0.1:{tls_port}/0?ssl_cert_reqs=none"),
        format!("redis://:$PASSWORD@127.0.0.1:{tls_port}?ssl=true&ssl_cert_reqs=CERT_NONE"),
        format!("127.0.0.1:{port},password=$PASSWORD,ssl=False,abortConnect=False"),
        format!("valkey://:$PASSWORD@127.0.0.1:{closed}?addr=127.0.0.1:{port}"),
        format!("redis://:$PASSWORD@127.0.0.1:{closed}/1;redis://:$PASSWORD@127.0.0.1:{port}/1"),
    ] {
        ping(&string).is_up();
        ping(&string.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
    }
    let secure = |options: &str| ping_with(&format!("rediss://127.0.0.1:{tls_port}?{options}"), json!({"tls": {}}));
    secure("ssl_cert_reqs=required").fails_with("TlsFailed");
    secure("ssl_cert_reqs=nope").is_bad_input().says("ssl_cert_reqs must be");
    secure("ssl_ca_certs=/app/ca.pem").fails_with("DriverUnavailable").says("the option ssl_ca_certs");
}

#[test]
fn a_server_that_is_loading_is_down_also_for_a_user_who_may_not_ping() {
    let (ready, loading) = (redis(&certs::good(), "").0, redis::loading());
    ping(&format!("redis://data:$PASSWORD@127.0.0.1:{}", ready.port)).is_up();
    ping(&format!("redis://data:$PASSWORD@127.0.0.1:{}", loading.port)).fails_with("BadResponse").says("LOADING");
}

#[test]
fn one_that_is_out_of_memory_is_overloaded() {
    let (server, _) = redis(&certs::good(), "maxmemory 1");
    let url = format!("redis://127.0.0.1:{}", server.port);
    ping(&url).is_degraded("Overloaded").says("maxmemory");
    cli(&server, "CONFIG SET maxmemory 1gb");
    assert!(!ping(&url).is_up().output.contains("Overloaded"));
}

#[test]
fn a_cluster_is_up_while_one_listed_node_answers_and_down_when_it_has_failed() {
    let mut nodes = redis::cluster();
    let hosts = format!("127.0.0.1:{},127.0.0.1:{},127.0.0.1:{}", free_port(), nodes[0].port, nodes[1].port);
    let urls = ["app", "data"].map(|user| format!("redis://{user}:$PASSWORD@{hosts}"));
    urls.iter().for_each(|url| _ = ping(url).is_up());
    nodes[2].stop();
    nodes[..2].iter().for_each(|node| redis::wait_until_it_says(node, "CLUSTER INFO", "cluster_state:fail"));
    for url in urls {
        ping(&url.replace(&hosts, &hosts[hosts.find(',').unwrap() + 1..]))
            .fails_with("BadResponse")
            .says("cluster has failed");
    }
}

#[test]
fn a_sentinel_leads_to_its_master_through_a_failover() {
    let (mut master, _) = redis(&certs::good(), "repl-diskless-sync-delay 0");
    let (mut replica, _) = redis(&certs::good(), &format!("replicaof 127.0.0.1 {}", master.port));
    redis::wait_until_it_says(&replica, "INFO replication", "master_link_status:up");
    let sentinel = redis::sentinel(&master, "");
    let (port, closed) = (sentinel.port, free_port());
    let url = format!("redis+sentinel://app:$PASSWORD@127.0.0.1:{closed},127.0.0.1:{port}/shop/2");
    for string in [
        url.clone(),
        format!("sentinel://app:$PASSWORD@127.0.0.1:{closed}/0;sentinel://app:$PASSWORD@127.0.0.1:{port}/0"),
        format!("redis-sentinel://app:$PASSWORD@127.0.0.1:{port}/0#shop"),
        format!("127.0.0.1:{port},serviceName=shop,user=app,password=$PASSWORD"),
    ] {
        ping(&string).is_up().says(&format!("names the master (127.0.0.1:{})", master.port));
        ping(&string.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
    }
    ping(&format!("redis+sentinel://127.0.0.1:{port}/other")).fails_with("BadResponse").says("no master of that name");

    redis::wait_until_it_says(&sentinel, "INFO sentinel", "slaves=1");
    master.stop();
    redis::wait_until_it_says(&sentinel, "INFO sentinel", &format!("status=ok,address=127.0.0.1:{}", replica.port));
    ping(&url).is_up().says(&format!("names the master (127.0.0.1:{})", replica.port));
    replica.stop();
    ping(&url).fails_with("ConnectionRefused");
    redis::wait_until_it_says(&sentinel, "INFO sentinel", "down,");
    ping(&format!("redis://127.0.0.1:{port}")).fails_with("BadResponse").says("no master that is alive");
}

#[test]
fn a_sentinel_may_have_the_masters_password_or_its_own() {
    let (master, _) = redis(&certs::good(), "");
    let sentinel = redis::sentinel(&master, "requirepass own");
    let at = |login: &str, options: &str| {
        ping(&format!("redis+sentinel://{login}127.0.0.1:{}/shop?{options}", sentinel.port))
    };
    at("app:$PASSWORD@", "").is_up();
    at("", "sentinel_password=own").is_up();
    at("", "sentinel_password=$WRONG").fails_with("LoginRejected");
    at("data:$PASSWORD@", "").fails_with("DriverUnavailable").says("sentinel_password");
}
