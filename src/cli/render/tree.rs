//! What `status` and `ping` show of a resource, for people and for programs. Its JSON is a contract with users.

use std::{collections::HashSet, fmt::Write};

use jiff::Timestamp;
use serde::Serialize;

use super::{
    output::{Colour, Style},
    work,
};
use crate::{
    api::{
        DEGRADED, DRAINED, ErrorRateStatus, FLAPPING, HeldBack, Id, Kind, Pause, Phase, Progress, StalePods, State,
        Status,
    },
    cli::{
        leaders::{Leadership, Warning},
        leases::Leases,
    },
    scaler::{Dependent, Explanation, Node, PodsView, Problem, Tree},
    workload::WorkloadKind,
};

#[derive(PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct View {
    resources: Vec<Branch>,
    /// Resources of other namespaces, each with the workloads of this one that depend on it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    other_resources: Vec<Branch>,
    /// Stopped workloads that depend on none of `resources`.
    other_stopped: Vec<Leaf>,
    /// The work that has no leader, or may have none.
    warnings: Vec<Warning>,
    problems: Vec<Problem>,
    /// What this user may not read.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    hidden: Vec<String>,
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
    #[serde(skip_serializing_if = "Option::is_none")]
    disabled_until: Option<Timestamp>,
    /// Whether no monitor is pinging it. Absent if the Leases do not tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    stale: Option<bool>,
    warnings: Vec<Caution>,
    #[serde(skip_serializing_if = "Option::is_none")]
    flapping: Option<Caution>,
    /// As the monitor wrote it to `status.errorRate`.
    #[serde(skip_serializing_if = "Option::is_none")]
    error_rate: Option<Box<ErrorRateStatus>>,
    /// As the scaler wrote it to `status.stalePods`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    stale_pods: Vec<StalePods>,
    /// Nothing is scaled for it.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    dry_run: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    drained: Option<Drained>,
    /// As the scaler wrote it to `status.progress`.
    #[serde(skip_serializing_if = "Option::is_none")]
    progress: Option<Box<Progress>>,
    /// As the scaler wrote it to `status.stops`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    held_back: Vec<HeldBack>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    dependents: Vec<Leaf>,
    /// Dependents in other namespaces, or that this user may not list, as far as status names them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    other_dependents: Vec<String>,
}

#[derive(PartialEq, Serialize)]
struct Drained {
    status: String,
    reason: String,
    message: String,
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
    /// Why the resource that it is shown under does not stop it, if that resource's status names it.
    #[serde(skip_serializing_if = "Option::is_none")]
    held_back: Option<Caution>,
    why: Explanation,
    #[serde(flatten)]
    pods: PodsView,
}

impl View {
    /// `namespace` is the one that was asked about, unless all were.
    pub fn new(tree: &Tree<'_>, leases: &Leases, namespace: Option<&str>) -> View {
        let leadership = Leadership::new(leases, &tree.branches);
        let branch = |node| Branch { stale: leadership.is_stale(node), ..Branch::with_dependents(node) };
        let mut nodes: Vec<_> = tree.branches.iter().collect();
        nodes.sort_by_key(|node| urgency(node.status));
        let (resources, mut other_resources): (Vec<_>, Vec<_>) =
            nodes.into_iter().map(branch).partition(|branch| namespace.is_none_or(|name| name == branch.namespace));
        for branch in &mut other_resources {
            branch.other_dependents.clear();
            branch.held_back.clear();
            branch.stale_pods.clear();
        }
        let other_stopped = tree.strays.iter().map(Leaf::new).collect();
        View {
            resources,
            other_resources,
            other_stopped,
            hidden: tree.hidden.clone(),
            warnings: leadership.warnings(&tree.branches),
            problems: tree.problems.clone(),
        }
    }

