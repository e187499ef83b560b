//! The next write that takes a workload to its goal. The operator, the commands and the chart's hooks all stop and
//! restore by this plan, one write at a time. Pure: time is a parameter.
//!
//! | Goal | Its writes, each only if it is needed |
//! |---|---|
//! | Stopped | `Stop`, `Pause`, `Relabel`. A `Pause` that does not follow its `Stop` at once needs `CheckUnchanged` first |
//! | Restored | `CheckZero`, `Restore` |
//! | Restored, under KEDA | `CheckZero`, `Raise`, `Unpause`, a wait for KEDA, and `Clear`, or `Restore` if KEDA has lowered it |
//! | Restored in steps | `Advance` and `MovePause` for each step but the last, and then as above |
//! | Forgotten | `Clear`, `Unpause` |
//!
//! Each ends by giving up the ownership of the fields that it has written.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    advance::{next_to_advance, steps},
    keda::ScaledObject,
    model::{SavedReplicas, Workload},
    patch,
    settling::KedaSettling,
    step::{Action, PlanInput, Step, Target, Written},
};
use crate::{
    api::names::STOPPED_BY,
    cluster::{Error, Run, Write},
};

/// For this long after the API server has accepted a write, the workload is taken to have its labels still.
const LABELS_SEEN_FOR: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq)]
pub enum Goal {
    /// Stopped, with this in the annotation `stopped-by`.
    Stop { stopped_by: String },
    /// Stopped as it is, until a person starts it.
    AwaitStart,
    /// The saved count, unless its owner has applied zero since.
    Restore,
    /// The saved count, because a person has asked for this very workload.
    Start,
    /// The present count.
    Forget,
}

impl Goal {
    fn stopped_by(&self) -> &str {
        if let Goal::Stop { stopped_by } = self { stopped_by } else { "" }
    }
}

/// What is to be done now.
#[derive(Clone, Copy, Default)]
pub struct Next {
    pub action: Option<Action>,
    /// KEDA is unpaused, and the label stays until this time.
    pub awaits_keda: Option<Instant>,
    /// It is being restored in steps, to this count.
    pub steps_to: Option<i32>,
}

/// What a step has come to.
#[derive(Debug, PartialEq)]
pub enum StepResult {
    Made,
    /// It was a dry run, and the plan knows more now.
    Checked,
    /// Admission stored this count instead. That is a failure, though the API server calls it a success.
    Altered(i32),
    /// The object has changed since it was read.
    Outdated,
    Failed(Error),
}

#[derive(Clone, Copy, PartialEq)]
enum AppliedZero {
    Owners,
    /// Admission turns other counts into zero, or refuses them, so the owner may have asked for more.
    InDoubt,
}

/// What admission makes of a restore in steps.
#[derive(Clone, Copy, Default, PartialEq)]
enum StepAdmission {
    /// The first step is a dry run: a policy that keeps stopped workloads at zero would take its count for the saved one.
    #[default]
    Untried,
    Accepted,
    /// It refuses or undoes a step, so the whole count is tried.
    Refused,
}

/// What the earlier steps for one workload have shown. Losing it loses no count.
#[derive(Default)]
pub struct Plan {
    /// Who is behind a zero that was applied server-side, once a dry run has shown that.
    applied_zero: Option<AppliedZero>,
    keda: Option<KedaSettling>,
    /// The next restore is a dry run, which leaves the labels on.
    tries_restore_first: bool,
    /// Admission undid the last restore, which took the labels with it.
    owes_labels: bool,
    /// When the API server last showed that the workload has its labels.
    labels_seen_at: Option<Instant>,
    step_admission: StepAdmission,
}

impl Plan {
    /// For a command. No operator may be there to put back the labels of a restore that admission undoes.
    pub fn with_dry_run_first() -> Plan {
        Plan { tries_restore_first: true, ..Plan::default() }
    }

    pub fn owes_labels(&self) -> bool {
        self.owes_labels
    }

    pub fn are_steps_refused(&self) -> bool {
        self.step_admission == StepAdmission::Refused
    }

