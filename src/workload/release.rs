//! One run of the plan for a command or a hook: `towline start`, `forget` and `restore`. Unlike the operator, it has an
//! end, and an outcome to report. Pure: `releaser.rs` reads the objects before each turn, and sends the steps.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    backup::{Record, Stored},
    keda::ScaledObject,
    model::{SavedReplicas, Workload},
    plan::{Goal, Next, Plan, StepResult},
    step::{Action, PlanInput, Step, Written},
};
use crate::cluster::{Error, Run, backoff};

/// A workload's own controller writes several times after a change, and each makes a guarded write fail.
const MOST_FAILURES: u32 = 10;
/// A restore takes fewer than ten, unless another controller keeps undoing it.
const MOST_STEPS: u32 = 40;
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// How often the objects are read during a wait.
const POLL: Duration = Duration::from_millis(500);
/// Where ScaledObjects are hidden, a running operator is given this long to finish a start.
const OPERATOR_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outcome {
    Restored(i32),
    /// It was marked, and keeps the count that it has.
    Unmarked(i32),
    WasNotStopped,
    /// It is left as it is.
    CountLost,
    /// Admission turns its saved count into zero, so it is left as it is.
    KeptAtZero,
    /// It has its count, but KEDA may still be paused, and would take that away. So the label stays.
    KedaHidden(i32),
}

/// The objects of one workload, read just now.
pub struct Objects {
    pub workload: Workload,
    /// Nothing if KEDA is installed, and they may not be listed.
    pub scaled_objects: Option<Vec<ScaledObject>>,
}

pub enum Turn {
    /// Answered by [`Release::handle_result`].
    Send(Step),
    Wait(Duration),
    Done(Result<Outcome, Error>),
}

pub struct Release {
    goal: Goal,
    /// Whether to end before the first write that would change anything.
    is_preview: bool,
    plan: Plan,
    /// When it began to wait for an operator.
    waits_since: Option<Instant>,
    /// Whether the workload had a saved count, or the label `stopped`, when it was last read.
    was_marked: bool,
    /// What its writes have done to the workload so far.
    outcome: Option<Outcome>,
    /// The count of a restore that admission undid, and that took the labels with it.
    unlabelled: Option<i32>,
    steps: u32,
    failures: u32,
}

impl Release {
    pub fn new(goal: Goal, run: Run) -> Release {
        Release {
            goal,
            is_preview: run == Run::Dry,
            plan: Plan::with_dry_run_first(),
            waits_since: None,
            was_marked: false,
            outcome: None,
            unlabelled: None,
            steps: 0,
            failures: 0,
        }
    }

    /// `backup` has the records of the saved counts that could be read.
    pub fn next(&mut self, objects: Objects, backup: &Stored, now: Instant) -> Turn {
        let Objects { mut workload, scaled_objects } = objects;
        match (self.outcome, self.unlabelled) {
            (None, _) => recover(&mut workload, backup),
            (Some(_), Some(count)) if !workload.has_marks() && !workload.is_running() => workload.recover(count),
            // Either it has its labels back, or a running operator has stopped it again, which is not to be fought.
            (Some(outcome), _) if workload.is_labelled_stopped() => return Turn::Done(Ok(outcome)),
            (Some(_), _) => {}
        }
        self.was_marked = workload.saved_replicas() != SavedReplicas::None;
        let is_keda_hidden = scaled_objects.is_none();
        let mut scaled_objects = scaled_objects.unwrap_or_default();
        if self.is_preview {
            scaled_objects = scaled_objects.iter().map(ScaledObject::unpaused).collect();
        }
        let scaled_objects: Vec<_> = scaled_objects.iter().collect();
        let input = PlanInput {
            workload: &workload,
            scaled_objects: &scaled_objects,
            is_keda_hidden,
            is_backup_behind: false,
            step_limit: None,
        };
        let next = self.plan.next(&self.goal, &input, now);
        if self.is_preview && next.action != Some(Action::CheckZero) {
            return Turn::Done(Ok(preview(next, &input)));
        }
        let Some(step) = next.action.and_then(|action| self.plan.step(action, &self.goal, &input)) else {
            return self.wait_or_end(next, &input, now);
        };
        self.steps += 1;
        if self.steps > MOST_STEPS {
            let problem = "another controller keeps undoing the change; see the workload's Events and managedFields";
            return Turn::Done(Err(Error::local(problem)));
        }
        Turn::Send(step)
    }

