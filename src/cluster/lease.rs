//! What a Lease shows of its holder, to those who take no part in its election.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;

use crate::{api::Term, clock};

/// The term of its holder, if it has one.
pub(super) fn term_of(lease: &Lease) -> Option<Term> {
    let spec = lease.spec.as_ref()?;
    let holder = spec.holder_identity.as_ref().filter(|holder| !holder.is_empty())?;
    Some(Term {
        lease: format!("{}/{}", lease.metadata.namespace.as_ref()?, lease.metadata.name.as_ref()?),
        term: format!("{holder}@{}", spec.acquire_time.as_ref()?.0),
    })
}

/// The same, if the holder has renewed the Lease within its duration.
///
/// This compares two machines' clocks. If they differ by more than that duration, either way, the holder counts as dead.
pub fn live_term(lease: &Lease, now: Timestamp) -> Option<Term> {
    let spec = lease.spec.as_ref()?;
    let renewed = spec.renew_time.as_ref()?.0;
    let duration = Duration::from_secs(spec.lease_duration_seconds?.max(0).unsigned_abs().into());
    if clock::between(renewed, now).max(clock::between(now, renewed)) > duration {
        return None;
    }
    term_of(lease)
}
