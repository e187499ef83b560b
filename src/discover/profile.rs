//! The settings that suit a kind of workload. They are printed as plain fields: a resource does not name its profile.

use serde_json::{Value as Json, json};

use super::replica;
use crate::{
    api::{DuringRollout, Reason, RestoreOptions, Spec},
    endpoint::Address,
    ping,
};

/// The first letters of the schemes whose servers a backlog can fill. They would stay full for good with their consumers stopped.
const BROKERS: [&str; 2] = ["amqp", "redis"];

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Profile {
    /// For queue consumers, which lose work by running in an outage: stop at once, also when writes fail or a rollout is
    /// stuck; restart for a new password; and return in steps
    Consumer,
}

/// Whether a write check applies to an endpoint.
#[derive(Clone, Copy, PartialEq)]
pub enum Writes {
    Checked,
    /// Its protocol has no write check.
    Unsupported,
    /// It is a replica, or its users only read.
    NotNeeded,
}

impl Writes {
    pub fn to(address: &Address, is_only_read: bool) -> Writes {
        if !ping::can_check_writes(&address.scheme) {
            Writes::Unsupported
        } else if is_only_read || replica::is_read_only(address) {
            Writes::NotNeeded
        } else {
            Writes::Checked
        }
    }
}

impl Profile {
    /// The one that an unedited resource was printed with, by a field that only a profile sets, and always does.
    pub fn of(spec: &Spec) -> Option<Profile> {
        (spec.common().dependents.during_rollout == Some(DuringRollout::Stop)).then_some(Profile::Consumer)
    }

    /// Adds each field that applies. `address` is the spec's own, with its variables put in.
    pub fn apply(self, spec: &mut Json, address: &Address, writes: Writes) {
        if ping::can_keep_open(&address.scheme) {
            spec["monitor"]["keepOpen"] = true.into();
        }
        if writes == Writes::Checked {
            spec["writeCheck"] = true.into();
            if BROKERS.iter().any(|broker| address.scheme.starts_with(broker)) {
                spec["dependents"]["ignoreReasons"] = json!([Reason::WriteFailed]);
            }
        }
        if reads_a_secret(spec) {
            spec["dependents"]["restartOnChange"] = true.into();
        }
        spec["dependents"]["stopAfter"] = "0s".into();
        spec["dependents"]["duringRollout"] = json!(DuringRollout::Stop);
        spec["dependents"]["restore"] = json!({"step": RestoreOptions::default().step});
    }
}

fn reads_a_secret(spec: &Json) -> bool {
    spec["env"].as_array().into_iter().flatten().any(|variable| variable["valueFrom"]["secretKeyRef"].is_object())
}
