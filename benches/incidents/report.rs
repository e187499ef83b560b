//! Prints the outcomes, and holds the last twin's to the targets.

use super::{incident::Incident, outcome::Outcome, shop::TWINS};
use crate::measure::{figure, target};

/// Work must resume within one Pod start and so many seconds.
const ALLOWANCE: f64 = 5.0;

pub fn print(starts: [f64; 3], incidents: &[&Incident], outcomes: &[[Outcome; 3]]) {
    let start = figure("One Pod start, from scaling up to the first message done", "s", starts);
    for (incident, outcomes) in incidents.iter().zip(outcomes) {
        println!("\n{}", incident.title);
        TWINS.iter().zip(outcomes).for_each(|(twin, outcome)| print_twin(twin, outcome));
        print_targets(incident, outcomes, start + ALLOWANCE);
    }
}

fn print_twin(twin: &str, outcome: &Outcome) {
    let Outcome { dead_letters, after_end, after_trial, events } = outcome;
    let trial = after_trial.map(|seconds| format!(", and {seconds:.1} s after the next trial")).unwrap_or_default();
    println!("  {twin:<22} {dead_letters:>4} dead letters; work resumed {after_end:>5.1} s after the end{trial}");
    if !events.is_empty() {
        println!("      {}", events.join(", "));
    }
}

fn print_targets(incident: &Incident, [without, _, profile]: &[Outcome; 3], bound: f64) {
    let saved = 100.0 * (1.0 - f64::from(profile.dead_letters) / f64::from(without.dead_letters.max(1)));
    let is_met = profile.dead_letters * 10 <= without.dead_letters;
    target(&format!("at least 90 % fewer dead letters with the profile ({saved:.1} %)"), is_met);
    if incident.is_plain_outage {
        target("none for a plain outage", profile.dead_letters == 0);
    }
    let from = if profile.after_trial.is_some() { "the next trial" } else { "the end" };
    let what = format!("work resumes within one Pod start and {ALLOWANCE} s of {from} ({bound:.1} s)");
    target(&what, profile.after_trial.unwrap_or(profile.after_end) <= bound);
}
