//! `towline enable` and `disable`.

mod effect;
mod endpoint;
mod wait;
mod which;

use std::{process::ExitCode, time::Duration};

use anyhow::{Context, Result, anyhow, ensure};
use futures::{StreamExt, stream};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::json;
use wait::{Verdict, Wait};
use which::Which;

use super::ping;
use crate::{
    api::{Id, Kind, Switch, duration, names::DISABLED_FORCED},
    cli::{
        args::lookup::{Lookup, status_of},
        render::output::{self, Format},
        serve,
    },
    cluster::{Cluster, ObjectRef, RawResource, Run, Write},
};

const AT_ONCE: usize = 8;
const DRY_RUN_TIMEOUT: Duration = Duration::from_secs(20);

/// Enable a resource: it is pinged at once, and its dependents are restored if it is Up
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline enable billing -n shop
  towline enable -A --endpoint db.example.com --wait")]
pub struct EnableArgs {
    #[command(flatten)]
    which: Which,
    /// Wait until it is Up and every restored workload is ready, and exit with 1 if that takes longer [default: 5m]
    #[arg(long, value_name = "DURATION", num_args = 0..=1, require_equals = true, default_missing_value = "5m", value_parser = duration::parse)]
    wait: Option<Duration>,
    #[command(flatten)]
    lookup: Lookup,
}

/// Disable a resource: it is not pinged, raises no alert, and its dependents are stopped
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline disable datasource/orders -n shop --for 2h --reason 'upgrading PostgreSQL'
  towline disable -l team=billing -n shop --for 30m
  towline disable -A --endpoint db.example.com --wait")]
pub struct DisableArgs {
    #[command(flatten)]
    which: Which,
    /// Enable it again after this long, such as 30m or 2h [default: when you run `towline enable`]
    #[arg(long = "for", value_name = "DURATION", value_parser = Switch::read_length)]
    length: Option<Duration>,
    /// Why, for status, history and messages
    #[arg(long, value_name = "TEXT", value_parser = Switch::read_reason)]
    reason: Option<String>,
    /// Wait until no dependent has a Pod or a Job left, and exit with 1 if that takes longer [default: 5m]
    #[arg(long, value_name = "DURATION", num_args = 0..=1, require_equals = true, default_missing_value = "5m", value_parser = duration::parse)]
    wait: Option<Duration>,
    /// Also stop a dependent that is in the middle of a rollout. It returns on its newest revision
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    lookup: Lookup,
}

/// Its JSON is a contract with users.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Row {
    kind: Kind,
    namespace: String,
    name: String,
    enabled: bool,
    changed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<Timestamp>,
    /// The rest are present only with `--wait`.
    #[serde(skip_serializing_if = "Option::is_none")]
    drained: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ready: Option<bool>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    left: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    other_sessions: Option<u32>,
    #[serde(skip)]
    has_dependents: bool,
}

impl Row {
    fn id(&self) -> Id {
        Id::new(self.kind, &self.namespace, &self.name)
    }

    fn render(&self, namespace: &str, is_awaited: bool) -> String {
        let already = if self.changed { "" } else { "was already " };
        let what = if self.enabled { "enabled" } else { "disabled" };
        let until = self.until.map(|until| format!(" until {until}")).unwrap_or_default();
        let then = match self.changed && self.has_dependents && !is_awaited {
            true => "; `towline status` shows what becomes of its dependents",
            false => "",
        };
        format!("{} {already}{what}{until}{then}\n", self.id().relative_to(namespace))
    }

    /// What the wait has come to.
    fn render_outcome(&self, namespace: &str) -> String {
        let outcome = match (self.drained, self.ready) {
            (Some(true), _) => "is drained: no dependent has a Pod or a Job left",
            (_, Some(true)) => "is Up, and every restored workload is ready",
            (Some(false), _) => "is not drained:",
            (_, Some(false)) => "is not ready:",
            (None, None) => return String::new(),
        };
        let mut lines = vec![format!("{} {outcome}", self.id().relative_to(namespace))];
        lines.extend(self.left.iter().map(|line| format!("  {line}")));
        lines.extend(self.other_sessions.map(|count| format!("  {}", ping::describe_sessions(count))));
        lines.join("\n") + "\n"
    }
}

/// One run of either command.
struct Command {
    which: Which,
    switch: Switch,
    force: bool,
    wait: Option<Duration>,
    lookup: Lookup,
}

pub async fn enable(EnableArgs { which, wait, lookup }: EnableArgs) -> Result<ExitCode> {
    Command { which, switch: Switch::Enable, force: false, wait, lookup }.run().await
}

pub async fn disable(DisableArgs { which, length, reason, wait, force, lookup }: DisableArgs) -> Result<ExitCode> {
    Command { which, switch: Switch::disable(length, reason, Timestamp::now()), force, wait, lookup }.run().await
}

