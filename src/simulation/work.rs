//! The dependents' work, and a Prometheus that scrapes it each second and may misbehave.

use std::time::Duration;

use super::{
    monitor::QueryRequest,
    objects::{Endpoint, connection},
    world::World,
};
use crate::{api::Reason, ping::Reading};

/// The Connection that has `errorRate`, and reads the Secret.
pub const WATCHED: &str = "db";
/// The range in its query, and its `above`.
pub const RANGE: Duration = Duration::from_secs(45);
pub const ABOVE: f64 = 0.2;
const SCRAPE_INTERVAL: Duration = Duration::from_secs(1);
/// The default `timeout`.
const QUERY_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PrometheusFault {
    Refuses,
    Hangs,
    /// It answers, just before the time-out.
    IsSlow,
    HasNoSample,
    GivesNaN,
    /// It says that all the work fails, whatever is asked.
    Lies,
}

struct Scrape {
    at: Duration,
    /// One for each Pod that is ready.
    attempts: usize,
    failures: usize,
}

#[derive(Default)]
pub struct Work {
    /// All of it fails until then, though the endpoint answers.
    pub fails_until: Duration,
    pub prometheus_fault: Option<(PrometheusFault, Duration)>,
    scrapes: Vec<Scrape>,
    /// Each value above the limit that a monitor was given: when, and whether it was a lie.
    pub high_values: Vec<(Duration, bool)>,
}

impl Work {
    /// When any was last seen to fail.
    pub fn last_failure(&self) -> Option<Duration> {
        self.scrapes.iter().rfind(|scrape| scrape.failures > 0).map(|scrape| scrape.at)
    }

    /// As `rate` does, it needs two samples.
    fn ratio(&self, now: Duration, range: Duration) -> Reading {
        let in_range = self.scrapes.iter().rev().take_while(|scrape| scrape.at + range > now);
        let samples: Vec<_> = in_range.filter(|scrape| scrape.attempts > 0).collect();
        let Some((_, increases @ [_, ..])) = samples.split_last() else { return Reading::NoSample };
        let sum = |of: fn(&Scrape) -> usize| increases.iter().map(|scrape| of(scrape)).sum::<usize>() as f64;
        Reading::Value(sum(|scrape| scrape.failures) / sum(|scrape| scrape.attempts))
    }
}

impl Endpoint {
    pub fn has_error_rate(&self) -> bool {
        self.spec["errorRate"].is_object()
    }
}

impl World {
    /// Scrapes now, and from now on.
    pub fn keep_scraping(&mut self) {
        let endpoint = &self.endpoints[&connection(WATCHED)];
        let all_fails = self.elapsed < self.work.fails_until || self.truth(endpoint) != Reason::Reachable;
        let mut scrape = Scrape { at: self.elapsed, attempts: 0, failures: 0 };
        for (id, pods) in self.pods.iter().filter(|(id, _)| self.applications[*id].depends_on.contains(&endpoint.id)) {
            for pod in pods.environments.iter().take(pods.ready()) {
                let is_rejected =
                    self.applications[id].reads_password() && pod.password != self.secret.servers_password;
                scrape.attempts += 1;
                scrape.failures += usize::from(all_fails || is_rejected);
            }
        }
        self.work.scrapes.push(scrape);
        self.after(SCRAPE_INTERVAL, World::keep_scraping);
    }

    pub fn query(&mut self, monitor: u64, QueryRequest { id, number, within }: QueryRequest) {
        let fault = self.work.prometheus_fault.filter(|(_, until)| *until > self.elapsed).map(|(fault, _)| fault);
        let reading = match fault {
            Some(PrometheusFault::Refuses | PrometheusFault::Hangs) => Reading::Failed("simulated".into()),
            Some(PrometheusFault::HasNoSample) => Reading::NoSample,
            Some(PrometheusFault::GivesNaN) => Reading::Value(f64::NAN),
            Some(PrometheusFault::Lies) => Reading::Value(1.0),
            Some(PrometheusFault::IsSlow) | None => self.work.ratio(self.elapsed, within.unwrap_or(RANGE).min(RANGE)),
        };
        let took = match fault {
            Some(PrometheusFault::Hangs) => QUERY_TIMEOUT,
            Some(PrometheusFault::IsSlow) => QUERY_TIMEOUT / 2,
            _ => self.millis(1..=50),
        };
        self.after(took, move |world| {
            world.note(|| format!("a query within {within:?} gives {reading}"));
            let is_high = reading.number().is_some_and(|value| value > ABOVE);
            let now = world.now();
            let monitor = world.operator.as_mut().and_then(|operator| operator.monitor(monitor));
            if monitor.is_some_and(|monitor| monitor.handle_reading(&id, number, reading, now)) && is_high {
                world.work.high_values.push((world.elapsed, fault == Some(PrometheusFault::Lies)));
            }
        });
    }
}
