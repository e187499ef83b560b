//! Packet filters in the node's own network namespace. They do what a NetworkPolicy would, which the node does not enforce.

use std::{
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
};

use crate::support::run;

/// Drops some packets, until it is dropped itself.
#[must_use]
pub struct Filter {
    table: String,
}

impl Filter {
    /// Drops what these addresses send to a TCP or UDP port, on any host.
    pub fn drop_packets(sources: &[String], port: u16) -> Filter {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let table = format!("test{}", MADE.fetch_add(1, Ordering::Relaxed));
        let sources = sources.join(", ");
        run(nft().arg(format!(
            "table ip {table} {{
               chain packets {{
                 type filter hook prerouting priority raw;
                 ip saddr {{ {sources} }} meta l4proto {{ tcp, udp }} th dport {port} drop;
               }};
             }}"
        )));
        Filter { table }
    }
}

impl Drop for Filter {
    fn drop(&mut self) {
        let _ = nft().args(["delete", "table", "ip", &self.table]).output();
    }
}

/// This path exists only on the node, so no rule can reach the machine's own network.
fn nft() -> Command {
    Command::new(super::folder().join("bin/nft"))
}
