//! Turns a resource's spec and its Secrets into its pinger's plan and its desired binding, again whenever either changes
//! and whenever a pause begins or ends.

use std::{future::pending, sync::Arc, time::Duration};

use futures::{
    FutureExt,
    future::{BoxFuture, select_all},
};
use jiff::Timestamp;
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use super::{
    desired::{Desired, Revision},
    plan::{Objects, Plan, Work},
};
use crate::{
    api::{FieldError, Id, Pause, Reason, Spec, Timetable},
    binding::DesiredBinding,
    clock,
    cluster::{Error, backoff, sources::Entry},
    endpoint::{Source, Sources},
    latest,
    metrics::Controller,
    monitor::{context::Context, dry_run_ping::DryRunTask},
    ping::Target,
};

/// For this long a Secret that cannot be fetched changes nothing. After it, the old password may be a wrong one.
const FETCH_TIMEOUT: Duration = Duration::from_secs(10);
/// The wall clock can be set, and a timer does not follow it. So a pause that is to come is looked at this often.
const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// The last work that was prepared, and all that it was made from.
struct Made {
    generation: i64,
    objects: Objects,
    pause: Result<Option<Pause>, FieldError>,
    work: Work,
}

impl Made {
    /// The same work, unless something has changed that its ping uses. New work would cut short a ping in flight.
    fn with_objects(self, spec: &Spec, objects: &Objects, prepare: impl FnOnce() -> Work) -> Work {
        let is_same = |source: Source| match (self.objects.get(&source), objects.get(&source)) {
            (Some(old), Some(new)) => (&old.uid, &old.data) == (&new.uid, &new.data),
            (old, new) => old.is_none() && new.is_none(),
        };
        if Source::all_of(spec).into_iter().all(is_same) {
            return self.work;
        }
        let work = prepare();
        let has_same_files = Source::of_files(spec).all(is_same);
        match (&self.work, &work) {
            (Work::Ping(old), Work::Ping(new))
                if has_same_files
                    && old.target.variables_used == new.target.variables_used
                    && old.secret_values == new.secret_values =>
            {
                self.work
            }
            _ => work,
        }
    }
}

pub struct Planner {
    desired: latest::Receiver<Option<Box<Desired>>>,
    plans: latest::Sender<Option<Plan>>,
    desired_bindings: latest::Sender<Option<Arc<DesiredBinding>>>,
    /// The last that was desired, if it may have to be planned again: it names a Secret or ConfigMap, or has a timetable.
    current: Option<Box<Desired>>,
    entries: Vec<Arc<Entry>>,
    revisions: Vec<watch::Receiver<u64>>,
    made: Option<Box<Made>>,
    /// Since when its sources cannot be fetched, and how often that has failed.
    failing: Option<(Instant, u32)>,
    dry_run: Option<DryRunTask>,
}

impl Planner {
    pub fn new(
        desired: latest::Receiver<Option<Box<Desired>>>,
        plans: latest::Sender<Option<Plan>>,
        desired_bindings: latest::Sender<Option<Arc<DesiredBinding>>>,
    ) -> Planner {
        Planner {
            desired,
            plans,
            desired_bindings,
            current: None,
            entries: Vec::new(),
            revisions: Vec::new(),
            made: None,
            failing: None,
            dry_run: None,
        }
    }

