//! The releases, each of which is a folder of fixtures. A later folder holds only what its release added.

use std::{fs, path::PathBuf, sync::LazyLock, thread};

use super::facts::{self, Facts};
use crate::support::{repository, wait_for};

const FOLDER: &str = "tests/compatibility/released";

pub struct Release {
    /// As in `1-f57ee09`.
    pub name: String,
    number: u32,
}

/// The oldest comes first.
pub fn all() -> &'static [Release] {
    static ALL: LazyLock<Vec<Release>> = LazyLock::new(|| {
        let mut releases = Vec::new();
        for entry in fs::read_dir(repository(FOLDER)).unwrap().map(Result::unwrap) {
            if entry.path().is_dir() {
                let name = entry.file_name().into_string().unwrap();
                let number = name.split('-').next().unwrap().parse().expect("a release's folder is named NUMBER-NAME");
                releases.push(Release { name, number });
            }
        }
        releases.sort_by_key(|release| release.number);
        releases
    });
    &ALL
}

pub fn latest() -> &'static Release {
    all().last().unwrap()
}

/// Whether this run writes the latest release's fixtures, which only `record.sh` asks for.
pub fn is_recording() -> bool {
    std::env::var_os("TOWLINE_RECORD").is_some()
}

/// Runs a test for all releases at once. A failure names its release as its thread.
pub fn for_each(test: impl Fn(&'static Release) + Sync) {
    if is_recording() {
        return test(latest());
    }
    let test = &test;
    thread::scope(|scope| {
        for release in all() {
            thread::Builder::new().name(release.name.clone()).spawn_scoped(scope, move || test(release)).unwrap();
        }
    });
}

/// Fails if any release has a fact in this fixture that is not among today's. Today may have more.
#[track_caller]
pub fn assert_all_kept(fixture: &str, today: &Facts) {
    if is_recording() {
        return latest().record(fixture, today);
    }
    for release in all() {
        release.assert_kept(fixture, today);
    }
}

impl Release {
    pub fn path(&self, fixture: &str) -> PathBuf {
        repository(FOLDER).join(&self.name).join(fixture)
    }

    pub fn earlier(&self) -> impl Iterator<Item = &'static Release> {
        all().iter().filter(|other| other.number < self.number)
    }

    pub fn and_earlier(&self) -> impl Iterator<Item = &'static Release> {
        all().iter().filter(|other| other.number <= self.number)
    }

    /// The fixture in each folder that has it, up to this release's.
    #[track_caller]
    pub fn paths(&self, fixture: &str) -> Vec<PathBuf> {
        assert!(all().iter().any(|release| release.path(fixture).exists()), "no release has {fixture}");
        self.and_earlier().map(|release| release.path(fixture)).filter(|path| path.exists()).collect()
    }

    /// The lines of all those, but for comments.
    #[track_caller]
    pub fn lines(&self, fixture: &str) -> Vec<String> {
        let mut lines = Vec::new();
        for path in self.paths(fixture) {
            let text = fs::read_to_string(path).unwrap();
            lines.extend(text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).map(str::to_owned));
        }
        lines
    }

    /// The facts that this release added to a fixture.
    #[track_caller]
    fn own_facts(&self, fixture: &str) -> Facts {
        assert!(!latest().lines(fixture).is_empty(), "{fixture} is empty");
        fs::read_to_string(self.path(fixture)).unwrap_or_default().lines().map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn assert_kept(&self, fixture: &str, today: &Facts) {
        facts::assert_none_lost(&format!("{}/{fixture}", self.name), &self.own_facts(fixture), today);
    }

    /// For facts that depend on this release's own objects. It records them if that is asked for.
    #[track_caller]
    pub fn check(&self, fixture: &str, today: &Facts) {
        if is_recording() {
            self.record(fixture, today);
        }
        self.assert_kept(fixture, today);
    }

    /// The same, for facts that may take a moment to appear.
    #[track_caller]
    pub fn check_soon(&self, fixture: &str, today: impl Fn() -> Facts) {
        if is_recording() {
            self.record(fixture, &today());
        }
        let released = self.own_facts(fixture);
        wait_for(&format!("all of {}/{fixture}", self.name), || facts::none_lost(&released, &today()));
    }

    /// Writes the facts that no earlier release has.
    fn record(&self, fixture: &str, facts: &Facts) {
        let mut new = facts.clone();
        for release in self.earlier() {
            for line in fs::read_to_string(release.path(fixture)).unwrap_or_default().lines() {
                new.remove(line);
            }
        }
        if new.is_empty() {
            let _ = fs::remove_file(self.path(fixture));
        } else {
            fs::write(self.path(fixture), new.iter().map(|fact| format!("{fact}\n")).collect::<String>()).unwrap();
        }
    }
}
