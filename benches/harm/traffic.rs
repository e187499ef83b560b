//! A steady stream of requests to each application, and what became of them.

use std::{
    collections::HashMap,
    sync::atomic::{AtomicBool, Ordering},
    thread::{self, sleep},
    time::{Duration, Instant},
};

use jiff::Timestamp;
use parking_lot::Mutex;

use crate::support::node::scene::{Reply, Scene, ask_for_work};

/// The time between two requests to one application.
const STEP: Duration = Duration::from_millis(250);

/// For each application, when each request was sent and its reply.
pub struct Traffic(HashMap<String, Vec<(Timestamp, Reply)>>);

/// Sets its flag when it is dropped, so also on a panic.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

impl Traffic {
    /// Sends requests for as long as `events` takes. None waits for the one before.
    pub fn during(scene: &Scene<'_>, applications: &[String], events: impl FnOnce()) -> Traffic {
        let addresses: Vec<_> = applications.iter().map(|name| (name, scene.address(name))).collect();
        let replies = Mutex::new(HashMap::<String, Vec<_>>::new());
        let has_ended = AtomicBool::new(false);
        let request = |name: &str, address: &str| {
            let sample = (Timestamp::now(), ask_for_work(address));
            replies.lock().entry(name.to_owned()).or_default().push(sample);
        };
        thread::scope(|scope| {
            scope.spawn(|| {
                let mut next = Instant::now();
                while !has_ended.load(Ordering::Relaxed) {
                    for (name, address) in &addresses {
                        scope.spawn(|| request(name, address));
                    }
                    next += STEP;
                    sleep(next.saturating_duration_since(Instant::now()));
                }
            });
            let _ending = SetOnDrop(&has_ended);
            events();
        });
        Traffic(replies.into_inner())
    }

    pub fn seconds_not_serving(&self, name: &str) -> f64 {
        let failures = self.0[name].iter().filter(|(_, reply)| *reply != Reply::Served);
        failures.count() as f64 * STEP.as_secs_f64()
    }

    /// When its Service last had no Pod to take a request, if it ever had none. One request alone may just be slow.
    pub fn last_away(&self, name: &str) -> Option<Timestamp> {
        let mut samples: Vec<_> = self.0.get(name)?.iter().collect();
        samples.sort_by_key(|(sent, _)| *sent);
        let away = samples.windows(2).rfind(|pair| pair.iter().all(|(_, reply)| *reply == Reply::None))?;
        Some(away[1].0)
    }
}