    /// `namespace` is the one that was asked about, unless all were.
    pub fn render(&self, namespace: Option<&str>, style: Style) -> String {
        let mut text = String::new();
        for warning in &self.warnings {
            let _ = writeln!(text, "{}: {}", style.paint(Colour::Yellow, warning.reason), warning.message);
        }
        text.extend(self.resources.iter().map(|branch| branch.render(namespace, style)));
        if self.resources.is_empty() && self.other_resources.is_empty() {
            text = match namespace {
                Some(name) => format!("There is no Connection or Datasource in the namespace {name}; try -n or -A.\n"),
                None => "There is no Connection or Datasource.\n".to_owned(),
            };
        }
        if !self.other_resources.is_empty() {
            text += "In other namespaces:\n";
            text.extend(self.other_resources.iter().map(|branch| branch.render(namespace, style)));
        }
        if !self.other_stopped.is_empty() {
            text += "Also stopped:\n";
            text += &twigs(self.other_stopped.iter().map(|leaf| leaf.render(namespace, None, style)).collect());
        }
        if !self.problems.is_empty() {
            text += "Problems:\n";
            text += &twigs(self.problems.iter().map(|problem| render_problem(problem, namespace, style)).collect());
        }
        if !self.hidden.is_empty() {
            text += "Not shown:\n";
            text += &twigs(self.hidden.clone());
        }
        text
    }
}

/// How much a resource needs attention, the most first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    Down,
    Unknown,
    Disabled,
    Warned,
    Well,
}

pub fn urgency(status: &Status) -> Urgency {
    let is_warned = status.condition(DEGRADED).or(status.condition(FLAPPING)).is_some();
    let is_starting = status.progress.as_ref().is_some_and(|progress| progress.starting > 0);
    let is_on_trial = status.error_rate.as_ref().is_some_and(|error_rate| error_rate.stops > 0);
    match status.state {
        Some(State::Down) => Urgency::Down,
        Some(State::Unknown) | None => Urgency::Unknown,
        Some(State::Disabled) => Urgency::Disabled,
        Some(State::Up)
            if is_warned
                || is_starting
                || is_on_trial
                || !status.stale_pods.is_empty()
                || !status.stops.held_back.is_empty()
                || !status.stops.restores_held_back.is_empty() =>
        {
            Urgency::Warned
        }
        Some(State::Up) => Urgency::Well,
    }
}

impl Branch {
    pub fn new(id: &Id, status: &Status) -> Branch {
        let unseen = ("Pending".into(), "no operator has looked at it yet".into());
        let (reason, message) = status.result().map_or(unseen, |v| (v.reason.clone(), v.message.clone()));
        let caution = |line: &str| {
            let (reason, message) = line.split_once(": ").unwrap_or((DEGRADED, line));
            Caution::new(reason, message)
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
            disabled_until: status.disabled_until.as_ref().map(|time| time.0),
            stale: None,
            flapping: status.condition(FLAPPING).map(|found| Caution::new(&found.reason, &found.message)),
            error_rate: status.error_rate.clone(),
            stale_pods: status.stale_pods.clone(),
            dry_run: status.dependents.dry_run,
            drained: status.condition(DRAINED).map(|found| Drained {
                status: found.status.clone(),
                reason: found.reason.clone(),
                message: found.message.clone(),
            }),
            progress: None,
            held_back: Vec::new(),
            dependents: Vec::new(),
            other_dependents: Vec::new(),
        }
    }

    fn with_dependents(Node { id, status, dependents, is_dry_run, .. }: &Node<'_>) -> Branch {
        let mut branch = Branch {
            held_back: status.stops.held_back.clone(),
            dry_run: *is_dry_run,
            progress: status.progress.clone(),
            ..Branch::new(id, status)
        };
        let mut others = status.dependents.names.clone();
        for dependent in dependents {
            let workload = dependent.workload;
            let name = workload.id.relative_to(&id.namespace);
            others.retain(|other| *other != name);
            // Status is written a moment after the stop.
            let held_back = if workload.is_stopped() { None } else { branch.hold_of(&name) };
            branch.dependents.push(Leaf { held_back, ..Leaf::new(dependent) });
        }
        Branch { other_dependents: others, ..branch }
    }

