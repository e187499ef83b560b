//! What the monitor reads of the scaler's part of status.

use crate::api::{StalePods, Status};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct DependentsView {
    /// For this resource or for another.
    pub is_any_stopped: bool,
    pub are_all_stopped: bool,
    /// The outage that lasts now has kept at least one stopped.
    pub has_outage_stopped_any: bool,
    pub are_starting: bool,
    /// towline is about to replace Pods that have an old value of a Secret.
    pub are_restarting: bool,
    /// There are such Pods that towline does not replace.
    pub have_stale_pods: bool,
    /// One runs that a check keeps from its stop.
    pub has_waiting_stops: bool,
}

impl DependentsView {
    pub fn of(status: &Status) -> DependentsView {
        let is_any_stopped = status.dependents.stopped > 0;
        DependentsView {
            is_any_stopped,
            are_all_stopped: is_any_stopped && status.dependents.stopped >= status.dependents.count,
            has_outage_stopped_any: status
                .history
                .first()
                .is_some_and(|entry| entry.end.is_none() && entry.stopped > 0),
            are_starting: status
                .progress
                .as_ref()
                .is_some_and(|progress| progress.starting > 0 || progress.waiting > 0),
            are_restarting: status.stale_pods.iter().any(StalePods::is_being_cured),
            have_stale_pods: status.stale_pods.iter().any(StalePods::needs_a_person),
            has_waiting_stops: !status.stops.held_back.is_empty(),
        }
    }
}
