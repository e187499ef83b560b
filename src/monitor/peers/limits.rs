//! How many pings may be in flight. Waiting for a turn is not part of a ping, so it is never a failure.

use std::{
    collections::HashMap,
    future::pending,
    net::IpAddr,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;

use crate::{
    endpoint::HostPort,
    turns::{Turn, Turns},
};

/// One name for a host, however a resource in `namespace` spells it.
pub fn host_key(host: &str, namespace: &str) -> Arc<str> {
    let name = host.trim_end_matches('.');
    if !name.contains('.') && name != "localhost" && name.parse::<IpAddr>().is_err() {
        return format!("{name}.{namespace}").into();
    }
    name.split_once(".svc.").map_or(name.trim_end_matches(".svc"), |(service, _)| service).into()
}

type Servers = HashMap<(Arc<str>, u16), Weak<Turns>>;

pub struct Limits {
    all: Arc<Turns>,
    per_server: usize,
    servers: Mutex<Servers>,
}

/// The queue of one host and port.
#[derive(Clone)]
pub struct HostQueue {
    /// A local path has none.
    own: Option<Arc<Turns>>,
    all: Arc<Turns>,
}

/// A turn at the host, and one among all pings.
pub struct PingTurn {
    own: Option<Turn>,
    all: Turn,
}

impl Limits {
    pub fn new(all: usize, per_server: usize) -> Limits {
        Limits { all: Turns::new(all), per_server, servers: Mutex::default() }
    }

    pub fn queue(&self, server: Option<&HostPort>, namespace: &str) -> HostQueue {
        let own = server.map(|server| {
            let mut servers = self.servers.lock();
            if servers.len() == servers.capacity() {
                servers.retain(|_, queue| queue.strong_count() > 0);
            }
            let entry = servers.entry((host_key(&server.host.bare(), namespace), server.port)).or_default();
            let queue = entry.upgrade().unwrap_or_else(|| Turns::new(self.per_server));
            *entry = Arc::downgrade(&queue);
            queue
        });
        HostQueue { own, all: self.all.clone() }
    }
}

impl HostQueue {
    /// The host's turn comes first, so that a silent host's queue takes nothing from the others.
    pub async fn turn(&self, namespace: &str) -> PingTurn {
        loop {
            let own = match &self.own {
                Some(queue) => Some(queue.take(namespace).await),
                None => None,
            };
            tokio::select! {
                biased;
                all = self.all.take(namespace) => return PingTurn { own, all },
                () = revoked(own.as_ref()) => {}
            }
        }
    }
}

impl PingTurn {
    /// Ends when another namespace needs it.
    pub async fn revoked(&self) {
        tokio::select! {
            () = revoked(self.own.as_ref()) => {}
            () = self.all.revoked() => {}
        }
    }
}

async fn revoked(turn: Option<&Turn>) {
    match turn {
        Some(turn) => turn.revoked().await,
        None => pending().await,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_service_is_one_host_in_every_spelling() {
        for host in ["db", "db.shop", "db.shop.svc", "db.shop.svc.cluster.local."] {
            assert_eq!(&*host_key(host, "shop"), "db.shop");
        }
        assert_ne!(host_key("db", "shop"), host_key("db", "blog"));
        assert_eq!(host_key("10.0.0.1", "shop"), host_key("10.0.0.1", "blog"));
    }
}