    fn wait_or_end(&mut self, next: Next, input: &PlanInput<'_>, now: Instant) -> Turn {
        let workload = input.workload;
        let Some(until) = next.awaits_keda else {
            return Turn::Done(Ok(self.outcome.unwrap_or_else(|| untouched(workload))));
        };
        if !input.is_keda_hidden {
            return Turn::Wait(POLL.min(until.saturating_duration_since(now)));
        }
        // An operator sees the ScaledObjects, and removes the label once it has dealt with them.
        if self.goal == Goal::Start && now < *self.waits_since.get_or_insert(now) + OPERATOR_TIMEOUT {
            return Turn::Wait(POLL);
        }
        Turn::Done(Ok(Outcome::KedaHidden(workload.replicas)))
    }

    /// Returns a wait or the end, if either is due.
    pub fn handle_result(&mut self, step: &Step, result: Result<Written, Error>, now: Instant) -> Option<Turn> {
        match self.plan.handle_result(step, &result, now) {
            StepResult::Made => self.was_made(step),
            StepResult::Checked => {}
            StepResult::Altered(_) if self.plan.owes_labels() => {
                self.outcome = Some(Outcome::KeptAtZero);
                self.unlabelled = step.action.restores();
            }
            StepResult::Altered(_) => return Some(Turn::Done(Ok(Outcome::KeptAtZero))),
            StepResult::Outdated | StepResult::Failed(_) => return result.err().map(|error| self.handle_error(error)),
        }
        None
    }

    fn was_made(&mut self, step: &Step) {
        if let Some(replicas) = step.action.restores() {
            self.outcome = Some(Outcome::Restored(replicas));
        } else if step.action == Action::Clear && self.was_marked {
            self.outcome.get_or_insert(Outcome::Unmarked(step.replicas_before));
        }
    }

    /// A read or a write has failed.
    pub fn handle_error(&mut self, error: Error) -> Turn {
        self.failures += 1;
        if matches!(error.code, Some(404 | 409 | 422 | 429)) && self.failures < MOST_FAILURES {
            return Turn::Wait(error.pause(backoff(self.failures, LONGEST_RETRY)));
        }
        Turn::Done(Err(error))
    }
}

/// Gives a workload whose labels have vanished its count back.
pub fn recover(workload: &mut Workload, backup: &Stored) {
    if workload.saved_replicas() == SavedReplicas::None
        && let Some(record) = backup.get(&workload.uid).and_then(|text| Record::parse(text))
        && record.explains(workload)
    {
        workload.recover(record.count);
    }
}

fn preview(next: Next, input: &PlanInput<'_>) -> Outcome {
    let workload = input.workload;
    let restored = next.action.and_then(Action::restores);
    let is_unmarked = next.action == Some(Action::Clear) || next.awaits_keda.is_some();
    match restored {
        _ if input.is_keda_hidden && next.awaits_keda.is_some() => Outcome::KedaHidden(workload.wanted_replicas()),
        Some(replicas) => Outcome::Restored(replicas),
        None if is_unmarked && workload.saved_replicas() != SavedReplicas::None => Outcome::Unmarked(workload.replicas),
        None => untouched(workload),
    }
}

fn untouched(workload: &Workload) -> Outcome {
    if workload.saved_replicas() == SavedReplicas::CountLost { Outcome::CountLost } else { Outcome::WasNotStopped }
}