    /// Who has applied a count that admission may have turned into zero.
    pub fn doubtful_applier<'a>(&self, workload: &'a Workload) -> Option<&'a str> {
        if self.applied_zero == Some(AppliedZero::InDoubt) { workload.zero_applier() } else { None }
    }

    pub fn next(&mut self, goal: &Goal, input: &PlanInput<'_>, now: Instant) -> Next {
        let workload = input.workload;
        let has_applied_zero = workload.zero_applier().is_some() && !matches!(goal, Goal::Start | Goal::Forget);
        if !has_applied_zero {
            self.applied_zero = None;
        }
        if matches!(goal, Goal::Stop { .. }) {
            self.step_admission = StepAdmission::Untried;
        }
        let mut awaits_keda = false;
        let mut steps_to = None;
        let action = match goal {
            _ if self.owes_labels && workload.has_lost_labels => Some(Action::Relabel),
            _ if workload.is_zeroed_in_steps(!input.scaled_objects.is_empty()) && *goal != Goal::Start => {
                Some(Action::Clear)
            }
            _ if has_applied_zero && self.applied_zero.is_none() => Some(Action::CheckZero),
            // KEDA is unpaused only when the labels are gone, since a count that it then sets would be taken for a new one.
            _ if self.applied_zero == Some(AppliedZero::Owners) => Some(Action::Clear),
            Goal::Forget if workload.has_marks() => Some(Action::Clear),
            Goal::Stop { stopped_by } => match next_to_stop(input, stopped_by) {
                // A pause makes KEDA write a zero, and no version guards that. If the labels are gone, the count is lost.
                Some(Action::Pause(_)) if !self.has_just_seen_labels(now) => Some(Action::CheckUnchanged),
                action => action,
            },
            Goal::AwaitStart if workload.has_lost_labels => Some(Action::Relabel),
            Goal::AwaitStart => None,
            Goal::Restore | Goal::Start | Goal::Forget => {
                let steps = steps(input).filter(|_| !self.are_steps_refused());
                steps_to = steps.map(|steps| steps.saved);
                if let Some(steps) = steps.filter(|steps| steps.limit < steps.saved) {
                    // The count is known for a step's by its manager, so towline stays that while the workload runs.
                    let release =
                        if workload.is_running() { next_to_release_scaled_objects } else { next_to_release_fields };
                    let action = next_to_advance(input, steps).or_else(|| release(input));
                    return Next { action, awaits_keda: None, steps_to };
                }
                let keeps_label = self.may_keda_lower_it(input, now);
                awaits_keda = keeps_label && paused_by_towline(input).is_none();
                next_to_restore(input, keeps_label)
            }
        };

        if awaits_keda {
            let settling = self.keda.get_or_insert_with(|| KedaSettling::new(now));
            settling.observe(input, now);
            // While towline is the count's manager, the API server names whoever changes it. So no field is released yet.
            let action = action.or_else(|| next_to_release_scaled_objects(input));
            return Next { action, awaits_keda: Some(settling.ends_at()), steps_to };
        }
        // A wait that is over stays so until the last write has been made.
        if !matches!(action, Some(Action::Restore { .. } | Action::Clear)) {
            self.keda = None;
        }
        Next { action: action.or_else(|| next_to_release_fields(input)), awaits_keda: None, steps_to }
    }

    fn has_just_seen_labels(&self, now: Instant) -> bool {
        self.labels_seen_at.is_some_and(|at| now < at + LABELS_SEEN_FOR)
    }

    /// If so, the saved count must stay in its label.
    fn may_keda_lower_it(&mut self, input: &PlanInput<'_>, now: Instant) -> bool {
        if !matches!(input.workload.saved_replicas(), SavedReplicas::Count(_)) {
            return false;
        }
        if input.is_keda_hidden {
            return true;
        }
        let has_settled = self.keda.as_mut().is_some_and(|settling| {
            settling.observe(input, now);
            settling.ends_at() <= now
        });
        has_keda(input) && (paused_by_towline(input).is_some() || !has_settled)
    }

    /// The request for an action that [`Plan::next`] has given for the same goal and input.
    pub fn step(&self, action: Action, goal: &Goal, input: &PlanInput<'_>) -> Option<Step> {
        let workload = input.workload;
        let to_scaled_object = |at: usize, write: &dyn Fn(&ScaledObject) -> Option<Write>| {
            let object = input.scaled_objects.get(at)?;
            Some((Target::ScaledObject(object.name.clone()), write(object)?))
        };
        let (target, write) = match action {
            Action::Stop { save } => (Target::Workload, patch::stop(workload, save, goal.stopped_by())),
            Action::Relabel => (Target::Workload, patch::relabel(workload, goal.stopped_by())),
            Action::Restore { replicas } => (Target::Workload, patch::release(workload, Some(replicas))),
            Action::Raise { replicas } => (Target::Workload, patch::raise(workload, replicas)),
            Action::Advance { to, saved } => (Target::Workload, patch::advance(workload, to, saved)),
            Action::CheckZero => (Target::Workload, patch::trial(workload)),
            Action::CheckUnchanged => (Target::Workload, patch::nothing(workload)),
            Action::Clear => (Target::Workload, patch::release(workload, None)),
            Action::ReleaseFields => (Target::Workload, workload.ownership.give_up()?),
            Action::Pause(at) => to_scaled_object(at, &|object| Some(object.pause()))?,
            Action::MovePause(at) => to_scaled_object(at, &|object| Some(object.pause_at(workload.replicas)))?,
            Action::Unpause(at) => to_scaled_object(at, &|object| Some(object.unpause()))?,
            Action::ReleaseScaledObjectFields(at) => to_scaled_object(at, &|object| object.ownership.give_up())?,
        };
        let is_dry_run = match action {
            Action::CheckZero | Action::CheckUnchanged => true,
            Action::Restore { .. } | Action::Raise { .. } => self.tries_restore_first,
            Action::Advance { .. } => self.step_admission == StepAdmission::Untried,
            _ => false,
        };
        let run = if is_dry_run { Run::Dry } else { Run::Real };
        Some(Step { action, target, write, run, replicas_before: workload.replicas })
    }

    /// Goes by what the API server stored, which need not be what was sent.
    pub fn handle_result(&mut self, step: &Step, result: &Result<Written, Error>, now: Instant) -> StepResult {
        // Admission comes after the version is compared, so its refusal of a check is an answer too.
        if step.action == Action::CheckUnchanged && result.as_ref().err().is_none_or(Error::is_refusal) {
            self.labels_seen_at = Some(now);
            return StepResult::Checked;
        }
        let is_stopped = matches!(step.action, Action::Stop { .. }) && result.is_ok();
        self.labels_seen_at = if is_stopped { Some(now) } else { None };
        if let Some(step_result) = self.handle_admission_of_steps(step, result) {
            return step_result;
        }
        let stored = match result {
            Ok(written) => written.stored.as_deref(),
            Err(error) => return self.handle_error(step.action, error),
        };
        if step.action == Action::CheckZero {
            let would_run = stored.is_some_and(Workload::is_running);
            self.applied_zero = Some(if would_run { AppliedZero::Owners } else { AppliedZero::InDoubt });
            return StepResult::Checked;
        }
        if let Some(stored) = stored
            && step.is_undone(stored)
        {
            self.owes_labels = matches!(step.action, Action::Restore { .. }) && step.run == Run::Real;
            self.tries_restore_first = step.action.restores().is_some();
            return StepResult::Altered(stored.replicas);
        }
        if step.sets_count() || step.action == Action::Clear {
            self.tries_restore_first = false;
        }
        if step.run == Run::Dry {
            return StepResult::Checked;
        }
        self.owes_labels = false;
        StepResult::Made
    }

    /// Admission may allow the whole count and no step's. A dry run shows that at once. If it fails too, steps are tried again.
    fn handle_admission_of_steps(&mut self, step: &Step, result: &Result<Written, Error>) -> Option<StepResult> {
        let is_refused = match result {
            Ok(written) => written.stored.as_deref().is_some_and(|stored| step.is_undone(stored)),
            Err(error) => error.is_refusal(),
        };
        match step.action {
            Action::Advance { .. } if is_refused => {
                self.step_admission = StepAdmission::Refused;
                self.tries_restore_first = true;
                return Some(StepResult::Checked);
            }
            Action::Advance { .. } if result.is_ok() => self.step_admission = StepAdmission::Accepted,
            Action::Restore { .. } | Action::Raise { .. } if is_refused => {
                self.step_admission = StepAdmission::Untried;
            }
            _ => {}
        }
        None
    }

    fn handle_error(&mut self, action: Action, error: &Error) -> StepResult {
        if action == Action::CheckZero && error.is_refusal() {
            self.applied_zero = Some(AppliedZero::InDoubt);
            return StepResult::Checked;
        }
        // The guard of a write that gives up ownership is a test, which fails as invalid.
        let releases_fields = matches!(action, Action::ReleaseFields | Action::ReleaseScaledObjectFields(_));
        if error.is_outdated() || (releases_fields && error.code == Some(422)) {
            return StepResult::Outdated;
        }
        self.owes_labels = false;
        StepResult::Failed(error.clone())
    }
}

