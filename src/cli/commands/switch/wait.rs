//! `--wait`: until the dependents are gone after a `disable`, or ready after an `enable`. It goes by each resource's status
//! alone, so it needs no permission in the dependents' namespaces.

use std::time::Duration;

use anyhow::{Result, bail};
use futures::{StreamExt, TryStreamExt, stream};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use tokio::time::{Instant, sleep};

use super::{
    AT_ONCE,
    effect::{Current, Operators, TAKEN_UP_WITHIN},
};
use crate::{
    api::{DRAINED, Id, Progress, State, Status, Switch, duration},
    cli::render::output,
    clock,
    cluster::Cluster,
};

const POLL: Duration = Duration::from_millis(250);
/// How often progress is told, and the Leases are read while no operator has acted.
const TELL_EVERY: Duration = Duration::from_secs(2);
/// The scaler gathers its changes for half a second, so status may not yet show a stop that came just before the `enable`.
const READY_FOR: Duration = Duration::from_secs(1);

/// The monitor and the scaler may be on two nodes, with two clocks.
const SKEW: Duration = Duration::from_secs(5);

/// How far one resource has come.
#[derive(Default)]
pub struct Verdict {
    pub is_done: bool,
    /// What is still in the way, a line each.
    pub left: Vec<String>,
    /// What it will not wait for.
    pub notes: Vec<String>,
    /// Whether it is a database whose sessions can be counted.
    pub has_sessions: bool,
    summary: String,
}

pub struct Wait<'a> {
    pub cluster: &'a Cluster,
    pub ids: &'a [Id],
    pub switch: &'a Switch,
    pub timeout: Duration,
    /// The namespace that names leave out.
    pub namespace: &'a str,
}

impl Wait<'_> {
    /// Keeps `verdicts` up to date, one for each resource, until all are done or the time is up. An error says why it
    /// is of no use to wait.
    pub async fn run(&self, verdicts: &mut Vec<Verdict>) -> Result<()> {
        let began = Instant::now();
        let mut done_since = None;
        let mut next_telling = began;
        let mut told = String::new();
        loop {
            let reads = stream::iter(self.ids).map(|id| Current::read(self.cluster, id)).buffered(AT_ONCE);
            let resources: Vec<_> = match reads.try_collect().await {
                Ok(resources) => resources,
                // An API server that restarts must not end a maintenance script.
                Err(error) if !error.is_refusal() && !error.is_not_found() && began.elapsed() < self.timeout => {
                    sleep(error.pause(TELL_EVERY)).await;
                    continue;
                }
                Err(error) => return Err(error.into()),
            };
            let is_first = next_telling == began;
            let is_untaken = resources.iter().any(|current| !current.is_taken_up());
            let is_telling = Instant::now() >= next_telling;
            if is_first || (is_telling && is_untaken) {
                self.check_operators(&resources, is_untaken && began.elapsed() > TAKEN_UP_WITHIN).await?;
            }
            self.check_still_switched(&resources)?;

            *verdicts = resources
                .iter()
                .map(|current| if self.switch.is_enable() { readiness(current) } else { drain(current) })
                .collect();
            if verdicts.iter().all(|verdict| verdict.is_done) {
                if !self.switch.is_enable() || done_since.get_or_insert_with(Instant::now).elapsed() >= READY_FOR {
                    return Ok(());
                }
            } else if began.elapsed() >= self.timeout {
                return self.check_operators(&resources, false).await;
            } else {
                done_since = None;
            }
            if is_telling {
                next_telling = Instant::now() + if is_first { POLL * 3 } else { TELL_EVERY };
                if !is_first {
                    self.tell(verdicts, &mut told);
                }
            }
            sleep(POLL).await;
        }
    }

    async fn check_operators(&self, resources: &[Current], is_overdue: bool) -> Result<()> {
        let operators = Operators::read(self.cluster, resources).await;
        if let Some(vacancy) = operators.warnings.iter().find(|warning| warning.reason == "NoLeader") {
            bail!("no operator is running: {}", vacancy.message);
        }
        if is_overdue && !operators.are_known_to_run {
            bail!("no operator is running, or none has acted in {}", duration::format(TAKEN_UP_WITHIN));
        }
        Ok(())
    }

    fn check_still_switched(&self, resources: &[Current]) -> Result<()> {
        for Current { id, timetable, .. } in resources {
            let name = id.relative_to(self.namespace);
            match timetable.as_ref().map(|timetable| &timetable.pause) {
                Some(Some(pause)) if self.switch.is_enable() && pause.until.is_none() => {
                    bail!("{name} has been disabled again")
                }
                Some(None) if !self.switch.is_enable() => bail!("{name} has been enabled again, or its --for is over"),
                _ => {}
            }
        }
        Ok(())
    }

    fn tell(&self, verdicts: &[Verdict], told: &mut String) {
        let mut open = self.ids.iter().zip(verdicts).filter(|(_, verdict)| !verdict.is_done);
        let Some((id, verdict)) = open.next() else { return };
        let others = match open.count() {
            0 => String::new(),
            more => format!(", and for {more} more"),
        };
        let line = format!("waiting for {} ({}){others}", id.relative_to(self.namespace), verdict.summary);
        if line != *told {
            output::complain(&line);
            *told = line;
        }
    }
}