    fn hold_of(&self, workload: &String) -> Option<Caution> {
        let group = self.held_back.iter().find(|group| group.names.contains(workload))?;
        Some(Caution::new(&group.reason, &group.message))
    }

    pub fn render(&self, namespace: Option<&str>, style: Style) -> String {
        let id = Id::new(self.kind, &self.namespace, &self.name);
        let state = style.paint(Colour::of(self.state), &format!("{:<8}", self.state));
        let since = self.since.map(|since| format!("for {}", age(since))).unwrap_or_default();
        let rest = style.paint(Colour::Dim, format!("{}  {since}", self.endpoint).trim());
        let mut text =
            format!("{state} {}  {rest}{}\n", id.relative_to(namespace.unwrap_or_default()), self.marks(style));
        if self.state != State::Up && self.message != Pause::endless().message {
            let _ = writeln!(text, "         {}: {}", self.reason, self.message);
        }
        for Caution { reason, message } in &self.warnings {
            let _ = writeln!(text, "         {}: {message}", style.paint(Colour::Yellow, reason));
        }
        if let Some(flapping) = &self.flapping {
            let _ = writeln!(text, "         {}: {}", style.paint(Colour::Yellow, FLAPPING), flapping.message);
        }
        if let Some(line) = self.error_rate.as_ref().and_then(|status| work::error_rate(status, self.state)) {
            let _ = writeln!(text, "         Error rate: {line}");
        }
        for group in &self.stale_pods {
            let _ = writeln!(text, "         {}: {}", style.paint(Colour::Yellow, "Old Pods"), work::stale_pods(group));
        }
        if let Some(drained) = self.drained.as_ref().filter(|drained| drained.status == "Unknown") {
            let _ = writeln!(
                text,
                "         {}: {}",
                style.paint(Colour::Yellow, drained.reason.as_str()),
                drained.message
            );
        }
        let shown_from = namespace.unwrap_or(&self.namespace);
        let leaves = self.dependents.iter().map(|leaf| leaf.render(Some(shown_from), Some(&id), style));
        text + &twigs(leaves.chain(self.other_lines(style)).collect())
    }

    /// What follows its name. What keeps it from being drained is said beside each dependent.
    fn marks(&self, style: Style) -> String {
        let has_dependents = !self.dependents.is_empty() || !self.other_dependents.is_empty();
        let is_drained =
            |status: &str| has_dependents && self.drained.as_ref().is_some_and(|drained| drained.status == status);
        let marks = [
            (self.dry_run, Colour::Cyan, "  (dry run)"),
            (is_drained("True"), Colour::Dim, "  (drained)"),
            (is_drained("False"), Colour::Yellow, "  (not drained)"),
            (self.stale == Some(true), Colour::Yellow, "  (stale)"),
        ];
        marks.into_iter().filter(|(applies, ..)| *applies).map(|(_, colour, text)| style.paint(colour, text)).collect()
    }

    /// The dependents that only status names, and then a count of the held-back stops that it does not name.
    fn other_lines(&self, style: Style) -> Vec<String> {
        let mut names: Vec<_> = self.other_dependents.iter().collect();
        let listed: HashSet<_> = self.dependents.iter().map(|leaf| leaf.name_from(Some(&self.namespace))).collect();
        let held = self.held_back.iter().flat_map(|group| &group.names);
        names.extend(held.filter(|name| !listed.contains(*name) && !self.other_dependents.contains(name)));

        let mut lines = Vec::new();
        for name in names {
            lines.push(match (self.hold_of(name), self.progress.as_ref().and_then(|progress| progress.of(name))) {
                (Some(hold), _) => format!("{name}  {}", hold.as_hold(style)),
                (None, Some(entry)) => format!("{name}  {}: {}", entry.phase.as_str(), entry.message),
                (None, None) => name.clone(),
            });
        }
        for group in &self.held_back {
            let is_shown = |leaf: &&Leaf| leaf.held_back.is_none() && leaf.why.message == group.message;
            let shown = self.dependents.iter().filter(is_shown).count();
            let unnamed = group.count.saturating_sub((group.names.len() + shown) as i64);
            if unnamed > 0 {
                let hold = Caution::new(&group.reason, &group.message);
                lines.push(format!("{unnamed} more of its dependents  {}", hold.as_hold(style)));
            }
        }
        lines
    }
}