/// The next step to zero, with the right labels and KEDA paused.
fn next_to_stop(input: &PlanInput<'_>, stopped_by: &str) -> Option<Action> {
    let PlanInput { workload, scaled_objects, .. } = *input;
    let unpaused = scaled_objects.iter().position(|object| !object.is_paused_at_zero());
    if !workload.is_running() {
        let is_named = workload.annotations.get(STOPPED_BY).is_some_and(|names| names == stopped_by);
        return match unpaused {
            Some(at) => Some(Action::Pause(at)),
            None if workload.is_labelled_stopped() && is_named => None,
            None => Some(Action::Relabel),
        };
    }
    let SavedReplicas::Count(saved) = workload.saved_replicas() else {
        return Some(Action::Stop { save: workload.replicas });
    };
    Some(match unpaused {
        _ if workload.has_towlines_count() => Action::Stop { save: saved },
        // One that is in mid-restore may lose its label at any moment, so it is stopped first.
        Some(at) if workload.is_labelled_stopped() => Action::Pause(at),
        _ if workload.has_kedas_count(saved, !scaled_objects.is_empty()) => Action::Stop { save: saved },
        _ => Action::Stop { save: workload.replicas },
    })
}

/// The next step to the saved count, with no labels and KEDA unpaused.
fn next_to_restore(input: &PlanInput<'_>, keeps_label: bool) -> Option<Action> {
    let workload = input.workload;
    let to_restore = match workload.saved_replicas() {
        SavedReplicas::Count(saved) if workload.is_below(saved, has_keda(input)) => Some(saved),
        _ => None,
    };
    let needs_a_person = workload.saved_replicas() == SavedReplicas::CountLost && workload.is_stopped();
    match (to_restore, paused_by_towline(input)) {
        (Some(replicas), _) if keeps_label => Some(Action::Raise { replicas }),
        (_, Some(at)) => Some(Action::Unpause(at)),
        (Some(replicas), None) if input.is_backup_behind => Some(Action::Raise { replicas }),
        (Some(replicas), None) => Some(Action::Restore { replicas }),
        (None, None) if keeps_label || needs_a_person || !workload.has_marks() => None,
        (None, None) => Some(Action::Clear),
    }
}

fn next_to_release_fields(input: &PlanInput<'_>) -> Option<Action> {
    if input.workload.ownership.is_held() { Some(Action::ReleaseFields) } else { next_to_release_scaled_objects(input) }
}

fn next_to_release_scaled_objects(input: &PlanInput<'_>) -> Option<Action> {
    input.scaled_objects.iter().position(|object| object.ownership.is_held()).map(Action::ReleaseScaledObjectFields)
}

fn has_keda(input: &PlanInput<'_>) -> bool {
    input.scaled_objects.iter().any(|object| object.will_autoscale())
}

fn paused_by_towline(input: &PlanInput<'_>) -> Option<usize> {
    input.scaled_objects.iter().position(|object| object.is_paused_by_towline())
}
