//! How many pings may be in flight. Waiting for a turn is not part of a ping, so it is never a failure.

use std::{
    collections::HashMap,
    sync::{Arc, Weak},
};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::endpoint::{Host, HostPort};

/// One name for a host, however a resource in `namespace` spells it.
pub fn host_key(host: &Host, namespace: &str) -> Arc<str> {
    let name = host.bare();
    let name = name.trim_end_matches('.');
    match host {
        Host::Name(_) if !name.contains('.') && name != "localhost" => format!("{name}.{namespace}").into(),
        _ => name.split_once(".svc.").map_or(name.trim_end_matches(".svc"), |(service, _)| service).into(),
    }
}

type Servers = HashMap<(Arc<str>, u16), Weak<Semaphore>>;

pub struct Limits {
    all: Arc<Semaphore>,
    per_server: usize,
    servers: Mutex<Servers>,
}

/// The queue of one host and port.
#[derive(Clone)]
pub struct HostQueue(Option<Arc<Semaphore>>, Arc<Semaphore>);

impl Limits {
    pub fn new(all: usize, per_server: usize) -> Limits {
        Limits { all: Arc::new(Semaphore::new(all)), per_server, servers: Mutex::default() }
    }

    pub fn queue(&self, server: Option<&HostPort>, namespace: &str) -> HostQueue {
        let own = server.map(|server| {
            let mut servers = self.servers.lock();
            if servers.len() == servers.capacity() {
                servers.retain(|_, queue| queue.strong_count() > 0);
            }
            let entry = servers.entry((host_key(&server.host, namespace), server.port)).or_default();
            let queue = entry.upgrade().unwrap_or_else(|| Arc::new(Semaphore::new(self.per_server)));
            *entry = Arc::downgrade(&queue);
            queue
        });
        HostQueue(own, self.all.clone())
    }
}

impl HostQueue {
    /// The host's turn comes first, so that a silent host's queue takes nothing from the others.
    pub async fn turn(self) -> [Option<OwnedSemaphorePermit>; 2] {
        let own = match self.0 {
            Some(queue) => queue.acquire_owned().await.ok(),
            None => None,
        };
        [own, self.1.acquire_owned().await.ok()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_service_is_one_host_in_every_spelling() {
        let key = |host, namespace| host_key(&Host::parse(host).unwrap(), namespace);
        for host in ["db", "db.shop", "db.shop.svc", "db.shop.svc.cluster.local."] {
            assert_eq!(&*key(host, "shop"), "db.shop");
        }
        assert_ne!(key("db", "shop"), key("db", "blog"));
        assert_eq!(key("10.0.0.1", "shop"), key("10.0.0.1", "blog"));
    }
}
