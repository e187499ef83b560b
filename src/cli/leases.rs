//! Finds the operators' Leases, as far as the user may read them.

use std::collections::BTreeSet;

use futures::future::join_all;
use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::{
    Api, ResourceExt,
    api::ListParams,
    core::{Selector, SelectorExt},
};

use super::selector;
use crate::{
    api::names::LEASE,
    cluster::{Cluster, Error, LeaseScope, in_time, live_term},
    scaler::Node,
    workload::reference::is_name,
};

/// Where the chart puts the Lease, if it is installed as the manual says.
const USUAL_LEASE: &str = "towline/towline";
/// No more Leases than this are read one by one.
const MOST_NAMED: usize = 32;

#[derive(PartialEq)]
pub struct Leases {
    pub found: Vec<FoundLease>,
    /// Whether every labelled Lease of the cluster is among them.
    pub is_complete: bool,
}

#[derive(PartialEq)]
pub struct FoundLease {
    /// As `namespace/name`.
    pub name: String,
    /// Nothing if the Lease does not say, or not in a way that this release can read.
    pub scope: Option<Scope>,
    /// Nothing while it has a living holder.
    pub lapse: Option<Lapse>,
}

#[derive(PartialEq)]
pub struct Scope {
    duties: LeaseScope,
    selector: Selector,
}

#[derive(Clone, Copy, PartialEq)]
pub struct Lapse {
    pub renewed: Timestamp,
    /// Its last holder cannot have written anything after this.
    pub expired: Timestamp,
}

impl Scope {
    pub fn kinds(&self) -> &[String] {
        &self.duties.kinds
    }

    pub fn pings(&self, resource: &Node<'_>) -> bool {
        self.duties.monitor && self.duties.watches(&resource.id.namespace) && self.selector.matches(resource.labels)
    }

    pub fn scales_for(&self, resource: &Node<'_>) -> bool {
        self.duties.scaler && self.duties.watches(&resource.id.namespace)
    }
}

/// `named` are the Leases that statuses name. It never fails: what cannot be read is left out.
pub async fn read(cluster: &Cluster, named: BTreeSet<String>) -> Leases {
    let everywhere = list(Api::all(cluster.client.clone())).await;
    let is_complete = everywhere.is_ok();
    let mut found = everywhere.unwrap_or_default();
    if !is_complete {
        for namespace in cluster.namespaces.iter() {
            found.extend(list(Api::namespaced(cluster.client.clone(), namespace)).await.unwrap_or_default());
        }
    }
    let mut missing: BTreeSet<_> = named.into_iter().take(MOST_NAMED).collect();
    missing.insert(USUAL_LEASE.into());
    missing.retain(|name| found.iter().all(|lease| lease.name != *name));
    found.extend(join_all(missing.iter().map(|name| get(cluster, name))).await.into_iter().flatten());
    Leases { found, is_complete }
}

async fn list(api: Api<Lease>) -> Result<Vec<FoundLease>, Error> {
    let asked_at = Timestamp::now();
    let leases = in_time(api.list(&ListParams::default().labels(LEASE))).await?;
    Ok(leases.iter().map(|lease| FoundLease::new(lease, asked_at)).collect())
}

/// The name may come from a status, so it goes into a URL only if it is one.
async fn get(cluster: &Cluster, name: &str) -> Option<FoundLease> {
    let (namespace, name) = name.split_once('/').filter(|(namespace, name)| is_name(namespace) && is_name(name))?;
    let asked_at = Timestamp::now();
    let lease = in_time(Api::<Lease>::namespaced(cluster.client.clone(), namespace).get(name)).await.ok()?;
    Some(FoundLease::new(&lease, asked_at))
}

impl FoundLease {
    /// It is judged as of the request's start, so that a slow answer does not make its holder look dead.
    fn new(lease: &Lease, asked_at: Timestamp) -> FoundLease {
        let spec = lease.spec.clone().unwrap_or_default();
        let renewed = spec.renew_time.map(|time| time.0).unwrap_or_default();
        let duration = jiff::SignedDuration::from_secs(spec.lease_duration_seconds.unwrap_or_default().into());
        let lapse = Lapse { renewed, expired: renewed.checked_add(duration).unwrap_or(renewed) };
        // A renewal in the future shows only that this machine's clock is behind.
        let is_held = live_term(lease, asked_at.max(renewed)).is_some();
        let scope = |duties: LeaseScope| Some(Scope { selector: selector::parse(&duties.selector)?, duties });
        FoundLease {
            name: format!("{}/{}", lease.namespace().unwrap_or_default(), lease.name_any()),
            scope: LeaseScope::of(lease).and_then(scope),
            lapse: if is_held { None } else { Some(lapse) },
        }
    }
}
