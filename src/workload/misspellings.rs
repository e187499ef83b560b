//! Labels and annotations that were meant for towline, but are misspelt or in the wrong place.

use super::template::Labels;
use crate::api::{names::*, nearest};

/// What users set on a workload.
const SETTINGS: [&str; 5] = [DEPENDS_ON, MANAGED, AUTOSTART, STOP_AFTER, BINDING_DEPENDENCY];
/// What towline itself sets there.
const OWN: [&str; 7] = [REGISTERED, SAVED_REPLICAS, STOPPED, STOPPED_BY, FORGOTTEN, RESTORED_TO, RESTARTED_AT];
/// Other tools' words for `managed`, and for its opposite.
const MANAGED_TOO: [&str; 2] = ["enabled", "enable"];
const UNMANAGED: [&str; 6] = ["unmanaged", "ignore", "skip", "exclude", "disabled", "disable"];
const MOST: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    Workload,
    /// The template of its Pods, or of a CronJob's Jobs.
    Template,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Misspelling {
    written: String,
    place: Place,
    pub meant: &'static str,
    /// Whether it may be meant to turn that setting off.
    pub turns_off: bool,
}

impl Misspelling {
    /// Whether the workload is left running until it is corrected.
    pub fn spares(&self) -> bool {
        self.meant == STOP_AFTER || (self.turns_off && [MANAGED, BINDING_DEPENDENCY].contains(&self.meant))
    }

    pub fn describe(&self) -> String {
        let Misspelling { written, meant, .. } = self;
        let problem = match self.place {
            Place::Workload => format!("{written} is not a setting; did you mean {meant}?"),
            Place::Template if written == meant => {
                format!("{meant} is on a template; move it to the workload's own metadata.")
            }
            Place::Template => format!("{written} is on a template; set {meant} in the workload's own metadata."),
        };
        let effect = match (self.spares(), *meant) {
            (true, BINDING_DEPENDENCY) => "It is taken as \"false\" meanwhile",
            (true, _) => "This workload is not stopped until that is corrected",
            (false, _) => "It has no effect",
        };
        format!("{problem} {effect}")
    }
}

/// `own` are the workload's labels and annotations. A chart may copy those to the template, which is no mistake.
pub fn find(own: [&Labels; 2], of_templates: &[&Labels]) -> Box<[Misspelling]> {
    let is_also_set = |name: &str, value: &String| own.iter().any(|settings| settings.get(name) == Some(value));
    let on_workload = own.iter().map(|settings| (Place::Workload, *settings));
    let on_templates = of_templates.iter().map(|settings| (Place::Template, *settings));
    let mut misspellings = Vec::new();
    for (place, settings) in on_workload.chain(on_templates) {
        for (written, value) in settings {
            let Some((meant, is_opposite)) = meaning(written) else { continue };
            let is_right = place == Place::Workload && written == meant;
            if !is_right && (is_opposite || !is_also_set(meant, value)) {
                let turns_off = on_or_off(value) != Ok(!is_opposite);
                misspellings.push(Misspelling { written: written.clone(), place, meant, turns_off });
            }
        }
    }
    misspellings.sort_by_key(|misspelling| !misspelling.spares());
    misspellings.truncate(MOST);
    misspellings.into()
}

/// An error is a value that is neither.
pub fn on_or_off(value: &str) -> Result<bool, ()> {
    match value.trim().to_ascii_lowercase().as_str() {
        "" | "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(()),
    }
}

/// The setting that a key most likely stands for, and whether it says the opposite.
fn meaning(key: &str) -> Option<(&'static str, bool)> {
    if OWN.contains(&key) {
        return None;
    }
    // Most keys are spelt rightly, and a search for the nearest is slow.
    if let Some(setting) = SETTINGS.into_iter().find(|setting| *setting == key) {
        return Some((setting, false));
    }
    let name = letters(own_part(&key.to_ascii_lowercase())?);
    if UNMANAGED.contains(&name.as_str()) {
        return Some((MANAGED, true));
    } else if MANAGED_TOO.contains(&name.as_str()) {
        return Some((MANAGED, false));
    }
    let spelt = SETTINGS.map(|setting| letters(setting.trim_start_matches(GROUP)));
    let meant = nearest(&name, spelt.iter().map(String::as_str))?;
    SETTINGS.into_iter().zip(&spelt).find(|(_, spelling)| *spelling == meant).map(|(setting, _)| (setting, false))
}

/// What follows `towline.dev/`, or something like it.
fn own_part(key: &str) -> Option<&str> {
    let Some((prefix, name)) = key.split_once('/') else {
        return key.strip_prefix(GROUP).or(key.strip_prefix(MANAGER));
    };
    let first_label = prefix.split('.').next().unwrap_or_default();
    let is_near =
        first_label.len().abs_diff(MANAGER.len()) <= 1 && strsim::damerau_levenshtein(first_label, MANAGER) <= 1;
    is_near.then_some(name)
}

fn letters(text: &str) -> String {
    text.chars().filter(char::is_ascii_alphanumeric).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn one(name: &str, value: &str) -> Labels {
        Labels::from([(name.to_owned(), value.to_owned())])
    }

    #[test]
    fn a_misspelt_key_is_told_from_one_that_is_not_towlines() {
        for (key, value, expected) in [
            ("towline.dev/depend-on", "db", Some((DEPENDS_ON, false))),
            ("towline.dev/dependsOn", "db", Some((DEPENDS_ON, false))),
            ("towline.io/depends-on", "db", Some((DEPENDS_ON, false))),
            ("towlin.dev/depends_on", "db", Some((DEPENDS_ON, false))),
            ("towline.dev.depends-on", "db", Some((DEPENDS_ON, false))),
            ("towline.dev/manage", "false", Some((MANAGED, true))),
            ("towline.dev/manage", "true", Some((MANAGED, false))),
            ("towline/managed", "nope", Some((MANAGED, true))),
            ("towline.dev/ignore", "true", Some((MANAGED, true))),
            ("towline.dev/unmanaged", "false", Some((MANAGED, false))),
            ("towline.dev/stopAfter", "5m", Some((STOP_AFTER, true))),
            ("towline.dev/auto-start", "false", Some((AUTOSTART, false))),
            ("towline.dev/managed", "false", None),
            ("towline.dev/stopped", "true", None),
            ("towline.dev/shard", "a", None),
            ("config.kubernetes.io/depends-on", "db", None),
            ("app.kubernetes.io/managed-by", "towline", None),
        ] {
            let found = find([&one(key, value), &Labels::new()], &[]);
            assert_eq!(found.first().map(|misspelling| (misspelling.meant, misspelling.spares())), expected, "{key}");
        }
    }

    #[test]
    fn a_setting_on_the_template_is_a_slip_unless_the_workload_has_it_too() {
        let (none, off) = (Labels::new(), one(MANAGED, "false"));
        assert!(find([&none, &none], &[&off])[0].spares());
        assert!(find([&one(MANAGED, "true"), &none], &[&off])[0].spares());
        assert!(find([&none, &off], &[&off]).is_empty());
    }
}
