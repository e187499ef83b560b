//! One resource's I/O: it sleeps, pings and asks the brake when its state says so. It knows nothing of Kubernetes, so
//! `towline watch` runs it too.

use std::sync::Arc;

use futures::FutureExt;
use tokio::{
    sync::watch,
    time::{Instant, sleep_until},
};

use super::{
    brake::{Brake, BrakeHandle, BrakeSettings},
    limits::{HostQueue, Limits},
    plan::{Plan, Work},
    publisher::Publisher,
    report::Report,
    state::{ProbeState, Step},
};
use crate::{
    api::{Degradation, Id},
    clock::Now,
    metrics::Metrics,
    net::Network,
    ping::{Outcome, Target},
};

/// What the pingers of a process share.
pub struct Pingers {
    pub network: Arc<Network>,
    pub metrics: Arc<Metrics>,
    limits: Limits,
    brake: Arc<Brake>,
}

impl Pingers {
    pub fn new(network: Network, metrics: Arc<Metrics>, limits: Limits, brake: Option<BrakeSettings>) -> Arc<Pingers> {
        let network = Arc::new(network);
        Arc::new(Pingers { brake: Brake::new(brake, network.clone(), metrics.clone()), network, metrics, limits })
    }
}

pub struct Pinger {
    id: Id,
    shared: Arc<Pingers>,
    state: ProbeState,
    publisher: Arc<Publisher>,
}

/// What it takes to ping one target.
struct Access {
    target: Arc<Target>,
    queue: HostQueue,
    brake: BrakeHandle,
}

impl Pinger {
    /// `known` is what status says.
    pub fn new(id: Id, shared: Arc<Pingers>, known: Report) -> (Pinger, watch::Receiver<Report>) {
        let series = shared.metrics.resource(&id, known.standing());
        let state = ProbeState::new(&id, &known);
        let (reports, receiver) = watch::channel(known);
        (Pinger { id, shared, state, publisher: Arc::new(Publisher { series, reports }) }, receiver)
    }

    pub(super) fn publisher(&self) -> Arc<Publisher> {
        self.publisher.clone()
    }

    /// Follows the plans until their sender is dropped.
    pub async fn run(mut self, mut plans: watch::Receiver<Option<Plan>>) {
        let mut access = None;
        loop {
            let plan = plans.borrow_and_update().clone();
            if let Some(plan) = plan {
                access = self.access_for(&plan, access);
                self.step(access.as_mut(), |state, report, now| state.handle_plan(plan, report, now));
            }
            tokio::select! {
                biased;
                changed = plans.changed() => if changed.is_err() { return },
                () = self.follow(access.as_mut()) => {}
            }
        }
    }

    fn access_for(&self, plan: &Plan, old: Option<Access>) -> Option<Access> {
        let Work::Ping(job) = &plan.work else {
            self.publisher.series.forget_last_ping();
            return None;
        };
        let same = old.filter(|old| Arc::ptr_eq(&old.target, &job.target));
        Some(same.unwrap_or_else(|| Access {
            target: job.target.clone(),
            queue: self.shared.limits.queue(job.target.server.as_ref(), &self.id.namespace),
            brake: self.shared.brake.handle(&job.target, &self.id.namespace),
        }))
    }

    /// Gives the state an input, and passes on what came of it.
    fn step<T>(
        &mut self,
        access: Option<&mut Access>,
        handle: impl FnOnce(&mut ProbeState, &mut Report, Now) -> T,
    ) -> Option<T> {
        let mut result = None;
        self.publisher.publish_if(|report| {
            result = Some(handle(&mut self.state, report, Now::read()));
            self.state.take_report_changed()
        });
        if let Some(access) = access {
            access.brake.record(self.state.standing());
        }
        result
    }

    /// Pings for as long as there is something to ping. It never ends.
    async fn follow(&mut self, mut access: Option<&mut Access>) {
        while let Some(access) = &mut access
            && let Some(due) = self.state.poll_timeout()
        {
            sleep_until(due).await;
            // Boxed, so that a resource that waits takes little memory.
            self.ping_and_judge(access, due).boxed().await;
        }
        std::future::pending().await
    }

    async fn ping_and_judge(&mut self, access: &mut Access, due: Instant) {
        let outcome = self.ping(access, due).await;
        let step = self.step(Some(access), |state, report, now| state.handle_ping(outcome, report, now));
        if let Some(Step::AskBrake(outcome)) = step {
            let engaged = access.brake.ask(outcome.reason).await;
            self.step(Some(access), |state, report, now| state.handle_brake(*outcome, engaged, report, now));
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
