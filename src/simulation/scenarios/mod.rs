//! One rule at a time, each in a small cluster with the default settings unless it says otherwise.

mod backup;
mod blame;
mod drained;
mod expiry;
mod freshness;
mod keda;
mod lasted;
mod sooner;
mod steps;
mod trouble;
mod undoable;
mod work;
mod writes;

use std::time::Duration;

use super::{
    api_server::Key,
    faults::Fault,
    objects::{Application, Endpoint, connection},
    operator::Chart,
    world::{World, Writer},
};
use crate::{
    api::Reason,
    workload::{WorkloadId, WorkloadKind},
};

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn deployment(name: &str, depends_on: &[&str]) -> Application {
    Application::new(WorkloadKind::Deployment, name, 3, depends_on)
}

fn id(name: &str) -> WorkloadId {
    deployment(name, &[]).id
}

/// A Connection to the Service of the Deployment of the same name.
fn served(name: &str) -> Endpoint {
    Endpoint { server: Some(id(name)), ..Endpoint::new(name) }
}

/// A cluster in which every Pod is ready and every endpoint is Up.
fn running(chart: Chart, endpoints: Vec<Endpoint>, applications: Vec<Application>) -> World {
    let mut world = World::new(0);
    world.chart = chart;
    endpoints.into_iter().for_each(|endpoint| world.add_endpoint(endpoint));
    applications.into_iter().for_each(|application| world.add_application(application));
    world.run_for(seconds(30));
    world.start_operator();
    world.run_for(seconds(30));
    world
}

/// The Connection `db`, and the Deployments `web-0`, `web-1`, ... that depend on it.
fn with_dependents(count: usize) -> World {
    let applications = (0..count).map(|i| deployment(&format!("web-{i}"), &["db"])).collect();
    running(Chart::default(), vec![Endpoint::new("db")], applications)
}

impl World {
    fn outage(&mut self, name: &str, duration: Duration) {
        self.inject(Fault::Outage(connection(name), Reason::ConnectionRefused, duration));
    }

    /// Returns when a ping of the resource has just begun that fails.
    fn run_to_failed_ping(&mut self, name: &str) {
        let before = self.tally.failed_pings.len();
        while self.tally.failed_pings[before..].iter().all(|(_, id)| id.name != name) {
            self.run_for(Duration::from_millis(10));
        }
    }

    fn reason(&self, name: &str) -> Reason {
        self.status(name).reason().unwrap()
    }

    /// The names of the workloads that towline has stopped so far, in that order.
    fn stopped(&self) -> Vec<&str> {
        self.tally.stops.iter().map(|(_, id)| id.name.as_str()).collect()
    }

    /// The workload has been told once, by this reason and with this text, and the resource's status names the rule.
    #[track_caller]
    fn says_why(&self, workload: &str, reason: &str, text: &str, resource: &str, rule: &str) {
        let events: Vec<_> = self.tally.events.iter().filter(|(id, _)| id.name == workload).collect();
        let told = events.iter().filter(|(_, event)| event.reason == reason && event.note.contains(text));
        assert_eq!(told.count(), 1, "{events:?}");
        let held_back = &self.status(resource).stops.held_back;
        let name = format!("deployment/{workload}");
        assert!(held_back.iter().any(|group| group.reason == rule && group.names.contains(&name)), "{held_back:?}");
    }
}