    pub async fn run(&mut self, id: &Id, context: &Arc<Context>) {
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

    /// Returns when to plan again, if that is needed.
    async fn plan(&mut self, id: &Id, context: &Arc<Context>) -> Option<Duration> {
        let mut desired = self.desired.take().or(self.current.take())?;
        let Revision { generation, request, disable, reset, .. } = desired.revision.clone();
        let spec = &desired.spec;
        let sources = spec.as_ref().map(Source::all_of).unwrap_or_default();
        // The new entries are taken before the old are dropped, so that what both have is not fetched again.
        self.entries = sources.into_iter().map(|source| context.sources.entry(&id.namespace, source)).collect();
        self.revisions = self.entries.iter().map(|entry| entry.subscribe()).collect();
        let read = read(context, &id.namespace, &self.entries).await;

        if let Some(request) = desired.due_dry_run.take() {
            let work = match (spec, &read) {
                (Err(error), _) => Work::blocked(Reason::InvalidSpec, error),
                (Ok(spec), Ok(objects)) => prepare(id, context, spec, Ok(None), objects),
                (Ok(_), Err(error)) => unreadable(error),
            };
            let subject = match work {
                Work::Ping(job) => Ok(job.target.clone()),
                Work::Rest { reason, message, .. } => Err((reason, message)),
            };
            self.dry_run = Some(DryRunTask::spawn(context.clone(), id.clone(), request.into(), subject));
        }

        let now = Timestamp::now();
        let timetable = match spec {
            Ok(spec) => Timetable::at(now, spec.common(), disable.as_deref()),
            Err(_) => Ok(Timetable::default()),
        };
        let next_change = timetable.as_ref().ok().and_then(|timetable| timetable.next_change);
        let pause = timetable.map(|timetable| timetable.pause);

        let mut retry = None;
        let work = match (spec, read) {
            (Err(error), _) => Some(Work::blocked(Reason::InvalidSpec, error)),
            (Ok(spec), Ok(objects)) => {
                self.failing = None;
                let prepare = || prepare(id, context, spec, pause.clone(), &objects);
                let work = match self.made.take() {
                    Some(made) if (made.generation, &made.pause) == (generation, &pause) => {
                        made.with_objects(spec, &objects, prepare)
                    }
                    _ => prepare(),
                };
                let binding = objects.iter().find(|(_, object)| object.is_binding).map(|(source, _)| source);
                let desired_binding =
                    DesiredBinding::new(generation, spec, &data_of(&objects), work.target(), binding, reset);
                self.desired_bindings.send(Some(Arc::new(desired_binding)));
                self.made = Some(Box::new(Made { generation, objects, pause, work: work.clone() }));
                Some(work)
            }
            (Ok(_), Err(error)) => {
                context.pingers.metrics.request_failed(Controller::Monitor);
                let (since, failures) = self.failing.get_or_insert((Instant::now(), 0));
                *failures += 1;
                retry = Some(error.pause(backoff(*failures, Duration::from_secs(5))));
                match pause {
                    Ok(Some(pause)) => Some(Work::disabled(pause, None)),
                    _ => (since.elapsed() > FETCH_TIMEOUT).then(|| unreadable(&error)),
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
        if !self.entries.is_empty() || next_change.is_some() {
            self.current = Some(desired);
        }
        let until_change = next_change.map(|time| clock::between(now, time).min(LONGEST_WAIT));
        retry.into_iter().chain(until_change).min()
    }
}

fn unreadable(error: &Error) -> Work {
    Work::blocked(Reason::LocalFault, format!("its Secrets and ConfigMaps cannot be read: {error}"))
}

/// Never ends if there are none.
async fn any(futures: Vec<BoxFuture<'_, ()>>) {
    if futures.is_empty() {
        return pending().await;
    }
    select_all(futures).await;
}

async fn read(context: &Context, namespace: &str, entries: &[Arc<Entry>]) -> Result<Objects, Error> {
    let mut objects = Objects::new();
    for entry in entries {
        let _turn = context.requests.take(namespace).await;
        objects.extend(context.sources.read(entry).await?.map(|object| (entry.source().clone(), object)));
    }
    Ok(objects)
}

fn data_of(objects: &Objects) -> Sources {
    let objects = objects.iter().map(|(source, object)| (source.clone(), object.data.clone())).collect();
    Sources { objects, environment: None }
}

fn prepare(
    id: &Id,
    context: &Context,
    spec: &Spec,
    pause: Result<Option<Pause>, FieldError>,
    objects: &Objects,
) -> Work {
    let prepare = || Target::prepare(id, spec, &data_of(objects), &context.pingers.network, Some(&id.namespace));
    let Ok(target) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(prepare)) else {
        return Work::blocked(Reason::LocalFault, "reading the spec crashed, which is a bug in towline");
    };
    match pause {
        Ok(None) => {}
        Ok(Some(pause)) => return Work::disabled(pause, target.ok()),
        Err(error) => return Work::blocked(Reason::InvalidSpec, error),
    }
    match target {
        Ok(target) => Work::ping(target, spec, objects),
        Err(error) if error.reason == Reason::MissingVariable => {
            Work::blocked(error.reason, format!("{error}{}", context.sources.hint()))
        }
        Err(error) => Work::blocked(error.reason, error),
    }
}
