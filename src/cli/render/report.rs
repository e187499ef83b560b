//! One ping's result, for people and for programs.

use std::{collections::BTreeMap, fmt::Write, time::Duration};

use serde::Serialize;

use super::output::{Colour, Style};
use crate::{
    api::{Id, Kind, Reason, State, Warning, duration},
    net::Measurements,
    ping::{Outcome, Target},
};

const BAR_WIDTH: usize = 40;

/// Its JSON is a contract with users.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Entry {
    kind: Kind,
    /// A URL that was given by itself is named by its endpoint.
    name: String,
    #[serde(skip_serializing_if = "String::is_empty")]
    namespace: String,
    endpoint: String,
    pub state: State,
    reason: Reason,
    message: String,
    warnings: Vec<Warning>,
    duration_seconds: f64,
    phases: BTreeMap<&'static str, f64>,
    bytes_sent: u64,
    bytes_received: u64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    steps: Vec<String>,
    #[serde(skip)]
    measured: Measurements,
}

impl Entry {
    /// A resource that is disabled has no outcome.
    pub fn new(id: &Id, target: Option<&Target>, outcome: Option<Outcome>) -> Entry {
        let endpoint = target.map(|target| target.endpoint.clone()).unwrap_or_default();
        let (reason, message, warnings, measured, steps) = match outcome {
            Some(Outcome { reason, message, warnings, measured, steps, .. }) => {
                (reason, message, warnings, measured, steps)
            }
            None => (Reason::Disabled, "spec.enabled is false".into(), Vec::new(), Measurements::default(), Vec::new()),
        };
        Entry {
            kind: id.kind,
            name: if id.name.is_empty() { endpoint.clone() } else { id.name.clone() },
            namespace: id.namespace.clone(),
            endpoint,
            state: reason.state(),
            reason,
            message,
            warnings,
            duration_seconds: measured.duration().as_secs_f64(),
            phases: measured.phases().map(|(phase, spent)| (phase.as_str(), spent.as_secs_f64())).collect(),
            bytes_sent: measured.sent,
            bytes_received: measured.received,
            steps: steps.iter().map(|(at, step)| format!("{:>8}  {step}", duration::rounded(*at))).collect(),
            measured,
        }
    }

    pub fn render(&self, style: Style) -> String {
        let mut text = style.paint(Colour::of(self.state), &format!("{:<5}", self.state));
        if self.name != self.endpoint {
            let _ = write!(text, " {}/{} ", self.kind.singular(), self.name);
        }
        let _ = writeln!(text, " {}\n      {}: {}", self.endpoint, self.reason, self.message);
        for Warning { reason, message } in &self.warnings {
            let _ = writeln!(text, "      {}: {message}", style.paint(Colour::Yellow, reason.as_str()));
        }
        for step in &self.steps {
            let _ = writeln!(text, "      {}", style.paint(Colour::Dim, step));
        }
        let (total, mut before) = (self.measured.duration(), Duration::ZERO);
        for (phase, spent) in self.measured.phases() {
            let bar =
                if style.terminal { style.paint(Colour::Cyan, &bar(before, spent, total)) } else { String::new() };
            let _ = writeln!(text, "      {:<8}{:>8}{bar}", phase.as_str(), duration::rounded(spent));
            before += spent;
        }
        if !total.is_zero() {
            let (took, sent, received) = (duration::rounded(total), self.bytes_sent, self.bytes_received);
            let _ = writeln!(text, "      {:<8}{took:>8}  {sent} bytes sent, {received} received", "total");
        }
        text
    }
}

/// One row of a waterfall: each phase starts where the one before it ended.
fn bar(before: Duration, spent: Duration, total: Duration) -> String {
    let column = |at: Duration| (at.as_secs_f64() / total.as_secs_f64().max(1e-9) * BAR_WIDTH as f64).round() as usize;
    let start = column(before).min(BAR_WIDTH - 1);
    format!("  {}{}", " ".repeat(start), "█".repeat((column(before + spent) - start).max(1)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_is_in_proportion_and_never_vanishes() {
        let millis = Duration::from_millis;
        assert_eq!(bar(millis(25), millis(50), millis(100)), format!("  {}{}", " ".repeat(10), "█".repeat(20)));
        assert_eq!(bar(millis(100), millis(0), millis(100)), format!("  {}█", " ".repeat(39)));
    }
}
