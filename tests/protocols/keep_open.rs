//! `monitor.keepOpen`. Each resource here has an interval of a day, so only its session can tell that a server has gone.
//! AMQP, MQTT and WebSockets are tested beside their servers.

use std::{
    io::Write,
    time::{Duration, Instant},
};

use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    certs, check, nginx,
    postgres::Postgres,
    redis,
    scripted::{Scripted, Switch, read_request, reply},
    wait_for,
    watch::Watch,
};

#[test]
fn a_web_server_that_dies_is_seen_at_once_in_each_version_and_after_a_redirect() {
    let moved = "location /old { return 302 /; }";
    let mut servers = [nginx::plain(moved), nginx::secure(&certs::good(), moved)];
    let [plain, secure] = [("http", &servers[0]), ("https", &servers[1])]
        .map(|(scheme, server)| format!("{scheme}://127.0.0.1:{}", server.port));
    let watches = [
        Watch::keeping_open("Connection", &plain, json!({})),
        Watch::keeping_open("Connection", &format!("{plain}/old"), json!({})),
        Watch::keeping_open("Connection", &plain.replace("http", "rest"), json!({"http": {"version": "1.0"}})),
        Watch::keeping_open("Connection", &secure, json!({"http": {"version": "1.1"}})),
        Watch::keeping_open("Connection", &secure, json!({"http": {"expectBody": "HTTP/2"}})),
    ];
    for server in &mut servers {
        server.stop_signal = Signal::KILL;
        server.stop();
    }
    for watch in watches {
        watch.turns("Down");
    }
}

#[test]
fn postgresql_has_one_session_which_ends_politely_or_shows_its_shutdown() {
    let mut postgres = Postgres::with(Some(&certs::good()), "hostssl");
    let sessions = |postgres: &Postgres| postgres.sql("SELECT pid FROM pg_stat_activity WHERE usename = 'app'");
    let watch = Watch::keeping_open("Datasource", &postgres.url(), json!({}));
    assert_eq!(sessions(&postgres).lines().count(), 1);
    watch.stop();
    wait_for("the session to end", || Some(sessions(&postgres)).filter(String::is_empty).ok_or(()));
    let abandoned = postgres.sql("SELECT sessions_abandoned FROM pg_stat_database WHERE datname = 'orders'");
    assert_eq!(abandoned, "0\n");

    // A session that an administrator ends is no outage.
    let watch = Watch::keeping_open("Datasource", &postgres.url(), json!({}));
    let first = sessions(&postgres);
    postgres.sql(&format!("SELECT pg_terminate_backend({first})"));
    wait_for("a second ping", || Some(watch.pings()).filter(|pings| *pings == 2).ok_or(()));
    watch.turns("Up");
    watch.stop();

    let watch = Watch::keeping_open("Datasource", &postgres.url(), json!({}));
    postgres.stop();
    watch.turns("Down");
}

#[test]
fn redis_is_watched_directly_and_behind_a_sentinel() {
    let (mut master, tls_port) = redis::start(&certs::good(), "");
    let sentinel = redis::sentinel(&master, "");
    let urls = [
        format!("redis://app:$PASSWORD@127.0.0.1:{}", master.port),
        format!("rediss://app:$PASSWORD@127.0.0.1:{tls_port}"),
        format!("redis+sentinel://app:$PASSWORD@127.0.0.1:{}/shop", sentinel.port),
    ];
    let watches = urls.map(|url| Watch::keeping_open("Connection", &url, json!({})));
    // One is the command's own.
    assert_eq!(redis::cli(&master, "CLIENT LIST").matches("user=app").count(), 3 + 1);
    master.stop();
    for watch in watches {
        watch.turns("Down");
    }
}

#[test]
fn a_server_that_closes_each_idle_session_at_most_doubles_the_pings_and_stays_up() {
    let server = Scripted::start(|mut socket| {
        read_request(&mut socket)?;
        socket.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")?;
        std::thread::sleep(Duration::from_millis(20));
        Ok(())
    });
    let began = Instant::now();
    let url = format!("http://127.0.0.1:{}", server.port);
    let watch = Watch::keeping_open("Connection", &url, json!({"monitor": {"interval": "500ms"}}));
    let pings = wait_for("ten pings", || Some(watch.pings()).filter(|pings| *pings >= 10).ok_or(()));
    let scheduled = began.elapsed().as_millis() as u32 / 500 + 2;
    assert!(pings <= 2 * scheduled, "{pings} pings in place of {scheduled}");
    assert_eq!(watch.0.log().matches("\"state\"").count(), 1, "{}", watch.0.log());
}

#[test]
fn a_server_that_says_it_will_close_gets_no_more_pings() {
    let (server, requests) = Scripted::http(|_| reply(200, "", ""));
    let watch = Watch::keeping_open("Connection", &format!("http://127.0.0.1:{}", server.port), json!({}));
    watch.stop();
    let requests = requests.lock().unwrap();
    assert!(matches!(&requests[..], [only] if only.contains("connection: keep-alive")), "{requests:?}");
}

#[test]
fn on_another_scheme_or_with_a_delegate_it_is_a_warning() {
    let endpoint = Switch::on();
    let monitor = json!({"keepOpen": true});
    check::connection(json!({"url": format!("tcp://127.0.0.1:{}", endpoint.port), "monitor": monitor}))
        .is_degraded("KeepOpenUnsupported")
        .says("monitor.keepOpen has no effect");
    check::connection(json!({"url": "redis://example.com", "delegate": endpoint.url(), "monitor": monitor}))
        .is_degraded("KeepOpenUnsupported");
    check::connection(json!({"url": endpoint.url(), "monitor": monitor})).is_up();
}
