//! The HTTP API that a consumer calls for each message.

use std::sync::{
    Arc,
    atomic::{AtomicU8, Ordering},
};

use crate::support::node::outside::OutsideHost;

pub struct Api {
    host: OutsideHost,
    failing_percent: Arc<AtomicU8>,
}

impl Api {
    pub fn start() -> Api {
        let failing_percent = Arc::new(AtomicU8::new(0));
        let percent = failing_percent.clone();
        let status = move |_: &str| if fastrand::u8(..100) < percent.load(Ordering::Relaxed) { 503 } else { 200 };
        Api { host: OutsideHost::start(status), failing_percent }
    }

    pub fn url(&self) -> String {
        self.host.url()
    }

    /// From now on it fails this share of all requests, at random. Pings are requests too.
    #[allow(dead_code, reason = "for the benchmarks")]
    pub fn fail_percent(&self, percent: u8) {
        self.failing_percent.store(percent, Ordering::Relaxed);
    }
}
