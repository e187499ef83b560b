//! What a Lease shows of its holder, to those who take no part in its election.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::ResourceExt;

use crate::{
    api::{LeaseTerm, names::*},
    clock,
};

const MONITOR: &str = "monitor";
const SCALER: &str = "scaler";

/// What a Lease's holder does. It is written on the Lease, so that `towline status` can tell whose work has no leader.
#[derive(Clone, Debug, PartialEq)]
pub struct LeaseScope {
    pub monitor: bool,
    pub scaler: bool,
    /// With none, all are watched.
    pub namespaces: Vec<String>,
    /// Which resources the monitor pings. If it is empty, all.
    pub selector: String,
    /// The custom kinds that the scaler scales.
    pub kinds: Vec<String>,
}

impl LeaseScope {
    /// A Lease of an older release does not say.
    pub fn of(lease: &Lease) -> Option<LeaseScope> {
        let annotations = lease.annotations();
        let controllers: Vec<_> = annotations.get(LEASE_CONTROLLERS)?.split(',').collect();
        let namespaces = annotations.get(LEASE_NAMESPACES)?.split(',').filter(|name| !name.is_empty());
        Some(LeaseScope {
            monitor: controllers.contains(&MONITOR),
            scaler: controllers.contains(&SCALER),
            namespaces: namespaces.map(str::to_owned).collect(),
            selector: annotations.get(LEASE_SELECTOR)?.clone(),
            kinds: annotations
                .get(LEASE_KINDS)
                .into_iter()
                .flat_map(|list| list.split_terminator(','))
                .map(str::to_owned)
                .collect(),
        })
    }

    pub(super) fn write_on(&self, lease: &mut Lease) {
        let controllers: Vec<_> =
            self.monitor.then_some(MONITOR).into_iter().chain(self.scaler.then_some(SCALER)).collect();
        lease.labels_mut().insert(LEASE.into(), "true".into());
        let annotations = lease.annotations_mut();
        annotations.insert(LEASE_CONTROLLERS.into(), controllers.join(","));
        annotations.insert(LEASE_NAMESPACES.into(), self.namespaces.join(","));
        annotations.insert(LEASE_SELECTOR.into(), self.selector.clone());
        annotations.insert(LEASE_KINDS.into(), self.kinds.join(","));
    }

    pub fn watches(&self, namespace: &str) -> bool {
        self.namespaces.is_empty() || self.namespaces.iter().any(|watched| watched == namespace)
    }
}

/// The term of its holder, if it has one.
pub(super) fn term_of(lease: &Lease) -> Option<LeaseTerm> {
    let spec = lease.spec.as_ref()?;
    let holder = spec.holder_identity.as_ref().filter(|holder| !holder.is_empty())?;
    Some(LeaseTerm {
        lease: format!("{}/{}", lease.metadata.namespace.as_ref()?, lease.metadata.name.as_ref()?),
        term: format!("{holder}@{}", spec.acquire_time.as_ref()?.0),
    })
}

/// The same, if the holder has renewed the Lease within its duration.
///
/// This compares two machines' clocks. If they differ by more than that duration, either way, the holder counts as dead.
pub fn live_term(lease: &Lease, now: Timestamp) -> Option<LeaseTerm> {
    let spec = lease.spec.as_ref()?;
    let renewed = spec.renew_time.as_ref()?.0;
    let duration = Duration::from_secs(spec.lease_duration_seconds?.max(0).unsigned_abs().into());
    if clock::between(renewed, now).max(clock::between(now, renewed)) > duration {
        return None;
    }
    term_of(lease)
}