impl Command {
    async fn run(&self) -> Result<ExitCode> {
        let (cluster, found) = self.which.find(&self.lookup).await?;
        let namespace = if self.which.all_namespaces { "" } else { self.lookup.namespace(&cluster) };
        let interrupted = self.wait.map(|_| serve::stop_signal()).transpose()?;
        let changes = found.iter().map(async |(id, before)| (id, self.change(&cluster, id, before).await));
        let mut rows = Vec::new();
        let mut exit_code = ExitCode::SUCCESS;
        for (id, result) in stream::iter(changes).buffered(AT_ONCE).collect::<Vec<_>>().await {
            match result {
                Ok(row) => rows.push(row),
                Err(error) if self.which.is_one_by_name() => return Err(error),
                Err(error) => {
                    output::complain(&format!("{} was not changed: {error}", id.relative_to(namespace)));
                    exit_code = ExitCode::FAILURE;
                }
            }
        }
        let chosen: String = rows.iter().map(|row| row.render(namespace, self.wait.is_some())).collect();
        let ids: Vec<_> = rows.iter().map(Row::id).collect();
        let Some((timeout, interrupted)) = self.wait.zip(interrupted) else {
            self.print(&rows, chosen)?;
            for warning in effect::warnings(&cluster, &ids, &self.switch, namespace).await {
                output::complain(&format!("warning: {warning}"));
            }
            return Ok(exit_code);
        };

        if self.lookup.output == Format::Text {
            output::print(&chosen)?;
        }
        let wait = Wait { cluster: &cluster, ids: &ids, switch: &self.switch, timeout, namespace };
        let result = self.await_outcome(&wait, &mut rows, interrupted).await;
        self.print(&rows, rows.iter().map(|row| row.render_outcome(namespace)).collect())?;
        let stands = match self.switch {
            Switch::Enable => "Nothing is undone: it stays enabled, and its dependents go on starting",
            Switch::Disable { .. } => {
                "Nothing is undone: it stays disabled, and its dependents go on stopping. `towline enable` ends that"
            }
        };
        result.map(|()| exit_code).map_err(|error| anyhow!("{error:#}. {stands}"))
    }

    fn print(&self, rows: &[Row], text: String) -> Result<()> {
        match rows.first().filter(|_| self.which.is_one_by_name()) {
            Some(only) => output::print_as(self.lookup.output, only, || text),
            None => output::print_as(self.lookup.output, &rows, || text),
        }
    }

    async fn change(&self, cluster: &Cluster, id: &Id, before: &RawResource) -> Result<Row> {
        let after: RawResource = cluster.patch(ObjectRef::of(id), &self.switch.patch(), Run::Real).await?;
        if self.force {
            // It names this disabling, which has a generation only now.
            let name = self
                .switch
                .until()
                .map_or(after.metadata.generation.unwrap_or_default().to_string(), |until| until.to_string());
            cluster
                .write(ObjectRef::of(id), Write::Merge(json!({"metadata": {"annotations": {DISABLED_FORCED: name}}})))
                .await?;
        }
        let settings = |raw: &RawResource| (raw.spec["enabled"].clone(), effect::disable_request(raw));
        Ok(Row {
            kind: id.kind,
            namespace: id.namespace.clone(),
            name: id.name.clone(),
            enabled: self.switch.is_enable(),
            changed: settings(before) != settings(&after),
            until: self.switch.until(),
            drained: None,
            ready: None,
            left: Vec::new(),
            other_sessions: None,
            has_dependents: status_of(before).dependents.count > 0,
        })
    }

    /// Fills in how far each row has come, also if the wait fails.
    async fn await_outcome(
        &self,
        wait: &Wait<'_>,
        rows: &mut [Row],
        interrupted: impl Future<Output = ()>,
    ) -> Result<()> {
        let mut verdicts = Vec::new();
        let waiting = async {
            wait.run(&mut verdicts).await?;
            count_sessions(wait, &verdicts, rows).await;
            let goal = if self.switch.is_enable() { "ready" } else { "drained" };
            ensure!(
                verdicts.iter().all(|verdict| verdict.is_done),
                "not {goal} after {}",
                duration::format(wait.timeout)
            );
            if self.switch.is_enable() { check_progress_is_reported(wait).await } else { Ok(()) }
        };
        let result = tokio::select! {
            result = waiting => result,
            () = interrupted => Err(anyhow!("the wait was interrupted")),
        };
        for (row, verdict) in rows.iter_mut().zip(verdicts) {
            let outcome = if self.switch.is_enable() { &mut row.ready } else { &mut row.drained };
            *outcome = Some(verdict.is_done);
            row.left = verdict.left;
            for note in verdict.notes {
                output::complain(&format!("warning: {}: {note}", row.id().relative_to(wait.namespace)));
            }
        }
        result
    }
}

/// An older operator writes no `status.progress`, and older CustomResourceDefinitions drop it, which looks as if all were
/// ready. Neither would answer a dry run.
async fn check_progress_is_reported(wait: &Wait<'_>) -> Result<()> {
    let Some(first) = wait.ids.first() else { return Ok(()) };
    let answer = ping::dry_run(wait.cluster, first, DRY_RUN_TIMEOUT).await;
    answer.map(drop).context("there is no telling whether the workloads are ready")
}

/// One database at a time, so that none counts another's ping. Once one does not answer in time, the rest are not asked.
async fn count_sessions(wait: &Wait<'_>, verdicts: &[Verdict], rows: &mut [Row]) {
    for (row, _) in rows.iter_mut().zip(verdicts).filter(|(_, verdict)| verdict.has_sessions) {
        let answer = ping::dry_run(wait.cluster, &row.id(), DRY_RUN_TIMEOUT).await;
        row.other_sessions = answer.as_ref().ok().and_then(|ping| ping.other_sessions);
        let why = match &answer {
            _ if row.other_sessions.is_some() => continue,
            Ok(ping) if ping.state == "Up" => "the server does not say".to_owned(),
            Ok(ping) => format!("{}: {}", ping.reason, ping.message),
            Err(error) => error.to_string(),
        };
        output::complain(&format!(
            "warning: {}: its other sessions could not be counted: {why}",
            row.id().relative_to(wait.namespace)
        ));
        if answer.is_err() || answer.is_ok_and(|ping| ping.reason == "Timeout") {
            return;
        }
    }
}
