//! One resource's I/O: it sleeps and pings when its state says so. It knows nothing of the API server, so
//! `towline watch` runs it too.

use std::{collections::HashMap, future::pending, sync::Arc};

use futures::FutureExt;
use parking_lot::{Mutex, RwLock};
use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep_until},
};

use super::{
    brake::{Brake, BrakeSettings},
    endpoints::Endpoints,
    limits::{HostQueue, Limits},
    plan::{Plan, Work},
    publisher::Publisher,
    report::Report,
    state::{ProbeState, Surroundings},
};
use crate::{
    api::{Degradation, Id, Term},
    clock::Now,
    cluster::Observed,
    metrics::Metrics,
    net::Network,
    ping::{Outcome, Target},
};

/// What the pingers of a process share.
pub struct Pingers {
    pub network: Arc<Network>,
    pub metrics: Arc<Metrics>,
    pub(super) endpoints: RwLock<Endpoints>,
    limits: Limits,
    brake: Mutex<Brake>,
    /// How the brake wakes each of its members.
    wakers: Mutex<HashMap<u64, Arc<Notify>>>,
}

impl Pingers {
    pub fn new(network: Network, metrics: Arc<Metrics>, limits: Limits, brake: Option<BrakeSettings>) -> Arc<Pingers> {
        Arc::new(Pingers {
            endpoints: RwLock::new(Endpoints::new(network.dns.cluster_domain())),
            network: Arc::new(network),
            metrics,
            limits,
            brake: Mutex::new(Brake::new(brake)),
            wakers: Mutex::default(),
        })
    }

    /// Lends out the brake, and then does what it asks for.
    fn with_brake<T>(&self, borrower: impl FnOnce(&mut Brake) -> T) -> T {
        let mut brake = self.brake.lock();
        let result = borrower(&mut brake);
        self.metrics.set_brake(brake.is_holding());
        for number in brake.take_to_wake() {
            if let Some(waker) = self.wakers.lock().get(&number) {
                waker.notify_one();
            }
        }
        result
    }
}

pub struct Pinger {
    id: Id,
    shared: Arc<Pingers>,
    term: Arc<Term>,
    state: ProbeState,
    waker: Arc<Notify>,
    publisher: Arc<Publisher>,
}

/// What it takes to ping one target.
struct Access {
    target: Arc<Target>,
    queue: HostQueue,
}

/// The resource's status, unless it is in no cluster.
type Statuses = Option<watch::Receiver<Observed>>;

impl Pinger {
    /// `known` is what status says.
    pub fn new(id: Id, shared: Arc<Pingers>, term: Arc<Term>, known: Report) -> (Pinger, watch::Receiver<Report>) {
        let series = shared.metrics.resource(&id, known.standing());
        let state = shared.with_brake(|brake| ProbeState::new(&id, &known, brake));
        let waker = Arc::new(Notify::new());
        shared.wakers.lock().insert(state.number(), waker.clone());
        let (reports, receiver) = watch::channel(known);
        (Pinger { id, shared, term, state, waker, publisher: Arc::new(Publisher { series, reports }) }, receiver)
    }

    pub(super) fn publisher(&self) -> Arc<Publisher> {
        self.publisher.clone()
    }

    /// Follows the plans until their sender is dropped.
    pub async fn run(mut self, mut plans: watch::Receiver<Option<Plan>>, mut statuses: Statuses) {
        let mut access = None;
        loop {
            let plan = plans.borrow_and_update().clone();
            if let Some(plan) = plan {
                access = self.access_for(&plan);
                self.step(|state, around| state.handle_plan(plan, around));
            }
            tokio::select! {
                biased;
                changed = plans.changed() => if changed.is_err() { return },
                () = self.follow(access.as_ref(), &mut statuses) => {}
            }
        }
    }

    fn access_for(&self, plan: &Plan) -> Option<Access> {
        let Work::Ping(job) = &plan.work else {
            self.publisher.series.forget_last_ping();
            return None;
        };
        let queue = self.shared.limits.queue(job.target.server.as_ref(), &self.id.namespace);
        Some(Access { target: job.target.clone(), queue })
    }

    /// Gives the state an input, and publishes what came of it.
    fn step(&mut self, handle: impl FnOnce(&mut ProbeState, &mut Surroundings<'_>)) {
        self.publisher.publish_if(|report| {
            let endpoints = &self.shared.endpoints.read();
            self.shared.with_brake(|brake| {
                let namespace = &self.id.namespace;
                let mut around =
                    Surroundings { now: Now::read(), namespace, report, brake, endpoints, term: &self.term };
                handle(&mut self.state, &mut around);
            });
            self.state.take_report_changed()
        });
    }

    /// Pings for as long as there is something to ping. It never ends.
    async fn follow(&mut self, access: Option<&Access>, statuses: &mut Statuses) {
        let Some(access) = access else { return pending().await };
        self.take_stops(statuses);
        while let Some(due) = self.state.poll_timeout() {
            tokio::select! {
                biased;
                () = changed(statuses) => self.take_stops(statuses),
                () = self.waker.notified() => self.state.handle_wake(Instant::now()),
                // Boxed, so that a resource that waits takes little memory.
                () = sleep_until(due) => self.act(access, due).boxed().await,
            }
        }
        pending().await
    }

    fn take_stops(&mut self, statuses: &mut Statuses) {
        if let Some(statuses) = statuses {
            let stops = statuses.borrow_and_update().status.stops.clone();
            self.step(|state, around| state.handle_stops(&stops, around));
        }
    }

    async fn act(&mut self, access: &Access, due: Instant) {
        let mut pings = false;
        self.step(|state, around| pings = state.handle_timeout(around));
        if pings {
            let outcome = self.ping(access, due).await;
            self.step(|state, around| state.handle_ping(outcome, around));
        }
    }

    async fn ping(&self, access: &Access, due: Instant) -> Outcome {
        let turn = access.queue.clone().turn().await;
        self.shared.metrics.ping_began(due.elapsed());
        let target = access.target.clone();
        let network = self.shared.network.clone();
        // A task of its own, so that a change of plan does not cut it off in mid-handshake.
        let ping = tokio::spawn(async move {
            let _turn = turn;
            target.ping(&network, tracing::enabled!(tracing::Level::TRACE)).await
        });
        let outcome = ping.await.unwrap_or_else(|_| Outcome::crashed());
        self.log(&outcome);
        let of_socket = |reason| matches!(reason, Degradation::Slow | Degradation::LowThroughput);
        let socket_warning = outcome.warnings.iter().any(|warning| of_socket(warning.reason));
        self.publisher.series.pinged(&access.target.scheme, outcome.is_up(), socket_warning, &outcome.measured);
        outcome
    }

    fn log(&self, outcome: &Outcome) {
        let Id { kind, namespace, name } = &self.id;
        let kind = kind.as_str();
        for (_, step) in &outcome.steps {
            tracing::trace!(kind, namespace, name, "{step}");
        }
        let seconds = outcome.measured.duration().as_secs_f64();
        tracing::debug!(
            kind,
            namespace,
            name,
            reason = outcome.reason.as_str(),
            seconds,
            "pinged: {}",
            outcome.message
        );
    }
}

impl Drop for Pinger {
    fn drop(&mut self) {
        self.shared.with_brake(|brake| self.state.leave(brake, Instant::now()));
        self.shared.wakers.lock().remove(&self.state.number());
    }
}

async fn changed(statuses: &mut Statuses) {
    if let Some(statuses) = statuses
        && statuses.changed().await.is_ok()
    {
        return;
    }
    pending().await
}
