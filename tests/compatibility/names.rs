//! The names that no one scene brings out: the reasons of conditions and Events, labels, annotations and metrics.

use std::{fs, process::Command};

use regex::Regex;

use super::{facts::Facts, release};
use crate::support::{repository, run, towline};

/// Labels, annotations and metrics.
const PREFIXED: &str = r"\btowline\.dev/[a-z][a-z-]+\b|\btowline_[a-z_]+\b";
/// Where the manual names reasons and conditions: in the first cell of a table's row, or after those words.
const MENTION: &str = r"(?m)^\| `[^|]*|(reason|condition) `\w+`";
const REASON: &str = r"`([A-Z][a-z]+(?:[A-Z][a-z]+)*)`";

fn manual() -> String {
    let mut find = Command::new("find");
    let pages = run(find.arg(repository("docs")).args(["-name", "*.md"]));
    pages.lines().map(|page| fs::read_to_string(page).unwrap()).collect()
}

fn names_in(manual: &str) -> Facts {
    let mut names = Facts::new();
    for name in Regex::new(PREFIXED).unwrap().find_iter(manual) {
        names.insert(name.as_str().to_owned());
    }
    let reason = Regex::new(REASON).unwrap();
    for mention in Regex::new(MENTION).unwrap().find_iter(manual) {
        names.extend(reason.captures_iter(mention.as_str()).map(|found| found[1].to_owned()));
    }
    names
}

fn is_in_the_binary(name: &str) -> bool {
    let mut grep = Command::new("grep");
    grep.env("LC_ALL", "C").args(["--text", "--quiet", "--fixed-strings", name]).arg(towline().get_program());
    grep.status().unwrap().success()
}

/// This shows only that a name is not gone. The tests of each feature show what it means.
#[test]
fn every_released_name_is_still_in_the_manual_and_in_the_binary() {
    let manual = manual();
    let mut names = if release::is_recording() {
        names_in(&manual)
    } else {
        Facts::from_iter(release::latest().lines("names.txt"))
    };
    names.retain(|name| manual.contains(name) && is_in_the_binary(name));
    release::assert_all_kept("names.txt", &names);
}
