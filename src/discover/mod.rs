//! From the variables of workloads to a resource for each endpoint and login that they use. Pure.
//!
//! ```text
//! Pod template + Secrets, ConfigMaps -> Environment -> whole, split -> Draft -> Finding -> catalogue -> manifests
//! ```
//!
//! What a Secret or ConfigMap holds is only ever referred to. Of a plain value, a draft takes the parts that it knows
//! to be no credential, and nothing else.

mod catalogue;
mod draft;
mod environment;
mod finding;
mod login;
mod naming;
mod pod;
mod profile;
mod purpose;
mod replica;
mod split;
#[cfg(test)]
mod tests;
mod value;
mod whole;
mod words;

use std::collections::BTreeMap;

use catalogue::Catalogue;
use environment::Environment;
use finding::Finding;
pub use pod::{RawWorkload, Workload};
pub use profile::Profile;
use purpose::Surroundings;
pub use purpose::{RawIngress, Routes};

use crate::{
    api::Kind,
    cluster::RawResource,
    endpoint::{Source, Sources},
    net::Network,
    workload::WorkloadId,
};

const ONLY_AT_START: &str = "only an init container uses it, so running Pods do not need it";

/// All that has been read from one namespace.
#[derive(Default)]
pub struct Inventory {
    pub workloads: Vec<Workload>,
    pub resources: Vec<(Kind, RawResource)>,
    pub routes: Routes,
    pub sources: Sources,
    /// The Secrets and ConfigMaps that exist, or may, and are not among `sources`.
    pub withheld: BTreeMap<Source, Withheld>,
}

pub enum Withheld {
    /// Why the API server did not give it.
    Unreadable(String),
    /// towline keeps it, so its users are dependents already.
    Binding,
}

/// A variable that was not used. The reason never quotes its value.
#[derive(Debug, PartialEq)]
struct Skip {
    variable: String,
    why: String,
}

impl Skip {
    fn new(variable: &str, why: impl ToString) -> Skip {
        Skip { variable: variable.escape_debug().to_string(), why: why.to_string() }
    }
}

#[derive(Default)]
pub struct Report {
    pub manifests: Vec<serde_json::Value>,
    pub notes: Vec<String>,
}

/// `network` is only for reading specs as the operator would. Nothing is dialled.
pub fn discover(namespace: &str, inventory: &Inventory, profile: Option<Profile>, network: &Network) -> Report {
    let mut catalogue = Catalogue::new(namespace, inventory, profile, network);
    let mut skipped = BTreeMap::<(String, String), Vec<&WorkloadId>>::new();
    let mut workloads: Vec<_> = inventory.workloads.iter().collect();
    workloads.sort_by_key(|workload| &workload.id);
    for workload in workloads {
        let (findings, skips) = examine(workload, inventory, network);
        findings.into_iter().for_each(|finding| catalogue.add(finding, &workload.id));
        for Skip { variable, why } in skips {
            let users = skipped.entry((variable, why)).or_default();
            if users.last() != Some(&&workload.id) {
                users.push(&workload.id);
            }
        }
    }
    let mut report = catalogue.into_report();
    let skips = skipped.iter().map(|((what, why), users)| format!("skipped {what} of {}: {why}", some_of(users)));
    report.notes.splice(0..0, skips);
    report
}

fn examine(workload: &Workload, inventory: &Inventory, network: &Network) -> (Vec<Finding>, Vec<Skip>) {
    let around = Surroundings { workload, inventory, network };
    let mut findings = Vec::<Finding>::new();
    let mut skips = Vec::new();
    for container in &workload.containers {
        let environment = Environment::of(container, inventory, &mut skips);
        let attempts = whole::drafts(&environment, &around).into_iter().chain(split::drafts(&environment, &around));
        for (variable, draft) in attempts {
            match draft.and_then(|draft| Finding::of(variable, draft, &around)) {
                Err(why) => skips.push(Skip::new(variable, why)),
                Ok(finding) => match findings.iter_mut().find(|known| known.identity == finding.identity) {
                    Some(_) if container.runs_only_at_start => {}
                    Some(known) => known.merge(&finding),
                    None if container.runs_only_at_start => skips.push(Skip::new(variable, ONLY_AT_START)),
                    None => findings.push(finding),
                },
            }
        }
    }
    (findings, skips)
}

/// Names the first few.
fn some_of(workloads: &[&WorkloadId]) -> String {
    const SHOWN: usize = 3;
    let names: Vec<_> = workloads.iter().take(SHOWN).map(|id| id.relative_to(&id.namespace)).collect();
    match workloads.len().saturating_sub(SHOWN) {
        0 => names.join(", "),
        more => format!("{} and {more} more", names.join(", ")),
    }
}
