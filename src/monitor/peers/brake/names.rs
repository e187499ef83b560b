//! One name for each server, however many the resources have for it.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
    net::SocketAddr,
};

/// A hash of a host's canonical name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Name(pub(super) u64);

impl Name {
    pub fn of(name: &str) -> Name {
        Name(hash(name))
    }
}

/// A hash of an address and a port.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Socket(u64);

impl Socket {
    pub fn of(address: SocketAddr) -> Socket {
        Socket(hash(address))
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// For each socket: the first name that led to it, and how many resources it has.
#[derive(Default)]
pub struct Names(HashMap<Socket, (Name, usize)>);

impl Names {
    pub fn add(&mut self, socket: Socket, name: Name) {
        self.0.entry(socket).or_insert((name, 0)).1 += 1;
    }

    pub fn remove(&mut self, socket: Socket) {
        if let Some((name, count @ 2..)) = self.0.remove(&socket) {
            self.0.insert(socket, (name, count - 1));
        }
    }

    pub fn of(&self, socket: Socket) -> Option<Name> {
        Some(self.0.get(&socket)?.0)
    }
}
