//! The writes that a plan is made of, and the objects that it reads.

use super::{keda::ScaledObject, model::Workload};
use crate::cluster::{Run, Version, Write};

#[derive(Clone, Copy)]
pub struct PlanInput<'a> {
    pub workload: &'a Workload,
    pub scaled_objects: &'a [&'a ScaledObject],
    /// KEDA is installed, and its ScaledObjects may not be listed. So one may still hold the workload at zero.
    pub is_keda_hidden: bool,
    /// The backup of the count is too old to outlast a restore that admission turns into zero.
    pub is_backup_behind: bool,
    /// If it is to be restored in steps: the count that it may have by now.
    pub step_limit: Option<i32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Action {
    /// Save this count and go to zero, in one write.
    Stop {
        save: i32,
    },
    /// Keep it at zero, and bring the labels and `stopped-by` up to date.
    Relabel,
    /// Raise it to this count and remove the labels, in one write.
    Restore {
        replicas: i32,
    },
    /// Raise it to this count, and keep the count in its label until it is seen to run, and KEDA has settled.
    Raise {
        replicas: i32,
    },
    /// Raise it to the count of a step, which is below the saved count, and keep the labels.
    Advance {
        to: i32,
        saved: i32,
    },
    /// Remove the labels, and leave the count.
    Clear,
    /// Find out by a dry run whether a zero that was applied is the owner's.
    CheckZero,
    /// Find out by a dry run whether the workload is still as it was read, before KEDA is paused.
    CheckUnchanged,
    /// Remove towline's entry from `metadata.managedFields`.
    ReleaseFields,
    /// The rest are about the ScaledObject at this place in the input.
    Pause(usize),
    /// Move the pause to the count of the present step.
    MovePause(usize),
    Unpause(usize),
    ReleaseScaledObjectFields(usize),
}

impl Action {
    /// The count that it restores.
    pub fn restores(self) -> Option<i32> {
        match self {
            Action::Restore { replicas } | Action::Raise { replicas } => Some(replicas),
            _ => None,
        }
    }

    /// The count that it raises the workload to: the whole, or a step's.
    pub fn raises_to(self) -> Option<i32> {
        if let Action::Advance { to, .. } = self { Some(to) } else { self.restores() }
    }

    /// The `operation` that the metrics count it under.
    pub fn operation(self) -> Option<&'static str> {
        match self {
            Action::Stop { .. } => Some("stop"),
            Action::Restore { .. } | Action::Raise { .. } => Some("restore"),
            _ => None,
        }
    }
}

/// The object that a write for a workload goes to.
#[derive(Clone, Debug, PartialEq)]
pub enum Target {
    Workload,
    /// The ScaledObject of this name, in the workload's namespace.
    ScaledObject(String),
}

impl Target {
    /// Its version, unless it is gone.
    pub fn version<'a>(&self, input: &PlanInput<'a>) -> Option<&'a Version> {
        match self {
            Target::Workload if input.workload.uid.is_empty() => None,
            Target::Workload => Some(&input.workload.version),
            Target::ScaledObject(name) => {
                input.scaled_objects.iter().find(|object| object.name == *name).map(|object| &object.version)
            }
        }
    }
}

/// An action as a request.
#[derive(Clone, Debug)]
pub struct Step {
    pub action: Action,
    pub target: Target,
    pub write: Write,
    pub run: Run,
    /// The workload's count when this was planned.
    pub(super) replicas_before: i32,
}

impl Step {
    /// If so, the answer must say what was stored.
    pub fn sets_count(&self) -> bool {
        self.action.operation().is_some() || matches!(self.action, Action::CheckZero | Action::Advance { .. })
    }

    /// Whether admission has kept the write from doing its job. A restore to fewer than were saved still does it.
    pub(super) fn is_undone(&self, stored: &Workload) -> bool {
        match self.action.raises_to() {
            Some(replicas) => {
                !stored.is_running() || (stored.replicas == self.replicas_before && stored.replicas != replicas)
            }
            None => stored.is_running(),
        }
    }
}

/// The answer to a write that succeeded.
pub struct Written {
    pub version: Version,
    /// The workload as it was stored after admission, or would have been, if the write set its count.
    pub stored: Option<Box<Workload>>,
}
