//! Everything between a protocol and the wire, done once for all protocols.
//!
//! ```text
//! Network (the process's)  DNS, the address guard
//! Route   (one resource's) its namespace, proxy, TLS and time-outs
//! Probe   (one ping's)     dials through both, and records a Trace of phases and bytes
//! Client  (a feature's)    makes the HTTP calls that are no pings, through the same Network
//! ```

mod blocking;
mod client;
mod dns;
mod fault;
mod files;
mod guard;
mod hello;
pub mod http;
mod old_certificate;
mod probe;
mod provider;
mod proxy;
#[cfg(any(test, fuzzing))]
pub mod replay;
mod session;
mod stream;
mod tls;
mod trace;
mod verify;

use std::{collections::BTreeMap, path::PathBuf, time::Duration};

pub use blocking::OneAtATime;
pub use client::Client;
pub use dns::{Dns, DnsSettings};
pub use fault::{Fault, Note};
pub use files::FileRoots;
pub use guard::{DEFAULT_DENIED, Guard};
pub use probe::Probe;
pub use proxy::Proxy;
pub use session::{GOODBYE, Idle, Session};
pub use stream::Stream;
pub use tls::Tls;
pub use trace::{Dialled, Measurements, Phase, Trace};
pub use verify::Verify;

use crate::endpoint::Address;

/// The delegate of each user-defined scheme.
pub type Modules = BTreeMap<String, Address>;

pub struct Network {
    pub dns: Dns,
    pub guard: Guard,
    pub files: FileRoots,
    /// The user's own list of SSH host keys. The operator has none.
    pub known_hosts: Option<PathBuf>,
    pub modules: Modules,
}

impl Network {
    /// For reading specs as the operator would, where nothing is pinged. It denies every address.
    pub fn unconnected() -> Network {
        Network {
            dns: Dns::new(&DnsSettings { servers: vec![([127, 0, 0, 1], 0).into()], cluster_domain: None }),
            guard: Guard::denying_all(),
            files: FileRoots::Anywhere,
            known_hosts: None,
            modules: Modules::new(),
        }
    }
}

pub struct Route {
    /// Where short names are looked up. A command has none.
    pub namespace: Option<String>,
    pub proxy: Option<Box<Proxy>>,
    pub tls: Tls,
    pub connect_timeout: Duration,
    pub timeout: Duration,
}
