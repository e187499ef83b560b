//! `towline enable` and `disable`.

use std::{process::ExitCode, time::Duration};

use anyhow::{Result, anyhow, bail};
use futures::{StreamExt, stream};
use jiff::Timestamp;
use kube::core::Selector;
use serde::Serialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use crate::{
    api::{
        DisableRequest, Id, Kind, LONGEST_REASON, Reason, Spec, State, Timetable, duration,
        names::{DISABLED_REASON, DISABLED_UNTIL},
    },
    cli::{
        args::{
            input::BadInput,
            lookup,
            lookup::{Lookup, status_of},
        },
        leaders::Leadership,
        leases,
        render::output,
        selector,
    },
    clock,
    cluster::{Cluster, ObjectRef, RawResource, Run},
    scaler::Node,
};

/// An enabled resource shows as Pending after a second, if its first ping takes longer.
const TAKEN_UP_WITHIN: Duration = Duration::from_secs(5);
const AT_ONCE: usize = 8;

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Which {
    /// connection/NAME, datasource/NAME, or a name that only one of them has
    name: Option<String>,
    /// Those in the namespace with these labels, as in team=billing
    #[arg(short = 'l', long, value_name = "SELECTOR")]
    selector: Option<String>,
    /// All in the namespace
    #[arg(long)]
    all: bool,
}

/// Enable a resource: it is pinged at once, and its dependents are restored if it is Up
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  towline enable billing -n shop\n  towline enable --all -n shop")]
pub struct EnableArgs {
    #[command(flatten)]
    which: Which,
    #[command(flatten)]
    lookup: Lookup,
}

/// Disable a resource: it is not pinged, raises no alert, and its dependents are stopped
#[derive(clap::Args)]
#[command(after_help = "Examples:
  towline disable datasource/orders -n shop --for 2h --reason 'upgrading PostgreSQL'
  towline disable -l team=billing -n shop --for 30m")]
pub struct DisableArgs {
    #[command(flatten)]
    which: Which,
    /// Enable it again after this long, such as 30m or 2h [default: when you run `towline enable`]
    #[arg(long = "for", value_name = "DURATION", value_parser = second_to_year)]
    length: Option<Duration>,
    /// Why, for status and for messages
    #[arg(long, value_name = "TEXT", value_parser = short_text)]
    reason: Option<String>,
    #[command(flatten)]
    lookup: Lookup,
}

fn second_to_year(text: &str) -> Result<Duration, &'static str> {
    let is_within = |length: &Duration| (1..=365 * 86_400).contains(&length.as_secs());
    Some(duration::parse(text)?).filter(is_within).ok_or("give from 1s to 8760h")
}

fn short_text(text: &str) -> Result<String, String> {
    match text.chars().count() {
        ..=LONGEST_REASON => Ok(text.to_owned()),
        _ => Err(format!("give at most {LONGEST_REASON} characters")),
    }
}

enum Wish {
    Enable,
    Disable { until: Option<Timestamp>, reason: Option<String> },
}

impl Wish {
    fn is_enable(&self) -> bool {
        matches!(self, Wish::Enable)
    }

    fn until(&self) -> Option<Timestamp> {
        match self {
            Wish::Enable => None,
            Wish::Disable { until, .. } => *until,
        }
    }

    /// A pause with an end is an annotation alone, so that the operator can end it and never edit the spec.
    fn patch(&self) -> Value {
        let reason = match self {
            Wish::Enable => None,
            Wish::Disable { reason, .. } => reason.as_ref(),
        };
        let annotations = json!({DISABLED_UNTIL: self.until(), DISABLED_REASON: reason});
        json!({"metadata": {"annotations": annotations}, "spec": {"enabled": self.is_enable() || self.until().is_some()}})
    }
}

/// Its JSON is a contract with users.
#[derive(Serialize)]
struct Row {
    kind: Kind,
    namespace: String,
    name: String,
    enabled: bool,
    changed: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<Timestamp>,
    #[serde(skip)]
    has_dependents: bool,
}

impl Row {
    fn id(&self) -> Id {
        Id::new(self.kind, &self.namespace, &self.name)
    }

    fn render(&self) -> String {
        let already = if self.changed { "" } else { "was already " };
        let what = if self.enabled { "enabled" } else { "disabled" };
        let until = self.until.map(|until| format!(" until {until}")).unwrap_or_default();
        let then = match self.changed && self.has_dependents {
            true => "; `towline status` shows what becomes of its dependents",
            false => "",
        };
        format!("{} {already}{what}{until}{then}\n", self.id().relative_to(&self.namespace))
    }
}

pub async fn enable(EnableArgs { which, lookup }: EnableArgs) -> Result<ExitCode> {
    switch(&which, &lookup, &Wish::Enable).await
}

pub async fn disable(DisableArgs { which, length, reason, lookup }: DisableArgs) -> Result<ExitCode> {
    let end = length.map(|length| clock::after(Timestamp::now(), length).as_second() + 1);
    let until = end.map(Timestamp::from_second).transpose()?;
    switch(&which, &lookup, &Wish::Disable { until, reason }).await
}

impl Which {
    async fn find(&self, lookup: &Lookup) -> Result<(Cluster, Vec<(Id, RawResource)>)> {
        if let Some(name) = &self.name {
            let (cluster, id, raw) = lookup.find(name).await?;
            return Ok((cluster, vec![(id, raw)]));
        }
        // An unset variable in a script must not disable everything.
        let selector = match &self.selector {
            Some(text) => selector::parse(text).filter(|selector| !selector.selects_all()),
            None => Some(Selector::default()),
        };
        let selector = selector.ok_or_else(|| BadInput(anyhow!("-l: write a label selector, as in team=billing")))?;
        let cluster = lookup.connect().await?;
        let namespace = lookup.namespace(&cluster);
        let found = lookup::list(&cluster, Some(namespace), &selector).await?;
        if found.is_empty() {
            let with_labels = if self.all { "" } else { " with those labels" };
            bail!("there is no Connection or Datasource{with_labels} in the namespace {namespace}");
        }
        Ok((cluster, found))
    }
}

