//! The entry points of the fuzz targets in `fuzz/`. Only the fuzzer's build and the unit tests have this module.

mod imap;
mod ldap;
mod mongodb;
mod nats;
mod ping;
mod qconn;
mod url;
mod writes;

use crate::ping::{fuzz_kafka, fuzz_mysql, fuzz_tds, fuzz_tns};

pub struct Target {
    pub name: &'static str,
    /// Says whether the parser accepted the input, and panics if it broke a rule.
    pub run: fn(&[u8]) -> bool,
    /// Valid inputs for the fuzzer to start from.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// More to start from, in which a server turns the client away.
    pub refusals: fn() -> Vec<Vec<u8>>,
}

pub const URL: Target = Target { name: "url", run: url::run, seeds: url::seeds, refusals: Vec::new };
pub const QCONN: Target = Target { name: "qconn", run: qconn::run, seeds: qconn::seeds, refusals: Vec::new };
pub const MYSQL: Target = Target { name: "mysql", run: fuzz_mysql::run, seeds: fuzz_mysql::seeds, refusals: Vec::new };
pub const TDS: Target = Target { name: "tds", run: fuzz_tds::run, seeds: fuzz_tds::seeds, refusals: Vec::new };
pub const TNS: Target = Target { name: "tns", run: fuzz_tns::run, seeds: fuzz_tns::seeds, refusals: Vec::new };
pub const KAFKA: Target = Target { name: "kafka", run: fuzz_kafka::run, seeds: fuzz_kafka::seeds, refusals: Vec::new };
pub const MONGODB: Target =
    Target { name: "mongodb", run: mongodb::run, seeds: mongodb::seeds, refusals: mongodb::refusals };
pub const NATS: Target = Target { name: "nats", run: nats::run, seeds: nats::seeds, refusals: nats::refusals };
pub const LDAP: Target = Target { name: "ldap", run: ldap::run, seeds: ldap::seeds, refusals: ldap::refusals };
pub const IMAP: Target = Target { name: "imap", run: imap::run, seeds: imap::seeds, refusals: imap::refusals };
pub const WRITES: Target =
    Target { name: "writes", run: writes::run, seeds: writes::seeds, refusals: writes::refusals };

pub const TARGETS: [Target; 11] = [URL, QCONN, MYSQL, TDS, TNS, KAFKA, MONGODB, NATS, LDAP, IMAP, WRITES];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_target_accepts_its_seeds_and_refuses_another_protocol() {
        for target in TARGETS {
            for seed in (target.seeds)() {
                assert!((target.run)(&seed), "{}: {}", target.name, seed.escape_ascii());
            }
            for refusal in (target.refusals)() {
                assert!(!(target.run)(&refusal), "{}: {}", target.name, refusal.escape_ascii());
            }
            assert!(!(target.run)(b"HTTP/1.1 400 Bad Request\r\n\r\n"), "{}", target.name);
        }
    }

    #[test]
    fn each_target_has_a_binary() {
        let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz");
        let manifest = std::fs::read_to_string(folder.join("Cargo.toml")).unwrap();
        for Target { name, .. } in TARGETS {
            let path = format!("fuzz_targets/{name}.rs");
            assert!(manifest.contains(&path), "{name}");
            let source = std::fs::read_to_string(folder.join(path)).unwrap();
            assert!(source.contains(&format!("::{}.run", name.to_uppercase())), "{name}");
        }
    }
}