impl Caution {
    fn new(reason: &str, message: &str) -> Caution {
        Caution { reason: reason.into(), message: message.into() }
    }

    fn as_hold(&self, style: Style) -> String {
        format!("{}: {}", style.paint(Colour::Yellow, &format!("not stopped ({})", self.reason)), self.message)
    }
}

impl Leaf {
    fn new(Dependent { workload, why, pods }: &Dependent<'_>) -> Leaf {
        let stopped = workload.is_stopped();
        Leaf {
            kind: workload.id.kind.as_str(),
            namespace: workload.id.namespace.clone(),
            name: workload.id.name.clone(),
            stopped,
            replicas: workload.wanted_replicas(),
            stopped_by: workload.stopped_by().filter(|_| stopped).map(|name| name.escape_debug().to_string()).collect(),
            held_back: None,
            why: why.clone(),
            pods: pods.clone(),
        }
    }

    /// As a status in that namespace names it.
    fn name_from(&self, namespace: Option<&str>) -> String {
        let prefix = if namespace == Some(&self.namespace) { String::new() } else { format!("{}/", self.namespace) };
        format!("{prefix}{}/{}", self.kind.to_lowercase(), self.name)
    }

    /// What stopped it is named unless that is just the resource that it is shown `under`.
    fn render(&self, namespace: Option<&str>, under: Option<&Id>, style: Style) -> String {
        let obvious =
            self.stopped_by.is_empty() || under.is_some_and(|id| self.stopped_by == [id.relative_to(&self.namespace)]);
        let by = if obvious { String::new() } else { format!(" by {}", self.stopped_by.join(", ")) };
        let state = match (self.kind == WorkloadKind::CronJob.as_str(), self.stopped, self.replicas) {
            (true, true, _) => style.paint(Colour::Red, &format!("suspended{by}")),
            (true, false, 0) => "suspended by its owner".into(),
            (true, false, _) => "scheduled".into(),
            (false, true, saved) if self.pods.phase == Phase::Stopping => {
                style.paint(Colour::Red, &format!("scaled to 0{by}, {saved} saved"))
            }
            (false, true, saved) => style.paint(Colour::Red, &format!("stopped{by}, {saved} saved")),
            (false, false, 1) => "1 replica".into(),
            (false, false, count) => format!("{count} replicas"),
        };
        let Explanation { reason, message, is_news } = &self.why;
        let why = match (is_news, self.stopped || self.replicas == 0) {
            (false, _) => String::new(),
            (true, true) => format!(" ({}): {message}", style.paint(Colour::Yellow, reason)),
            (true, false) => format!(", {}", Caution::new(reason, message).as_hold(style)),
        };
        let pods = match self.pods.phase {
            Phase::Running | Phase::Stopped => String::new(),
            phase => format!("; {}: {}", style.paint(Colour::Yellow, phase.as_str()), self.pods.message),
        };
        format!("{}  {state}{why}{pods}", self.name_from(namespace))
    }
}

fn render_problem(problem: &Problem, shown_namespace: Option<&str>, style: Style) -> String {
    let Problem { kind, namespace, name, reason, message } = problem;
    let prefix = if shown_namespace.is_some() { String::new() } else { format!("{namespace}/") };
    format!("{prefix}{}/{name}  {}: {message}", kind.to_lowercase(), style.paint(Colour::Yellow, reason))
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
