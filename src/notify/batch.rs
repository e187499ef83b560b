//! Gathers notices into groups of one kind, so that a wide outage is a short message. Pure.

use std::{collections::HashMap, time::Duration};

use jiff::Timestamp;
use tokio::time::Instant;

use super::{Change, Notice, Subject};

/// A batch ends when nothing has happened for this long, or when it is this old.
const QUIET: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(30);
/// A group counts all its members, and keeps only so many.
const MOST_ITEMS: usize = 100;
const MOST_GROUPS: usize = 10;

pub struct Item {
    pub subject: Subject,
    pub notice: Notice,
    pub time: Timestamp,
}

pub struct Group {
    pub change: Change,
    /// When its first change happened.
    pub time: Timestamp,
    pub count: usize,
    pub items: Vec<Item>,
}

pub struct Batch {
    pub groups: Vec<Group>,
}

pub struct Builder {
    began: Instant,
    last_added: Instant,
    groups: Vec<Group>,
    /// The last group that each subject is in.
    last_group: HashMap<Subject, usize>,
}

impl Builder {
    pub fn new(now: Instant) -> Builder {
        Builder { began: now, last_added: now, groups: Vec::new(), last_group: HashMap::new() }
    }

    /// What happened to one subject stays in order: stopped, restored and stopped again is three groups.
    pub fn add(&mut self, item: Item, now: Instant) {
        self.last_added = now;
        let change = item.notice.change;
        let earliest = self.last_group.get(&item.subject).map_or(0, |last| last + 1);
        let fitting = (earliest..self.groups.len()).find(|at| self.groups[*at].change == change);
        let at = fitting.unwrap_or_else(|| {
            self.groups.push(Group { change, time: item.time, count: 0, items: Vec::new() });
            self.groups.len() - 1
        });
        self.last_group.insert(item.subject.clone(), at);
        let group = &mut self.groups[at];
        group.count += 1;
        if group.items.len() < MOST_ITEMS {
            group.items.push(item);
        }
    }

    /// When to send it, unless more comes.
    pub fn due(&self) -> Instant {
        if self.groups.len() >= MOST_GROUPS {
            self.last_added
        } else {
            (self.last_added + QUIET).min(self.began + LONGEST)
        }
    }

    pub fn finish(self) -> Batch {
        Batch { groups: self.groups }
    }
}

#[cfg(test)]
pub(super) mod tests {
    use super::{Change::*, *};

    pub fn item(change: Change, name: &str) -> Item {
        let subject = Subject { kind: "Deployment".into(), namespace: "shop".into(), name: name.into() };
        Item { subject, notice: Notice::new(change, "why"), time: Timestamp::UNIX_EPOCH }
    }

    pub fn batch(items: impl IntoIterator<Item = Item>) -> Batch {
        let mut builder = Builder::new(Instant::now());
        items.into_iter().for_each(|item| builder.add(item, Instant::now()));
        builder.finish()
    }

    #[test]
    fn it_waits_for_a_quiet_moment_but_not_for_ever() {
        let began = Instant::now();
        let mut builder = Builder::new(began);
        for (second, due) in [(0, 2), (1, 3), (27, 29), (29, 30)] {
            builder.add(item(Starting, &second.to_string()), began + Duration::from_secs(second));
            assert_eq!(builder.due(), began + Duration::from_secs(due));
        }
    }

    #[test]
    fn the_last_word_on_a_subject_is_the_last_thing_that_happened_to_it() {
        let changes = [(Stopping, "a"), (Starting, "a"), (Stopping, "b"), (Stopping, "a"), (Starting, "b")];
        let groups = batch(changes.map(|(change, name)| item(change, name))).groups;
        let names = |group: &Group| group.items.iter().map(|item| item.subject.name.as_str()).collect::<String>();
        let found: Vec<_> = groups.iter().map(|group| (group.change, names(group))).collect();
        assert_eq!(found, [(Stopping, "ab".into()), (Starting, "ab".into()), (Stopping, "a".into())]);
    }
}
