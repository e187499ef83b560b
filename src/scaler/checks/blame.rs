//! The fault is the endpoint's, and not towline's. The monitor judges DNS, EndpointSlices and the brake.

use super::{
    case::{Case, FollowUp, Objection},
    opinion::{self, Opinion, Question},
};
use crate::api::Reason;

pub fn is_local_fault(case: &Case<'_>) -> Option<Objection> {
    let policy = &case.resource.policy;
    if policy.reason != Some(Reason::LocalFault) {
        return None;
    }
    Some(Objection::new(if policy.is_held_by_brake {
        "the brake (mass-failure protection) is engaged: most hosts fail together, so the fault is probably towline's own"
    } else {
        "the fault seems to be towline's own, as that resource's status says"
    }))
}

pub fn pod_gets_through(case: &Case<'_>) -> Option<Objection> {
    let Opinion::Reached(pod) = case.context?.opinions.answer_to(&question(case)?)? else { return None };
    Some(Objection::new(format!("its Pod {pod} gets through, so check towline's own network and NetworkPolicies")))
}

pub fn pod_is_yet_to_answer(case: &Case<'_>) -> Option<Objection> {
    let question = question(case)?;
    if case.context?.opinions.answer_to(&question).is_some() {
        return None;
    }
    let why = "one of its Pods is trying the connection too";
    Some(Objection::new(why).followed_by(FollowUp::AskPod(Box::new(question))))
}

/// A dry run asks none, since that adds a container to a Pod.
fn question(case: &Case<'_>) -> Option<Question> {
    if case.context?.settings.second_opinion.is_none() || case.is_dry_run || !case.workload.is_running() {
        return None;
    }
    opinion::question(case.resource, case.workload)
}
