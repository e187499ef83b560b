use std::{collections::BTreeSet, time::Duration};

use super::*;

/// A host for each letter, and time that stands still. The first host asks.
struct Fleet {
    brake: Brake,
    hosts: Vec<(HostKey, Member)>,
    began: Instant,
    now: Instant,
    /// An earlier process has held the first host's failure.
    was_held: bool,
}

impl Fleet {
    /// `+` is a host that works, `-` one that fails, and `?` one that has not been pinged since the first one failed.
    /// After a space come the hosts of another path.
    fn new(hosts: &str) -> Fleet {
        let brake = Brake::new(Some(BrakeSettings { least_witnesses: 3, percent: 50 }));
        let mut fleet = Fleet { brake, hosts: Vec::new(), began: Instant::now(), now: Instant::now(), was_held: false };
        for (path, letters) in [Path::Outside, Path::Cluster].into_iter().zip(hosts.split(' ')) {
            for letter in letters.chars() {
                let i = fleet.hosts.len();
                fleet
                    .hosts
                    .push((HostKey::new(path.clone(), Name::of(&format!("host-{i}"))), fleet.brake.new_member()));
                fleet.set(i, letter);
            }
        }
        fleet
    }

    fn set(&mut self, i: usize, letter: char) {
        let (host, member) = &mut self.hosts[i];
        let role = if letter == '-' { Role::Failing } else { Role::Sound };
        self.brake.place(member, Some((host.clone(), role)));
        match letter {
            '+' => self.brake.reached(member, self.now, self.now),
            '-' => self.brake.failed(member, self.now),
            _ => {}
        }
    }

    fn ask(&mut self, waited: u64) -> Answer {
        let (host, member) = &self.hosts[0];
        let question = Question {
            worked: Some((self.began, self.now)),
            first_failure: self.now,
            last_began: self.now,
            asked_at: self.now,
            is_down: false,
            was_held: self.was_held,
            resumed_at: self.was_held.then_some(self.began),
        };
        self.brake.ask(member, host, Some(&question), self.now + Duration::from_secs(waited))
    }
}

fn engaged(failed: usize, asked: usize) -> Answer {
    Answer::Engaged(Tally { failed, asked })
}

#[test]
fn it_takes_enough_other_hosts_and_most_of_them_failing() {
    assert_eq!(Fleet::new("---").ask(0), Answer::Pass, "its own host is no witness");
    assert_eq!(Fleet::new("---+").ask(0), engaged(2, 3));
    assert_eq!(Fleet::new("---++").ask(0), Answer::OthersWork);
}

#[test]
fn each_path_is_judged_apart_unless_it_has_too_few_hosts() {
    assert_eq!(Fleet::new("---- ++++++++").ask(0), engaged(3, 3));
    assert_eq!(Fleet::new("-+++ --------").ask(0), Answer::OthersWork);
    assert_eq!(Fleet::new("-- --").ask(0), engaged(3, 3));
    assert_eq!(Fleet::new("-- ++").ask(0), Answer::OthersWork);
}

#[test]
fn hosts_with_no_fresh_ping_are_woken_once_and_count_as_failed_if_they_stay_silent() {
    let mut fleet = Fleet::new("-+??");
    assert_eq!([fleet.ask(0), fleet.ask(0)], [Answer::Wait, Answer::Wait]);
    assert_eq!(fleet.brake.take_to_wake().into_iter().collect::<BTreeSet<_>>().len(), 2);
    assert_eq!(fleet.ask(6), engaged(2, 3));
}

#[test]
fn one_dead_host_among_a_thousand_wakes_only_a_few() {
    let mut fleet = Fleet::new(&format!("-{}", "?".repeat(1000)));
    assert_eq!(fleet.ask(0), Answer::Wait);
    let woken = fleet.brake.take_to_wake();
    assert_eq!(woken.len(), 32);
    for number in woken {
        fleet.set(number as usize - 1, '+');
    }
    assert_eq!(fleet.ask(0), Answer::OthersWork);
}

#[test]
fn it_stays_engaged_until_most_of_its_hosts_have_recovered_and_one_that_is_gone_has_not() {
    let mut fleet = Fleet::new("------");
    assert_eq!(fleet.ask(0), engaged(5, 5));
    for i in 1..=3 {
        fleet.set(i, '+');
    }
    assert_eq!(fleet.ask(0), engaged(5, 5));
    fleet.brake.leave(&mut fleet.hosts[4].1);
    assert_eq!(fleet.ask(0), engaged(5, 5));
    fleet.set(5, '+');
    assert_eq!(fleet.ask(0), Answer::OthersWork);
    assert!(!fleet.brake.is_holding());
}

#[test]
fn failures_that_began_long_before_do_not_count() {
    let mut fleet = Fleet::new("+---+++");
    fleet.now += Duration::from_secs(3600);
    for (i, letter) in [(0, '-'), (1, '-'), (2, '-'), (3, '-'), (4, '-'), (5, '+'), (6, '+')] {
        fleet.set(i, letter);
    }
    assert_eq!(fleet.ask(0), Answer::OthersWork);
}

#[test]
fn nor_do_pings_that_have_hung_since_long_before() {
    let mut fleet = Fleet::new("+???????+++");
    (1..8).for_each(|i| fleet.brake.pinging(&fleet.hosts[i].1, fleet.now));
    fleet.now += Duration::from_secs(60);
    for (i, letter) in [(0, '-'), (8, '+'), (9, '+'), (10, '+')] {
        fleet.set(i, letter);
    }
    assert_eq!(fleet.ask(0), Answer::OthersWork);
}

#[test]
fn names_that_lead_to_one_address_and_port_are_one_server() {
    let mut brake = Brake::new(None);
    let mut identify = |name, socket: Option<&str>| {
        let mut member = brake.new_member();
        brake.identify(&mut member, Name::of(name), socket.map(|socket| Socket::of(socket.parse().unwrap())))
    };
    let first = identify("a", Some("192.0.2.1:5432"));
    assert_eq!(identify("b", Some("192.0.2.1:5432")), first);
    assert_eq!(identify("a", Some("192.0.2.1:6432")), first);
    assert_ne!(identify("c", Some("192.0.2.1:5433")), first);
    assert_ne!(identify("b", None), first);
}

#[test]
fn it_asks_again_when_two_of_its_hosts_turn_out_to_be_one() {
    let mut fleet = Fleet::new("---+");
    assert_eq!(fleet.ask(0), engaged(2, 3));
    fleet.brake.rename(&fleet.hosts[1].1, &HostKey::new(Path::Outside, Name::of("canonical")));
    assert!(fleet.brake.is_holding());
    fleet.brake.rename(&fleet.hosts[2].1, &HostKey::new(Path::Outside, Name::of("canonical")));
    assert!(!fleet.brake.is_holding());
}

#[test]
fn after_a_restart_another_path_releases_nothing_until_all_hosts_may_be_known() {
    let mut fleet = Fleet { was_held: true, ..Fleet::new("- +++") };
    assert_eq!(fleet.ask(0), engaged(0, 0));
    assert_eq!(fleet.ask(10), Answer::OthersWork);
    assert!(!fleet.brake.is_holding());
}

#[test]
fn what_is_held_on_the_word_of_too_few_hosts_is_let_go_when_they_work() {
    let mut fleet = Fleet { was_held: true, ..Fleet::new("--") };
    assert_eq!(fleet.ask(10), engaged(1, 1));
    fleet.set(1, '+');
    assert_eq!(fleet.ask(10), Answer::OthersWork);
}
