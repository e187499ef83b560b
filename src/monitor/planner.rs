//! Turns a resource's spec and its Secrets into its pinger's plan and its binder's order, again whenever either changes.

use std::{future::pending, sync::Arc, time::Duration};

use futures::{
    FutureExt,
    future::{BoxFuture, select_all},
};
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{
    Context,
    desired::{Desired, Revision},
    plan::{Plan, Work},
};
use crate::{
    api::{Id, Reason, Spec},
    binding::Order,
    cluster::{
        Error, Version, backoff,
        sources::{Entry, Fetched},
    },
    endpoint::{Source, Sources},
    latest,
    metrics::Controller,
    ping::Target,
};

/// For this long a Secret that cannot be fetched changes nothing. After it, the old password may be a wrong one.
const FETCH_PATIENCE: Duration = Duration::from_secs(10);

pub struct Planner {
    desired: latest::Receiver<Option<Box<Desired>>>,
    plans: latest::Sender<Option<Plan>>,
    orders: latest::Sender<Option<Arc<Order>>>,
    /// The last that was desired, if it names a Secret or ConfigMap and so may have to be planned again.
    current: Option<Box<Desired>>,
    entries: Vec<Arc<Entry>>,
    revisions: Vec<watch::Receiver<u64>>,
    /// The last work that was prepared, with the generation and the data that it was made from.
    made: Option<(i64, Sources, Work)>,
    /// Since when its sources cannot be fetched, and how often that has failed.
    failing: Option<(Instant, u32)>,
}

impl Planner {
    pub fn new(
        desired: latest::Receiver<Option<Box<Desired>>>,
        plans: latest::Sender<Option<Plan>>,
        orders: latest::Sender<Option<Arc<Order>>>,
    ) -> Planner {
        Planner {
            desired,
            plans,
            orders,
            current: None,
            entries: Vec::new(),
            revisions: Vec::new(),
            made: None,
            failing: None,
        }
    }

    pub async fn run(&mut self, id: &Id, context: &Context) {
        loop {
            // Boxed, so that a resource that waits takes little memory.
            let retry = self.plan(id, context).boxed().await;
            let mut others: Vec<_> =
                self.revisions.iter_mut().map(|revision| revision.changed().map(drop).boxed()).collect();
            others.extend(retry.map(|pause| sleep(pause).boxed()));
            others.shrink_to_fit();
            tokio::select! {
                changed = self.desired.changed() => if changed.is_err() { return },
                () = any(others) => {}
            }
        }
    }

    /// Returns when to try again, if that is needed.
    async fn plan(&mut self, id: &Id, context: &Context) -> Option<Duration> {
        let desired = self.desired.take().or(self.current.take())?;
        let Revision { generation, request } = desired.revision.clone();
        let spec = &desired.spec;
        let sources = spec.as_ref().map(Source::all_of).unwrap_or_default();
        // The new entries are taken before the old are dropped, so that what both have is not fetched again.
        self.entries = sources.into_iter().map(|source| context.sources.entry(&id.namespace, source)).collect();
        self.revisions = self.entries.iter().map(|entry| entry.subscribe()).collect();

        let mut retry = None;
        let work = match (spec, read(context, &self.entries).await) {
            (Err(error), _) => Some(Work::blocked(Reason::InvalidSpec, error)),
            (Ok(spec), Ok(Read { sources, versions, binding })) => {
                self.failing = None;
                let same = self.made.take().filter(|(known, data, _)| *known == generation && *data == sources);
                let work = same.map_or_else(|| prepare(id, context, spec, &sources, &versions), |(_, _, work)| work);
                let order = Order::new(generation, spec, &sources, work.target(), binding.as_ref());
                self.orders.send(Some(Arc::new(order)));
                self.made = Some((generation, sources, work.clone()));
                Some(work)
            }
            (Ok(spec), Err(error)) => {
                context.pingers.metrics.request_failed(Controller::Monitor);
                let (since, failures) = self.failing.get_or_insert((Instant::now(), 0));
                *failures += 1;
                retry = Some(error.pause(backoff(*failures, Duration::from_secs(5))));
                let message = format!("its Secrets and ConfigMaps cannot be read: {error}");
                match spec.common().enabled {
                    true => (since.elapsed() > FETCH_PATIENCE).then(|| Work::blocked(Reason::LocalFault, message)),
                    false => Some(Work::disabled(None)),
                }
            }
        };
        if let Some(work) = work {
            let plan = Plan { generation, request, work };
            self.plans.send_if_modified(|old| {
                let changed = old.as_ref().is_none_or(|old| !old.is_same(&plan));
                *old = Some(plan);
                changed
            });
        }
        if !self.entries.is_empty() {
            self.current = Some(desired);
        }
        retry
    }
}

/// Never ends if there are none.
async fn any(futures: Vec<BoxFuture<'_, ()>>) {
    if futures.is_empty() {
        return pending().await;
    }
    select_all(futures).await;
}

/// The Secrets and ConfigMaps that a spec names, as far as they exist.
#[derive(Default)]
struct Read {
    sources: Sources,
    versions: Vec<Version>,
    /// One of them that is a binding, if any is.
    binding: Option<Source>,
}

async fn read(context: &Context, entries: &[Arc<Entry>]) -> Result<Read, Error> {
    let mut read = Read::default();
    for entry in entries {
        let _turn = context.requests.acquire().await;
        let Some(Fetched { data, version, is_binding }) = context.sources.read(entry).await? else { continue };
        read.sources.objects.insert(entry.source().clone(), data);
        read.versions.push(version);
        if is_binding {
            read.binding.get_or_insert_with(|| entry.source().clone());
        }
    }
    Ok(read)
}

fn prepare(id: &Id, context: &Context, spec: &Spec, sources: &Sources, versions: &[Version]) -> Work {
    let prepare = || Target::prepare(id, spec, sources, &context.pingers.network, Some(&id.namespace));
    let Ok(target) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(prepare)) else {
        return Work::blocked(Reason::LocalFault, "reading the spec crashed, which is a bug in towline");
    };
    match target {
        target if !spec.common().enabled => Work::disabled(target.ok()),
        Ok(target) => Work::ping(target, spec, versions),
        Err(error) if error.reason == Reason::MissingVariable => {
            Work::blocked(error.reason, format!("{error}{}", context.sources.hint()))
        }
        Err(error) => Work::blocked(error.reason, error),
    }
}
