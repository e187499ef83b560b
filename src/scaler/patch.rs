//! The write that carries out an action.

use super::decide::{Action, DecideInput, Decision};
use crate::{
    cluster::{Version, Write},
    workload::{keda::ScaledObject, patch},
};

/// The object that a write for a workload goes to.
#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Workload,
    /// The ScaledObject of this name, in the workload's namespace.
    ScaledObject(String),
}

impl Target {
    /// Its version in the cache, unless it is gone.
    pub fn version<'a>(&self, input: &DecideInput<'a>) -> Option<&'a Version> {
        match self {
            Target::Workload if input.workload.uid.is_empty() => None,
            Target::Workload => Some(&input.workload.version),
            Target::ScaledObject(name) => {
                input.scaled_objects.iter().find(|object| object.name == *name).map(|object| &object.version)
            }
        }
    }
}

pub fn of(input: &DecideInput<'_>, decision: &Decision) -> Option<(Target, Write)> {
    let workload = input.workload;
    let to_workload = |write| Some((Target::Workload, write));
    let to_scaled_object = |at: usize, write: fn(&ScaledObject) -> Option<Write>| {
        let object = input.scaled_objects.get(at)?;
        Some((Target::ScaledObject(object.name.clone()), write(object)?))
    };
    match *decision.action.as_ref()? {
        Action::Stop { save } => to_workload(patch::stop(workload, save, &decision.stopped_by(workload))),
        Action::Relabel => to_workload(patch::relabel(workload, &decision.stopped_by(workload))),
        Action::Restore { replicas } => to_workload(patch::release(workload, Some(replicas))),
        Action::Raise { replicas } => to_workload(patch::raise(workload, replicas)),
        Action::CheckZero => to_workload(patch::trial(workload)),
        Action::Clear => to_workload(patch::release(workload, None)),
        Action::ReleaseFields => to_workload(workload.ownership.give_up()?),
        Action::Pause(at) => to_scaled_object(at, |object| Some(object.pause())),
        Action::Unpause(at) => to_scaled_object(at, |object| Some(object.unpause())),
        Action::ReleaseScaledObjectFields(at) => to_scaled_object(at, |object| object.ownership.give_up()),
    }
}
