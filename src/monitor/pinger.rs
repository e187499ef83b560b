//! One resource's I/O: it sleeps and pings when its state says so. It knows nothing of the API server, so
//! `towline watch` runs it too.

use std::{future::pending, pin::pin, sync::Arc};

use futures::{FutureExt, future::RemoteHandle};
use tokio::time::{Instant, sleep_until};

use super::{
    peers::{
        kept::Kept,
        limits::HostQueue,
        shared::{Peers, Pingers, Waker},
    },
    ping_task::PingTask,
    query_task,
    spec::plan::{Plan, Work},
    state::{DependentsView, ProbeContext, ProbeState},
    status::{publisher::Publisher, report::Report},
};
use crate::{
    api::{Degradation, Id, LeaseTerm},
    clock::Now,
    cluster::Observed,
    latest,
    ping::{Outcome, Reading, Target},
};

pub struct Pinger {
    id: Arc<Id>,
    shared: Arc<Pingers>,
    term: Arc<LeaseTerm>,
    state: ProbeState,
    waker: Arc<Waker>,
    kept: Kept,
    publisher: Arc<Publisher>,
}

/// What it takes to ping one target.
struct Access {
    target: Arc<Target>,
    queue: HostQueue,
}

/// The resource's status, unless it is in no cluster.
type Statuses = Option<latest::Receiver<Observed>>;

impl Pinger {
    /// `known` is what status says.
    pub fn new(
        id: Arc<Id>,
        shared: Arc<Pingers>,
        term: Arc<LeaseTerm>,
        known: Report,
    ) -> (Pinger, latest::Receiver<Report>) {
        let series = shared.metrics.resource(&id, known.standing());
        let waker = Arc::new(Waker::default());
        let state = shared.with_peers(|peers| {
            let state = ProbeState::new(&id, &known, &mut peers.brake);
            peers.wakers.insert(state.number(), waker.clone());
            state
        });
        let (reports, receiver) = latest::channel(known);
        let publisher = Arc::new(Publisher { series, reports });
        (Pinger { id, shared, term, state, waker, kept: Kept::default(), publisher }, receiver)
    }

    pub fn publisher(&self) -> Arc<Publisher> {
        self.publisher.clone()
    }

    /// Follows the plans until their sender is dropped.
    pub async fn run(&mut self, mut plans: latest::Receiver<Option<Plan>>, mut statuses: Statuses) {
        let mut access = None;
        loop {
            self.take_plan(&mut plans, &mut access);
            tokio::select! {
                biased;
                changed = plans.changed() => if changed.is_err() { return },
                () = self.follow(access.as_ref(), &mut statuses) => {}
            }
        }
    }

    fn take_plan(&mut self, plans: &mut latest::Receiver<Option<Plan>>, access: &mut Option<Access>) {
        let Some(plan) = plans.borrow_and_update().clone() else { return };
        let target_of = |access: &Option<Access>| access.as_ref().map(|access| Arc::as_ptr(&access.target));
        let before = std::mem::replace(access, self.access_for(&plan));
        if target_of(&before) != target_of(access) {
            self.kept = Kept::default();
        }
        self.step(|state, context| state.handle_plan(plan, context));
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
    fn step(&mut self, handle: impl FnOnce(&mut ProbeState, &mut ProbeContext<'_>)) {
        self.publisher.publish_if(|report| {
            let endpoints = &self.shared.endpoints.read();
            self.shared.with_peers(|Peers { brake, servers, .. }| {
                let namespace = &self.id.namespace;
                let mut context =
                    ProbeContext { now: Now::read(), namespace, report, brake, servers, endpoints, term: &self.term };
                handle(&mut self.state, &mut context);
            });
            self.state.take_report_changed()
        });
    }

    /// Pings for as long as there is something to ping. It never ends.
    async fn follow(&mut self, access: Option<&Access>, statuses: &mut Statuses) {
        let Some(access) = access else { return pending().await };
        self.take_status(statuses);
        let mut query = None;
        while let Some(due) = self.state.poll_timeout() {
            let query_due = self.state.poll_query();
            tokio::select! {
                biased;
                () = changed(statuses) => self.take_status(statuses),
                woken = self.waker.woken() => {
                    if woken.wants_ping {
                        self.state.handle_wake(Instant::now());
                    }
                    if woken.service_changed {
                        self.step(ProbeState::handle_service_change);
                    }
                }
                () = self.kept.broken() => self.state.handle_broken_session(Instant::now()),
                reading = answer(&mut query) => self.step(|state, context| state.handle_reading(reading, context)),
                () = sleep_until(query_due.map_or(due, |at| at.min(due))) => match query_due {
                    Some(at) if at <= due => query = self.begin_query(access),
                    // Boxed, so that a resource that waits takes little memory.
                    _ => self.act(access, due).boxed().await,
                },
            }
        }
        pending().await
    }

    fn take_status(&mut self, statuses: &mut Statuses) {
        if let Some(statuses) = statuses {
            let (stops, dependents) = {
                let status = &statuses.borrow_and_update().status;
                (status.stops.clone(), DependentsView::of(status))
            };
            self.step(|state, context| state.handle_status(&stops, dependents, context));
        }
    }

    fn begin_query(&mut self, access: &Access) -> Option<RemoteHandle<Reading>> {
        let mut within = None;
        self.step(|state, context| within = state.begin_query(context));
        Some(query_task::spawn(self.id.clone(), self.shared.clone(), access.target.error_rate.clone()?, within))
    }

    async fn act(&mut self, access: &Access, due: Instant) {
        let mut pings = false;
        self.step(|state, context| pings = state.handle_timeout(context));
        if pings {
            let outcome = self.ping(access, due).await;
            self.step(|state, context| state.handle_ping(outcome, context));
        }
    }

    async fn ping(&mut self, access: &Access, due: Instant) -> Outcome {
        let task = PingTask {
            id: self.id.clone(),
            shared: self.shared.clone(),
            target: access.target.clone(),
            queue: access.queue.clone(),
            due,
            connect_limit: self.state.connect_limit(),
            earlier: std::mem::take(&mut self.kept),
        };
        let mut result = pin!(task.spawn());
        let (outcome, kept) = loop {
            let expiry = self.state.poll_expiry();
            tokio::select! {
                biased;
                result = &mut result => break result,
                () = sleep_until(expiry.unwrap_or(due)), if expiry.is_some() => self.expire(),
            }
        };
        self.kept = kept;
        self.log(&outcome);
        let of_socket = |reason| matches!(reason, Degradation::Slow | Degradation::LowThroughput);
        let socket_warning = outcome.warnings.iter().any(|warning| of_socket(warning.reason));
        self.publisher.series.pinged(&access.target.scheme, outcome.is_up(), socket_warning, &outcome.measured);
        outcome
    }

    fn expire(&mut self) {
        let mut has_expired = false;
        self.step(|state, context| has_expired = state.handle_expiry(context));
        if has_expired {
            self.shared.metrics.ping_overdue();
        }
    }

    fn log(&self, outcome: &Outcome) {
        let Id { kind, namespace, name } = &*self.id;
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
            scheduled = self.state.is_on_schedule(),
            "pinged: {}",
            outcome.message
        );
    }
}

impl Drop for Pinger {
    fn drop(&mut self) {
        self.shared.with_peers(|peers| {
            self.state.leave(&mut peers.brake, &mut peers.servers);
            peers.wakers.remove(&self.state.number());
        });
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

async fn answer(query: &mut Option<RemoteHandle<Reading>>) -> Reading {
    let Some(in_flight) = query else { return pending().await };
    let reading = in_flight.await;
    *query = None;
    reading
}
