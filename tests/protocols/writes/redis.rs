use serde_json::json;

use super::{
    all_are_writable, becomes_refused, becomes_writable, hangs, is_refused, is_unchecked, is_writable, ping, ping_with,
    survives_each_cut,
};
use crate::support::{
    certs,
    disk::Disk,
    redis::{self, cli, wait_until_it_says},
    server::Server,
    watch::Watch,
};

/// `reader` may not write, and `narrow` has just what the cure names.
fn start(extra: &str) -> Server {
    let users = "user reader on #HASH ~* +@read +ping +info\nuser narrow on #HASH ~towline:write-check:* +set";
    redis::start(&certs::good(), &format!("{users}\n{extra}")).0
}

fn url(user: &str, server: &Server) -> String {
    format!("redis://{user}:$PASSWORD@127.0.0.1:{}", server.port)
}

#[test]
fn each_refusal_is_seen_with_the_right_to_write_and_without() {
    let server = start("");
    let [app, narrow, reader] = ["app", "narrow", "reader"].map(|user| url(user, &server));
    survives_each_cut(&app, server.port);
    is_writable(&narrow);
    is_unchecked(&reader, "+set ~towline:write-check:*");
    is_unchecked(&url("mute", &server), "+set ~towline:write-check:*");
    let replica = format!("REPLICAOF 127.0.0.1 {}", crate::support::free_port());
    for (cause, cure, words) in [
        ("CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0", "maxmemory"),
        ("CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0", "min-replicas-to-write"),
        (&replica, "REPLICAOF NO ONE", "read-only"),
    ] {
        cli(&server, cause);
        [&app, &narrow, &reader].into_iter().for_each(|url| is_refused(url, words));
        ping_with(&app, json!({"writeCheck": false})).is_up();
        cli(&server, cure);
        is_writable(&app);
    }
    cli(&server, "CLIENT PAUSE 600000 WRITE");
    hangs(&app, "paused writes");
    wait_until_it_says(&server, "INFO clients", "connected_clients:1\r");
    cli(&server, "CLIENT UNPAUSE");
    is_writable(&app);
}

#[test]
fn a_full_disk_is_seen_once_a_save_has_failed() {
    for (setting, write) in [("save 3600 1", "BGSAVE"), ("appendonly yes", &*format!("SET key {}", "x".repeat(9000)))] {
        let mut server = start(setting);
        let disk = Disk::under(&mut server, "");
        becomes_writable(&url("app", &server));
        disk.fill();
        cli(&server, write);
        becomes_refused(&url("app", &server), "MISCONF");
        is_refused(&url("narrow", &server), "MISCONF");
        disk.free();
        cli(&server, "BGSAVE");
        becomes_writable(&url("app", &server));
    }
}

#[test]
fn many_checks_change_nothing_and_tell_nobody() {
    let server = start("appendonly yes\nnotify-keyspace-events KEAmn");
    let mut listener = Server::new();
    let mut command = listener.command("redis-cli");
    command.args(["-p", &server.port.to_string(), "PSUBSCRIBE", "__keyevent*"]);
    listener.launch_with_no_port(command);
    wait_until_it_says(&server, "PUBSUB NUMPAT", "1");
    all_are_writable(&url("app", &server), 50);
    Watch::keeping_open("Connection", &url("app", &server), json!({"writeCheck": true})).stop();
    let info = cli(&server, "INFO");
    assert!(info.contains("rdb_changes_since_last_save:0\r") && info.contains("aof_current_size:0\r"), "{info}");
    cli(&server, "SET last 1");
    let heard =
        crate::support::wait_for("the event", || Some(listener.log()).filter(|log| log.contains("last")).ok_or(()));
    assert!(!heard.contains("towline"), "{heard}");
}

#[test]
fn the_master_that_a_sentinel_names_is_checked() {
    let master = start("");
    let sentinel = redis::sentinel(&master, "");
    let url = format!("redis+sentinel://app:$PASSWORD@127.0.0.1:{}/shop", sentinel.port);
    is_writable(&url);
    cli(&master, "CONFIG SET min-replicas-to-write 1");
    is_refused(&url, "NOREPLICAS");
    cli(&master, "CONFIG SET min-replicas-to-write 0");
    is_writable(&url);
}

#[test]
fn each_node_of_a_cluster_is_checked_itself_and_a_replica_by_a_master() {
    let nodes = redis::cluster();
    for (i, node) in nodes.iter().enumerate() {
        let next = &nodes[(i + 1) % nodes.len()];
        cli(node, "CONFIG SET maxmemory 1");
        is_refused(&url("app", node), "OOM");
        is_writable(&url("app", next));
        ping(&format!("{},127.0.0.1:{}", url("app", node), next.port)).is_degraded("RemoteUnhealthy").says("OOM");
        cli(node, "CONFIG SET maxmemory 0");
    }
    let replica = start(&format!("cluster-enabled yes\ncluster-port {}", crate::support::free_port()));
    let id = cli(&nodes[0], "CLUSTER MYID");
    let (new, old) = (replica.port, nodes[0].port);
    cli(
        &replica,
        &format!(
            "--cluster add-node 127.0.0.1:{new} 127.0.0.1:{old} --cluster-slave --cluster-master-id {}",
            id.trim()
        ),
    );
    becomes_writable(&url("app", &replica));
    ping(&url("app", &replica)).is_up().says("leaves the write to a master");
    nodes.iter().for_each(|node| drop(cli(node, "CONFIG SET maxmemory 1")));
    is_refused(&url("app", &replica), "OOM");
}
