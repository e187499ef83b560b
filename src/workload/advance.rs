//! The part of the plan for a restore in steps. How many Pods a step has is the scaler's business.

use super::{
    model::SavedReplicas,
    step::{Action, PlanInput},
};

/// A restore that goes by steps.
#[derive(Clone, Copy)]
pub struct Steps {
    /// The count that it may have by now.
    pub limit: i32,
    pub saved: i32,
}

/// There are none once KEDA is free, or somebody else has set a count, on the workload or in KEDA's pause.
pub fn steps(input: &PlanInput<'_>) -> Option<Steps> {
    let SavedReplicas::Count(saved) = input.workload.saved_replicas() else { return None };
    let is_keda_held = input.scaled_objects.iter().all(|object| object.has_towlines_count());
    let is_below = input.workload.is_below(saved, !input.scaled_objects.is_empty());
    input.step_limit.filter(|_| is_keda_held && is_below).map(|limit| Steps { limit, saved })
}

/// The next write of a step that is not the last. The count goes first, since only that write shows that the labels are there.
pub fn next_to_advance(input: &PlanInput<'_>, Steps { limit, saved }: Steps) -> Option<Action> {
    let workload = input.workload;
    let behind = input.scaled_objects.iter().position(|object| !object.is_paused_at(workload.replicas));
    let lacks_labels = workload.has_lost_labels || !workload.is_labelled_stopped();
    match behind {
        _ if limit > workload.replicas => Some(Action::Advance { to: limit, saved }),
        _ if workload.is_running() && lacks_labels => Some(Action::Advance { to: workload.replicas, saved }),
        _ if workload.has_lost_labels => Some(Action::Relabel),
        Some(at) if workload.is_running() => Some(Action::MovePause(at)),
        _ => None,
    }
}
