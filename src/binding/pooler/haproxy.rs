//! HAProxy's files: a relay with a limit and a queue. It reads nothing that it relays, and has no credential. Pure.

use super::{LISTEN_PORT, MOST_CLIENTS, plan::Plan};
use crate::{
    binding::entries::Contents,
    endpoint::{HostPort, Secret},
};

/// A probe of the relay's own port would open a session to the database, and MySQL counts those against a host.
pub const HEALTH_PORT: u16 = 8404;

/// `server` has the full name, since HAProxy's resolver has no search list.
pub fn files(plan: &Plan, server: &HostPort) -> Contents {
    let (max, host, port) = (plan.max, server.host.bare(), server.port);
    let settings = format!(
        r#"global
  maxconn {MOST_CLIENTS}
  no strict-limits
  nbthread 1
  log stdout format raw daemon notice
  stats socket ipv4@127.0.0.1:9999 level admin
resolvers dns
  parse-resolv-conf
defaults
  log global
  timeout connect 5s
  timeout queue 2m
  timeout client 24d
  timeout server 24d
listen database
  mode tcp
  option tcpka
  bind "${{POD_IP}}:{LISTEN_PORT}"
  server only {host}:{port} maxconn {max} resolvers dns resolve-prefer ipv4 init-addr libc,none
frontend health
  mode http
  bind "${{POD_IP}}:{HEALTH_PORT}"
  monitor-uri /
"#
    );
    let files = [
        ("run.sh", include_str!("haproxy.sh").to_owned()),
        ("haproxy.cfg", settings),
        ("max", max.to_string()),
        ("reset", plan.reset.to_string()),
    ];
    files.into_iter().map(|(name, content)| (name.to_owned(), Secret::new(content))).collect()
}
