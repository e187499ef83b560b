//! `towline start`, `forget` and `restore --all`: the real `Release`, in place of whose I/O shell this stands.

use std::time::Duration;

use super::{
    api_server::{Admission, Key},
    world::{World, Writer},
};
use crate::{
    cluster::{Error, Run},
    workload::{
        Workload, WorkloadId,
        backup::Stored,
        plan::Goal,
        release::{Objects, Outcome, Release, Turn},
        step::{Action, Step, Written},
    },
};

/// A command ends within this time, so one that began longer before another does not overlap with it.
const OVERLAP: Duration = Duration::from_secs(40);

/// One command's work on one workload.
struct Command {
    id: WorkloadId,
    goal: Goal,
    may_list_scaled_objects: bool,
    release: Release,
    /// As it was when the command began.
    backup: Stored,
    began: Duration,
    /// Whether no operator ran when it began.
    is_alone: bool,
    /// How many monitors had been started by then.
    terms: u64,
}

impl World {
    pub fn run_command(&mut self, id: WorkloadId, goal: Goal, may_list_scaled_objects: bool) {
        self.commands += 1;
        self.history.workload(&id).commands.push(self.elapsed);
        self.read_objects(Command {
            id,
            release: Release::new(goal.clone(), Run::Real),
            goal,
            may_list_scaled_objects,
            backup: self.backup.clone(),
            began: self.elapsed,
            is_alone: self.operator.is_none(),
            terms: self.network.terms,
        });
    }

    fn read_objects(&mut self, mut command: Command) {
        let id = command.id.clone();
        let is_hidden = !command.may_list_scaled_objects && id.kind.has_replicas();
        let read = move |world: &mut World| {
            let scaled_object =
                world.stored.get(&Key::ScaledObject(id.clone())).and_then(|stored| stored.scaled_object());
            let scaled_objects = if is_hidden { None } else { Some(scaled_object.into_iter().cloned().collect()) };
            let workload = world.workload(&id).cloned().unwrap_or_else(|| Workload::gone(&id));
            Ok(Objects { workload, scaled_objects })
        };
        self.request(read, move |world, result| {
            let turn = match result {
                Ok(objects) => command.release.next(objects, &command.backup, world.now().instant),
                Err(error) => command.release.handle_error(error),
            };
            world.take_turn(command, turn);
        });
    }

    fn take_turn(&mut self, mut command: Command, turn: Turn) {
        match turn {
            Turn::Wait(pause) => self.after(pause, move |world| world.read_objects(command)),
            Turn::Done(result) => self.check_outcome(&command, result),
            Turn::Send(step) => {
                let keeps_zero = matches!(self.api.admission, Some(Admission::KeepsZero))
                    && self.history.admission_since < command.began
                    && self.history.workloads[&command.id].turned_at < command.began
                    && self.counts(&command.id).is_some_and(|counts| counts.replicas == 0)
                    && command.id.kind.has_replicas();
                let is_restore = step.run == Run::Real && step.action.restores().is_some();
                assert!(
                    !(keeps_zero && is_restore),
                    "a command risks the labels of {} on a restore that is undone",
                    command.id
                );
                let (id, goal, sent) = (command.id.clone(), command.goal.clone(), step.clone());
                let serve = move |world: &mut World| world.serve_command(&id, &goal, &sent);
                self.request(serve, move |world, result| {
                    match command.release.handle_result(&step, result, world.now().instant) {
                        Some(turn) => world.take_turn(command, turn),
                        None => world.read_objects(command),
                    }
                });
            }
        }
    }

    /// Who forgets a workload wants the count that it has, and who starts one wants the saved count.
    fn serve_command(&mut self, id: &WorkloadId, goal: &Goal, step: &Step) -> Result<Written, Error> {
        if let Some((raced, replicas)) = self.network.race.take_if(|(raced, _)| raced == id) {
            self.rescale(&raced, replicas);
        }
        let is_taken =
            step.run == Run::Real && self.api.dry_run(&Key::Workload(id.clone()), &step.write, self.now().wall).is_ok();
        if let Some(counts) = self.counts(id).filter(|_| is_taken) {
            let application = self.applications.get_mut(id).unwrap();
            match (goal, counts.saved) {
                (Goal::Forget, _) if step.action == Action::Clear => application.replicas = counts.replicas,
                (Goal::Start, Some(saved)) if step.sets_count() && application.replicas == 0 => {
                    application.replicas = saved
                }
                _ => {}
            }
        }
        self.serve_step(id, step, Writer::Command)
    }

    /// With no operator and no other trouble, a command ends with its job done, or says why not.
    fn check_outcome(&mut self, command: &Command, result: Result<Outcome, Error>) {
        let id = &command.id;
        self.commands -= 1;
        self.note(|| format!("the command for {id} ends with {result:?}"));
        self.tally.outcomes.extend(result.iter().map(|outcome| format!("{outcome:?}")));
        let history = &self.history.workloads[id];
        let is_undisturbed = command.is_alone
            && self.network.terms == command.terms
            && history.commands.iter().filter(|began| **began + OVERLAP > command.began).count() == 1
            && self.network.unreliable_until.max(self.network.api_down_until) < command.began
            && self.history.rewired_at.max(history.disturbed_until).max(history.edited_at) < command.began;
        let Some(counts) = self.counts(id).filter(|_| is_undisturbed) else { return };
        let application = &self.applications[id];
        let meets_admission = self.history.admission_until >= command.began;
        match result {
            Ok(Outcome::KedaHidden(_)) => assert!(!command.may_list_scaled_objects && counts.saved.is_some()),
            Ok(Outcome::KeptAtZero) | Err(_) if meets_admission => {}
            Ok(Outcome::Restored(_) | Outcome::Unmarked(_) | Outcome::WasNotStopped) => {
                // Only the label tells that KEDA may be paused, where that cannot be seen.
                if command.may_list_scaled_objects || matches!(result, Ok(Outcome::Restored(_))) {
                    self.has_no_trace(application).unwrap();
                }
                let is_released = application.has_keda || counts.replicas == application.replicas;
                assert!(is_released, "{id} is left at {}, and the command ends with {result:?}", counts.replicas);
            }
            _ => panic!("{id} is not released: {result:?}"),
        }
    }
}