fn waiting(why: impl Into<String>) -> Verdict {
    let why = why.into();
    Verdict { left: vec![why.clone()], summary: why, ..Verdict::default() }
}

const UNTAKEN: &str = "no operator has acted on it yet";

fn drain(current: &Current) -> Verdict {
    let status = &current.status;
    if !current.is_taken_up() {
        return waiting(UNTAKEN);
    }
    if status.state != Some(State::Disabled) {
        return waiting(state_of(status));
    }
    // An older release leaves the condition as it is, so it may be from an earlier disabling.
    let is_current = |drained: &&Condition| {
        let is_of_this_state =
            status.since.as_ref().is_none_or(|since| clock::between(drained.last_transition_time.0, since.0) <= SKEW);
        drained.observed_generation == current.generation && is_of_this_state
    };
    let Some(drained) = status.condition(DRAINED).filter(is_current) else {
        return waiting(
            "the scaler has yet to write the condition Drained; an operator of an older release never does",
        );
    };
    let scheme = status.endpoint.as_deref().and_then(|endpoint| endpoint.split(':').next()).unwrap_or_default();
    let has_sessions = ["postgres", "pgsql", "mysql", "mariadb"].iter().any(|name| scheme.starts_with(name));
    let verdict = match (drained.status.as_str(), status.progress.as_deref()) {
        ("True", _) => Verdict { is_done: true, ..Verdict::default() },
        ("False", Some(progress)) => of_progress(progress),
        _ => waiting(&drained.message),
    };
    Verdict { has_sessions, ..verdict }
}

fn readiness(current: &Current) -> Verdict {
    let status = &current.status;
    if !current.is_taken_up() {
        return waiting(UNTAKEN);
    }
    if status.state != Some(State::Up) {
        return waiting(state_of(status));
    }
    let progress = status.progress.as_deref().cloned().unwrap_or_default();
    let verdict = of_progress(&progress);
    match status.dependents.stopped - progress.kept {
        stopped @ 1.. if verdict.is_done => waiting(format!("{stopped} of its dependents are still stopped")),
        _ => verdict,
    }
}

fn state_of(status: &Status) -> String {
    let state = status.state.unwrap_or(State::Unknown);
    let why = status.result().map(|result| format!(" ({}): {}", result.reason, result.message));
    format!("it is {state}{}", why.unwrap_or_default())
}

fn of_progress(progress: &Progress) -> Verdict {
    let mut verdict = Verdict::default();
    for workload in &progress.workloads {
        let line =
            format!("{} is {} ({}): {}", workload.name, workload.phase.as_str(), workload.reason, workload.message);
        if workload.is_kept() { verdict.notes.push(line) } else { verdict.left.push(line) }
    }
    let counts = [
        (progress.running, "running"),
        (progress.stopping, "stopping"),
        (progress.waiting, "yet to start"),
        (progress.starting, "starting"),
    ];
    let all = counts.iter().fold(0i64, |sum, (count, _)| sum.saturating_add(*count));
    if all > verdict.left.len() as i64 {
        verdict.left.push(format!("and {} more", all - verdict.left.len() as i64));
    }
    let mut parts: Vec<_> =
        counts.iter().filter(|(count, _)| *count > 0).map(|(count, what)| format!("{count} {what}")).collect();
    let pods_left: i64 = progress.workloads.iter().filter_map(|workload| workload.pods_left).map(i64::from).sum();
    if pods_left > 0 {
        parts.push(format!("Pods left: {pods_left}"));
    }
    let first = progress.workloads.iter().find(|workload| !workload.is_kept());
    let example = first.map(|workload| format!("; {}: {}", workload.name, workload.message)).unwrap_or_default();
    Verdict { is_done: all == 0, summary: parts.join(", ") + &example, ..verdict }
}
