//! Turns a resource's spec and its Secrets into its pinger's plan and its binder's order, again whenever either changes.

use std::{sync::Arc, time::Duration};

use futures::{FutureExt, future::select_all};
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{
    Context,
    desired::Desired,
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
    metrics::Controller,
    ping::Target,
};

/// For this long a Secret that cannot be fetched changes nothing. After it, the old password may be a wrong one.
const FETCH_PATIENCE: Duration = Duration::from_secs(10);

pub async fn run(
    id: &Id,
    context: &Context,
    mut desired: watch::Receiver<Desired>,
    plans: watch::Sender<Option<Plan>>,
    orders: watch::Sender<Option<Arc<Order>>>,
) {
    let mut entries: Vec<Arc<Entry>> = Vec::new();
    // The generation and the data that the current work was made from.
    let mut made: Option<(i64, Sources, Work)> = None;
    let mut failing: Option<(Instant, u32)> = None;
    loop {
        let Desired { generation, request, spec } = desired.borrow_and_update().clone();
        let sources = spec.as_ref().map(|spec| Source::all_of(spec)).unwrap_or_default();
        // The new entries are taken before the old are dropped, so that what both have is not fetched again.
        let taken = sources.into_iter().map(|source| context.sources.entry(&id.namespace, source)).collect();
        drop(std::mem::replace(&mut entries, taken));
        let mut revisions: Vec<_> = entries.iter().map(|entry| entry.subscribe()).collect();

        let mut retry = None;
        let work = match (&spec, read(context, &entries).boxed().await) {
            (Err(error), _) => Some(Work::blocked(Reason::InvalidSpec, error)),
            (Ok(spec), Ok(Read { sources, versions, binding })) => {
                failing = None;
                let same = made.take().filter(|(known, data, _)| *known == generation && *data == sources);
                let work = same.map_or_else(|| prepare(id, context, spec, &sources, &versions), |(_, _, work)| work);
                let order = Order::new(generation, spec, &sources, work.target(), binding.as_ref());
                orders.send_replace(Some(Arc::new(order)));
                Some(made.insert((generation, sources, work)).2.clone())
            }
            (Ok(spec), Err(error)) => {
                context.pingers.metrics.request_failed(Controller::Monitor);
                let (since, failures) = failing.get_or_insert((Instant::now(), 0));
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
            plans.send_if_modified(|old| {
                let changed = old.as_ref().is_none_or(|old| !old.is_same(&plan));
                *old = Some(plan);
                changed
            });
        }

        let any_revision = !revisions.is_empty();
        tokio::select! {
            changed = desired.changed() => if changed.is_err() { return },
            _ = async { select_all(revisions.iter_mut().map(|revision| revision.changed().boxed())).await.0 },
                if any_revision => {}
            () = async { sleep(retry.unwrap_or_default()).await }, if retry.is_some() => {}
        }
    }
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
