//! What `status` and `ping` show of a resource, for people and for programs. Its JSON is a contract with users.

use std::fmt::Write;

use jiff::Timestamp;
use serde::Serialize;

use super::output::{Colour, Style};
use crate::{
    api::{DEGRADED, Id, Kind, State, Status},
    scaler::Tree,
    workload::{Workload, WorkloadKind},
};

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct View {
    resources: Vec<Branch>,
    /// Stopped workloads that depend on none of `resources`.
    other_stopped: Vec<Leaf>,
}

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Branch {
    kind: Kind,
    namespace: String,
    name: String,
    endpoint: String,
    pub state: State,
    reason: String,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    since: Option<Timestamp>,
    warnings: Vec<Caution>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dependents: Vec<Leaf>,
    /// Dependents in other namespaces, or that this user may not list, as far as status names them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    other_dependents: Vec<String>,
}

#[derive(PartialEq, Serialize)]
struct Caution {
    reason: String,
    message: String,
}

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
struct Leaf {
    kind: &'static str,
    namespace: String,
    name: String,
    stopped: bool,
    /// The count that it runs at, or will be restored to. A CronJob has 1, or 0 if its owner suspended it.
    replicas: i32,
    stopped_by: Vec<String>,
}

impl View {
    pub fn new(tree: &Tree<'_>) -> View {
        let branch = |(id, status, dependents): &(&Id, &Status, Vec<&Workload>)| {
            let listed: Vec<_> = dependents.iter().map(|workload| workload.id.relative_to(&id.namespace)).collect();
            Branch {
                dependents: dependents.iter().map(|workload| Leaf::new(workload)).collect(),
                other_dependents: status.dependents.names.iter().filter(|n| !listed.contains(n)).cloned().collect(),
                ..Branch::new(id, status)
            }
        };
        let mut resources: Vec<_> = tree.branches.iter().map(branch).collect();
        resources.sort_by_key(|branch| match branch.state {
            State::Down => 0,
            State::Unknown => 1,
            State::Disabled => 2,
            State::Up => 3 + u8::from(branch.warnings.is_empty()),
        });
        View { resources, other_stopped: tree.strays.iter().map(|workload| Leaf::new(workload)).collect() }
    }

    /// `namespace` is the one that was asked about, unless all were.
    pub fn render(&self, namespace: Option<&str>, style: Style) -> String {
        let mut text: String = self.resources.iter().map(|branch| branch.render(namespace, style)).collect();
        if self.resources.is_empty() {
            text = match namespace {
                Some(name) => format!("There is no Connection or Datasource in the namespace {name}; try -n or -A.\n"),
                None => "There is no Connection or Datasource.\n".to_owned(),
            };
        }
        if !self.other_stopped.is_empty() {
            text += "Also stopped:\n";
            text += &twigs(self.other_stopped.iter().map(|leaf| leaf.render(namespace, None, style)).collect());
        }
        text
    }
}

impl Branch {
    pub fn new(id: &Id, status: &Status) -> Branch {
        let unseen = ("Pending".into(), "no operator has looked at it yet".into());
        let (reason, message) = status.verdict().map_or(unseen, |v| (v.reason.clone(), v.message.clone()));
        let caution = |line: &str| {
            let (reason, message) = line.split_once(": ").unwrap_or((DEGRADED, line));
            Caution { reason: reason.into(), message: message.into() }
        };
        Branch {
            kind: id.kind,
            namespace: id.namespace.clone(),
            name: id.name.clone(),
            endpoint: status.endpoint.clone().unwrap_or_default(),
            state: status.state.unwrap_or(State::Unknown),
            reason,
            message,
            since: status.since.as_ref().map(|time| time.0),
            warnings: status.condition(DEGRADED).iter().flat_map(|found| found.message.lines()).map(caution).collect(),
            dependents: Vec::new(),
            other_dependents: Vec::new(),
        }
    }

    pub fn render(&self, namespace: Option<&str>, style: Style) -> String {
        let id = Id::new(self.kind, &self.namespace, &self.name);
        let state = style.paint(Colour::of(self.state), &format!("{:<8}", self.state));
        let since = self.since.map(|since| format!("for {}", age(since))).unwrap_or_default();
        let rest = style.paint(Colour::Dim, format!("{}  {since}", self.endpoint).trim());
        let mut text = format!("{state} {}  {rest}\n", id.relative_to(namespace.unwrap_or_default()));
        if matches!(self.state, State::Down | State::Unknown) {
            let _ = writeln!(text, "         {}: {}", self.reason, self.message);
        }
        for Caution { reason, message } in &self.warnings {
            let _ = writeln!(text, "         {}: {message}", style.paint(Colour::Yellow, reason));
        }
        let leaves = self.dependents.iter().map(|leaf| leaf.render(Some(&self.namespace), Some(&id), style));
        text + &twigs(leaves.chain(self.other_dependents.iter().cloned()).collect())
    }
}

impl Leaf {
    fn new(workload: &Workload) -> Leaf {
        let stopped = workload.is_stopped();
        Leaf {
            kind: workload.id.kind.as_str(),
            namespace: workload.id.namespace.clone(),
            name: workload.id.name.clone(),
            stopped,
            replicas: workload.wanted_replicas(),
            stopped_by: workload.stopped_by().filter(|_| stopped).map(|name| name.escape_debug().to_string()).collect(),
        }
    }

    /// What stopped it is named unless that is just the resource that it is shown `under`.
    fn render(&self, namespace: Option<&str>, under: Option<&Id>, style: Style) -> String {
        let prefix = if namespace == Some(&self.namespace) { String::new() } else { format!("{}/", self.namespace) };
        let obvious =
            self.stopped_by.is_empty() || under.is_some_and(|id| self.stopped_by == [id.relative_to(&self.namespace)]);
        let by = if obvious { String::new() } else { format!(" by {}", self.stopped_by.join(", ")) };
        let state = match (self.kind == WorkloadKind::CronJob.as_str(), self.stopped, self.replicas) {
            (true, true, _) => style.paint(Colour::Red, &format!("suspended{by}")),
            (true, false, 0) => "suspended by its owner".into(),
            (true, false, _) => "scheduled".into(),
            (false, true, saved) => style.paint(Colour::Red, &format!("stopped{by}, {saved} saved")),
            (false, false, 1) => "1 replica".into(),
            (false, false, count) => format!("{count} replicas"),
        };
        format!("{prefix}{}/{}  {state}", self.kind.to_lowercase(), self.name)
    }
}

fn twigs(lines: Vec<String>) -> String {
    let twig =
        |(i, line): (usize, &String)| format!("         {} {line}\n", if i + 1 < lines.len() { "├─" } else { "└─" });
    lines.iter().enumerate().map(twig).collect()
}

fn age(since: Timestamp) -> String {
    match Timestamp::now().duration_since(since).as_secs().max(0) {
        seconds @ ..120 => format!("{seconds}s"),
        seconds @ ..7200 => format!("{}m", seconds / 60),
        seconds @ ..172_800 => format!("{}h", seconds / 3600),
        seconds => format!("{}d", seconds / 86_400),
    }
}