async fn switch(which: &Which, lookup: &Lookup, wish: &Wish) -> Result<ExitCode> {
    let (cluster, found) = which.find(lookup).await?;
    let changes = found.iter().map(async |(id, before)| (id, change(&cluster, id, before, wish).await));
    let (mut rows, mut exit_code) = (Vec::new(), ExitCode::SUCCESS);
    for (id, result) in stream::iter(changes).buffered(AT_ONCE).collect::<Vec<_>>().await {
        match result {
            Ok(row) => rows.push(row),
            Err(error) if which.name.is_some() => return Err(error),
            Err(error) => {
                output::complain(&format!("{} was not changed: {error}", id.relative_to(&id.namespace)));
                exit_code = ExitCode::FAILURE;
            }
        }
    }
    let text = || rows.iter().map(Row::render).collect();
    match (&which.name, rows.first()) {
        (Some(_), Some(only)) => output::print_as(lookup.output, only, text)?,
        _ => output::print_as(lookup.output, &rows, text)?,
    }
    for warning in warnings(&cluster, &rows).await {
        output::complain(&format!("warning: {warning}"));
    }
    Ok(exit_code)
}

async fn change(cluster: &Cluster, id: &Id, before: &RawResource, wish: &Wish) -> Result<Row> {
    let after: RawResource = cluster.patch(ObjectRef::of(id), &wish.patch(), Run::Real).await?;
    let settings = |raw: &RawResource| (raw.spec["enabled"].clone(), disable_request(raw));
    Ok(Row {
        kind: id.kind,
        namespace: id.namespace.clone(),
        name: id.name.clone(),
        enabled: wish.is_enable(),
        changed: settings(before) != settings(&after),
        until: wish.until(),
        has_dependents: status_of(before).dependents.count > 0,
    })
}

fn disable_request(raw: &RawResource) -> Option<Box<DisableRequest>> {
    raw.metadata.annotations.as_ref().and_then(DisableRequest::of)
}

/// The pause that the operator will find now, if the spec can be read.
fn timetable(kind: Kind, raw: &RawResource) -> Option<Timetable> {
    let spec = Spec::read(kind, raw.spec.clone()).ok()?;
    Timetable::at(Timestamp::now(), spec.common(), disable_request(raw).as_deref()).ok()
}

/// An annotation changes no generation, so the state must agree too.
fn is_taken_up(kind: Kind, raw: &RawResource) -> bool {
    let status = status_of(raw);
    let agrees = |timetable: Timetable| timetable.pause.is_some() == (status.state == Some(State::Disabled));
    raw.metadata.generation == Some(status.observed_generation) && timetable(kind, raw).is_none_or(agrees)
}

/// The resource once an operator has acted on it, or as it is at the deadline.
async fn await_operator(cluster: &Cluster, id: Id, deadline: Instant) -> Option<(Id, RawResource)> {
    loop {
        let raw = cluster.get(ObjectRef::of(&id)).await.ok()?;
        if is_taken_up(id.kind, &raw) || Instant::now() > deadline {
            return Some((id, raw));
        }
        sleep(Duration::from_millis(100)).await;
    }
}

/// Why the changes that have just been made may have no effect.
async fn warnings(cluster: &Cluster, rows: &[Row]) -> Vec<String> {
    let Some(first) = rows.first() else { return Vec::new() };
    let deadline = Instant::now() + TAKEN_UP_WITHIN;
    let reads = stream::iter(rows).map(|row| await_operator(cluster, row.id(), deadline)).buffered(AT_ONCE);
    let found: Vec<_> = reads.filter_map(async |read| read).collect().await;

    let mut warnings = Vec::new();
    let untaken = found.iter().filter(|(id, raw)| !is_taken_up(id.kind, raw)).count();
    if untaken > 0 {
        let which = if rows.len() == 1 { "it".into() } else { format!("{untaken} of them") };
        let waited = duration::format(TAKEN_UP_WITHIN);
        warnings.push(format!("no operator has acted on {which} in {waited}; it takes effect when one does"));
    }
    let parts: Vec<_> =
        found.iter().map(|(id, raw)| (id, raw.metadata.labels.clone().unwrap_or_default(), status_of(raw))).collect();
    let nodes: Vec<_> =
        parts.iter().map(|(id, labels, status)| Node { id, labels, status, dependents: Vec::new() }).collect();
    let in_namespace = Cluster::new(cluster.client.clone(), std::slice::from_ref(&first.namespace));
    let leases = leases::read(&in_namespace, Default::default()).await;
    let of_leaders = Leadership::new(&leases, &nodes).warnings(&nodes).into_iter();
    warnings.extend(of_leaders.filter(|found| untaken > 0 || found.reason == "NoLeader").map(|found| found.message));

    for (id, raw) in &found {
        let name = id.relative_to(&id.namespace);
        let pause = timetable(id.kind, raw).and_then(|timetable| timetable.pause);
        if !first.enabled && raw.spec["dependents"]["manage"] == false {
            warnings.push(format!("{name}: its dependents keep running, because spec.dependents.manage is false"));
        } else if let Some(pause) = pause.filter(|pause| first.enabled && pause.reason == Reason::Maintenance) {
            warnings.push(format!("{name} is {}; to end that now, edit spec.maintenance", pause.message));
        }
    }
    warnings
}
