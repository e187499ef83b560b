//! Knowing sooner, with few more pings.

use serde_json::json;

use super::*;
use crate::{
    api::State,
    simulation::{objects::slice, pings::Trouble, stored::Parsed},
};

/// The resources `r0`, `r1`, ... on one host, each with a dependent, beside ten healthy hosts.
fn on_one_host(count: usize) -> World {
    let mut endpoints: Vec<_> = (0..10).map(|i| Endpoint::new(&format!("h{i}"))).collect();
    endpoints.extend((0..count).map(|i| Endpoint { host: "one".into(), ..Endpoint::new(&format!("r{i}")) }));
    let applications = (0..count).map(|i| deployment(&format!("r{i}"), &[&format!("r{i}")])).collect();
    running(Chart::default(), endpoints, applications)
}

impl World {
    fn break_host(&mut self, count: usize, reason: Option<Reason>) {
        (0..count).for_each(|i| self.set_broken(&connection(&format!("r{i}")), reason));
    }

    fn down(&self) -> usize {
        self.endpoints.keys().filter(|id| self.status(&id.name).state == Some(State::Down)).count()
    }

    fn pings_during(&mut self, duration: Duration) -> usize {
        let before = self.tally.pings;
        self.run_for(duration);
        self.tally.pings - before
    }
}

#[test]
fn a_service_is_down_soon_after_its_last_pod_goes_and_up_soon_after_one_is_ready() {
    // With dropped packets each ping has to time out, as where kube-proxy does not refuse.
    for trouble in [None, Some(Trouble::NoPathToServices)] {
        let db = Endpoint { spec: json!({"monitor": {"interval": "1h"}}), ..served("db") };
        let mut world = running(Chart::default(), vec![db], vec![deployment("db", &[]), deployment("web", &["db"])]);
        trouble.iter().for_each(|trouble| world.inject(Fault::OwnTrouble(trouble.clone(), seconds(30))));
        world.inject(Fault::Rescale(id("db"), 0));
        world.run_for(seconds(4));
        assert_eq!(world.down(), 1, "{trouble:?}");

        world.run_for(seconds(60));
        world.inject(Fault::Rescale(id("db"), 1));
        world.run_for(deployment("db", &[]).start_time + seconds(3));
        assert_eq!(world.tally.restores.len(), 1, "{trouble:?}");
    }
}

#[test]
fn endpoints_that_flap_ten_times_a_second_at_most_double_the_pings_and_change_no_state() {
    let mut world = running(Chart::default(), vec![served("db")], vec![deployment("db", &[])]);
    let since = world.status("db").since.clone();
    let key = Key::Slice(("shop".into(), "db".into()));
    let mut pings = 0;
    for flip in 0..6000 {
        world.send_watch_event(&key, Some(Parsed::new(&key, &slice(&served("db"), &id("db"), flip % 2 == 1))));
        pings += world.pings_during(Duration::from_millis(100));
    }
    let scheduled = 60;
    assert!((scheduled + 1..=2 * scheduled + 12).contains(&pings), "{pings}");
    assert_eq!(world.status("db").since, since);
}

#[test]
fn a_dead_host_gets_one_more_ping_a_second_and_all_its_dependents_return_within_three_seconds() {
    for count in [1, 20] {
        let mut world = on_one_host(count);
        let scheduled = (10 + count) * 10;
        assert_eq!(world.pings_during(seconds(100)), scheduled);
        world.break_host(count, Some(Reason::ConnectionRefused));
        world.run_for(seconds(30));
        assert_eq!(world.stopped().len(), count);
        let pings = world.pings_during(seconds(100));
        assert!((scheduled + 80..=scheduled + 100).contains(&pings), "{pings} for {count}");

        world.break_host(count, None);
        world.run_for(Duration::from_millis(2300));
        assert_eq!(world.down(), 0);
        world.run_for(seconds(10));
        assert_eq!(world.pings_during(seconds(100)), scheduled);
    }
}

#[test]
fn a_server_that_answers_errors_while_it_starts_is_still_probed_but_not_for_ever() {
    let mut world = on_one_host(1);
    world.break_host(1, Some(Reason::ConnectionRefused));
    world.run_for(seconds(30));
    world.break_host(1, Some(Reason::BadResponse));
    assert!(world.pings_during(seconds(20)) >= 20 + 18);
    world.run_for(seconds(20));
    assert_eq!(world.pings_during(seconds(100)), 110);
}

#[test]
fn failures_to_connect_count_for_all_resources_on_the_host_but_a_blip_is_still_none() {
    let mut world = on_one_host(50);
    world.break_host(50, Some(Reason::ConnectionRefused));
    world.run_for(Duration::from_millis(1800));
    world.break_host(50, None);
    world.run_for(seconds(1));
    assert_eq!(world.down(), 0);

    world.run_for(seconds(20));
    world.break_host(50, Some(Reason::ConnectionRefused));
    world.run_for(seconds(4));
    assert_eq!(world.down(), 50);
}

#[test]
fn resources_that_fail_alone_take_no_other_on_their_host_down_and_cause_it_few_pings() {
    for reason in [Reason::ConnectionRefused, Reason::Timeout, Reason::BadResponse] {
        let mut world = on_one_host(20);
        world.break_host(10, Some(reason));
        world.run_for(seconds(60));
        let failed_before = world.tally.failed_pings.len();
        let pings = world.pings_during(seconds(100));
        assert_eq!(pings - (world.tally.failed_pings.len() - failed_before), 200, "{reason}");
        assert_eq!((world.down(), world.stopped().len()), (10, 10), "{reason}");
    }
}

#[test]
fn towlines_own_trouble_does_not_count_against_a_host_with_many_resources() {
    for reason in [Reason::ConnectionRefused, Reason::Timeout] {
        for length in (1..40).step_by(3) {
            let mut world = on_one_host(20);
            world.inject(Fault::OwnTrouble(Trouble::NoPathOutside(reason), seconds(length)));
            for _ in 0..length + 20 {
                world.run_for(seconds(1));
                assert_eq!(world.down(), 0, "{reason} for {length} s");
            }
        }
    }
}
