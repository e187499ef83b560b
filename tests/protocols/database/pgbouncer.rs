use std::{
    io::{Read, Write},
    net::TcpStream,
};

use serde_json::json;

use crate::support::{PASSWORD, certs, check, postgres::Postgres, scripted::Scripted, server::Server};

pub fn pgbouncer(postgres: &Postgres, settings: &str) -> Server {
    let (mut server, identity) = (Server::new(), certs::good());
    server.write("users.txt", format!("\"app\" \"{PASSWORD}\"\n"));
    server.write("tls.crt", identity.certificate);
    server.write("tls.key", identity.key);
    let configuration = format!(
        "[databases]\norders = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {}\n\
         unix_socket_dir =\nauth_type = scram-sha-256\nauth_file = users.txt\npool_mode = transaction\n\
         default_pool_size = 1\nclient_tls_sslmode = allow\nclient_tls_cert_file = tls.crt\n\
         client_tls_key_file = tls.key\n{settings}\n",
        postgres.port, server.port
    );
    server.write("pgbouncer.ini", configuration);
    let mut command = server.unprivileged("pgbouncer");
    command.arg("pgbouncer.ini");
    server.launch(command);
    server
}

fn url(pooler: &Server) -> String {
    format!("postgres://app:$PASSWORD@127.0.0.1:{}/orders", pooler.port)
}

#[test]
fn a_ping_goes_through_to_the_server_and_leaves_nothing_behind() {
    let mut postgres = Postgres::start();
    let pooler = pgbouncer(&postgres, "query_wait_timeout = 2");
    let url = url(&pooler);
    check::url(&url).is_up().says("TLS is up");
    check::url(&format!("{url}?sslmode=disable&min=1&max=8&coord-mode&client_encoding=LATIN1")).is_up();
    check::datasource(json!({"url": format!("{url}?currentSchema=shop"), "query": "SELECT 1"})).is_up();
    let is_untouched = "SELECT 1 / (current_setting('search_path') <> 'shop')::int";
    check::datasource(json!({"url": url, "query": is_untouched})).is_up();
    for complaint in ["unsupported", "WARNING", "ERROR"] {
        assert!(!pooler.log().contains(complaint), "{}", pooler.log());
    }

    check::url(&url.replace("$PASSWORD", "$WRONG")).fails_with("LoginRejected");
    check::url(&url.replace("app:", "nobody:")).fails_with("LoginRejected");
    // PgBouncer still takes the login, so only the query can tell.
    postgres.stop();
    check::url(&url).fails_with("BadResponse").says("08P01");
}

#[test]
fn a_full_pooler_is_alive() {
    let postgres = Postgres::start();
    let pooler = pgbouncer(&postgres, "max_client_conn = 1\ntcp_defer_accept = 0");
    let _held = TcpStream::connect(("127.0.0.1", pooler.port)).unwrap();
    check::url(&url(&pooler)).is_degraded("Overloaded");
}

#[test]
fn so_is_one_whose_server_is_full() {
    let postgres = Postgres::start();
    postgres.sql("ALTER USER app CONNECTION LIMIT 0");
    let pooler = pgbouncer(&postgres, "server_login_retry = 1");
    for _ in 0..3 {
        check::url(&url(&pooler)).is_degraded("Overloaded");
    }
}

/// Debian's PgBouncer is older than these limits.
#[test]
fn the_words_of_newer_poolers_are_known() {
    for (code, words, reason) in [
        ("08P01", "client connections exceeded (max_user_client_connections)", "Reachable"),
        (
            "08P01",
            "server login has been failing, cached error: sorry, too many clients already (server_login_retry)",
            "Reachable",
        ),
        ("XX000", "Max client connections reached", "Reachable"),
        ("XX000", "Tenant or user not found", "BadResponse"),
    ] {
        let pooler = Scripted::start(move |mut socket| {
            let fields = format!("SFATAL\0C{code}\0M{words}\0\0");
            let error = [&b"E"[..], &(fields.len() as u32 + 4).to_be_bytes(), fields.as_bytes()].concat();
            socket.read(&mut [0; 512]).and_then(|_| socket.write_all(&error))
        });
        let checked = check::url(&format!("postgres://app:$PASSWORD@127.0.0.1:{}/orders?sslmode=disable", pooler.port));
        assert_eq!(checked.says(&words[..20]).entry["reason"], reason);
    }
}
