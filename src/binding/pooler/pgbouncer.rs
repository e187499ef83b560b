//! PgBouncer's files. Pure.

use super::{LISTEN_PORT, MOST_CLIENTS, plan::Plan};
use crate::{
    binding::{Entries, secret::Contents},
    endpoint::Secret,
    ping::Target,
};

/// PgBouncer's own limits.
const LONGEST_NAME: usize = 63;
const LONGEST_PASSWORD: usize = 990;
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";

/// No text in it has a control character, so none can end a line of a file.
pub struct Database {
    name: String,
    user: String,
    password: Secret,
    ssl_mode: &'static str,
    authorities: Option<Secret>,
    identity: Option<(Secret, Secret)>,
}

impl Database {
    pub fn new(target: &Target, entries: &Entries) -> Result<Database, String> {
        // Without a password, the pooler would let in any Pod that can reach it.
        let password = entries.password.clone().filter(|password| !password.bytes().is_empty());
        let (user, password) =
            entries.username.clone().zip(password).ok_or("a shared pool of PostgreSQL needs a user and a password")?;
        let name = entries.database.clone().unwrap_or_else(|| user.clone());
        check("user", user.as_bytes(), LONGEST_NAME)?;
        check("database's name", name.as_bytes(), LONGEST_NAME)?;
        check("password", password.bytes(), LONGEST_PASSWORD)?;
        let text = password.text();
        if (text.starts_with("md5") && text.len() == 35) || text.starts_with("SCRAM-SHA-256$") {
            return Err("PgBouncer would take this password for a hash; choose another".into());
        }
        // Its manual allows any name in quotes, but its parser does not.
        if name == "pgbouncer" || !name.chars().all(|c| c.is_ascii_alphanumeric() || "_.-".contains(c)) {
            return Err("for PgBouncer, the database's name must have only ASCII letters, digits, _, . and -, \
                and must not be pgbouncer; name another database"
                .into());
        }
        let ssl_mode =
            target.ssl_mode().ok_or("PgBouncer checks only the host's own name; remove spec.tls.serverName")?;
        let option = |name: &str| entries.options.get(name).cloned();
        let identity = option("certificates").zip(option("private-key"));
        Ok(Database { name, user, password: password.clone(), ssl_mode, authorities: option("ca.crt"), identity })
    }

    /// Every key is always there, so that a merge patch leaves nothing behind.
    pub fn files(&self, plan: &Plan, coordinated: bool) -> Contents {
        let empty = || Secret::new("");
        let (certificate, key) = self.identity.clone().unwrap_or_else(|| (empty(), empty()));
        let users = format!("{} {}\n", quoted(&self.user), quoted(&self.password.text()));
        let files = [
            ("run.sh", Secret::new(include_str!("pgbouncer.sh"))),
            ("pgbouncer.ini", Secret::new(self.settings(plan, coordinated))),
            ("users.txt", Secret::new(users)),
            ("ca.crt", self.authorities.clone().unwrap_or_else(empty)),
            ("tls.crt", certificate),
            ("tls.key", key),
        ];
        files.into_iter().map(|(name, content)| (name.to_owned(), content)).collect()
    }

    /// When `connect_query` changes, PgBouncer closes each session as soon as it is idle. That is the reset.
    fn settings(&self, plan: &Plan, coordinated: bool) -> String {
        let Plan { server, min, max, reset, .. } = plan;
        let (name, host, port) = (&self.name, server.host.bare(), server.port);
        let mut lines = vec![
            "[databases]".to_owned(),
            format!("{name} = host={host} port={port} dbname={name} connect_query='SELECT {reset}'"),
            "[pgbouncer]".into(),
            "listen_addr = *".into(),
            format!("listen_port = {LISTEN_PORT}"),
            "unix_socket_dir =".into(),
            "auth_type = scram-sha-256".into(),
            "auth_file = /pool/users.txt".into(),
            format!("pool_mode = {}", if coordinated { "session" } else { "transaction" }),
            format!("max_client_conn = {MOST_CLIENTS}"),
            format!("min_pool_size = {min}"),
            format!("default_pool_size = {max}"),
            format!("max_db_connections = {max}"),
            "ignore_startup_parameters = extra_float_digits".into(),
            "log_connections = 0".into(),
            "log_disconnections = 0".into(),
            format!("server_tls_sslmode = {}", self.ssl_mode),
        ];
        if self.ssl_mode.starts_with("verify") {
            let file = if self.authorities.is_some() { "/pool/ca.crt" } else { SYSTEM_AUTHORITIES };
            lines.push(format!("server_tls_ca_file = {file}"));
        }
        if self.identity.is_some() {
            lines.extend(["server_tls_cert_file = /pool/tls.crt".into(), "server_tls_key_file = /pool/tls.key".into()]);
        }
        lines.join("\n") + "\n"
    }
}

fn check(what: &str, value: &[u8], longest: usize) -> Result<(), String> {
    match str::from_utf8(value) {
        Ok(text) if (1..=longest).contains(&text.len()) && !text.contains(char::is_control) => Ok(()),
        _ => Err(format!("for PgBouncer, the {what} must be text of 1 to {longest} bytes with no line break or tab")),
    }
}

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('"', "\"\""))
}
