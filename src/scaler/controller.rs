//! The scaler's loop, and the only place where it writes to a workload.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::StreamExt;
use tokio::{
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{
    Settings,
    confirm::Confirmation,
    conflict::ConflictBackoff,
    decide::{Action, Decision, Dependency, Facts, decide},
    events,
    feed::{self, Update},
    index::Index,
    patch::{self, Target},
    queue::{Fifo, Queue},
    resource::Stance,
    summaries::Summaries,
};
use crate::{
    api::Id,
    cluster::{Cluster, Error, Event, Events, ObjectRef, Version, Write, backoff},
    metrics::{Controller, Metrics, WorkloadRow, WorkloadSeries},
    workload::{
        Mark, Workload, WorkloadId,
        keda::{SCALED_OBJECTS, ScaledObject},
    },
};

const AT_ONCE: usize = 32;
/// A Down that is found at the start may be old. The monitor pings such a resource again within this time.
const SETTLING: Duration = Duration::from_secs(5);
/// How long a write's echo in the watch is waited for.
const ECHO: Duration = Duration::from_secs(5);
/// A problem is told once it has lasted this long, since Helm applies a Deployment before its Connection.
const TELL_AFTER: Duration = Duration::from_secs(2);

/// What is remembered of a workload that towline has to do with. Losing it loses nothing.
#[derive(Default)]
struct Progress {
    writing: bool,
    echo: Option<Echo>,
    failures: u32,
    not_before: Option<Instant>,
    contest: ConflictBackoff,
    /// Each lasting notice, and when it is to be told if it has not been.
    notices: Vec<(Event, Option<Instant>)>,
    series: Option<WorkloadSeries>,
}

/// The cache is behind a write while it shows the version `before` it, or one older than that `after` it.
struct Echo {
    /// The ScaledObject that was written, if it was not the workload.
    scaled_object: Option<String>,
    before: Version,
    after: Version,
    until: Instant,
}

struct Finished {
    id: WorkloadId,
    action: Action,
    /// It undid another writer's change.
    again: bool,
    notice: Option<Event>,
    /// No version means that the stop was not confirmed.
    result: Result<Option<Version>, Error>,
}

pub struct Scaler {
    cluster: Cluster,
    events: Events,
    metrics: Arc<Metrics>,
    settings: Settings,
    index: Index,
    whole: bool,
    /// Unset until the first whole list, and then the end of the time to settle.
    settled_at: Option<Instant>,
    /// The resources that stop their dependents, and whether they did so already at the start.
    stopping: HashMap<Id, (Confirmation, bool)>,
    progress: HashMap<WorkloadId, Progress>,
    queue: Queue<WorkloadId>,
    restores: Fifo<WorkloadId>,
    next_restore: Instant,
    writes: JoinSet<Finished>,
    summaries: Summaries,
}

/// Runs until it is dropped.
pub async fn run(cluster: Cluster, events: Events, metrics: Arc<Metrics>, settings: Settings) {
    let mut updates = feed::watch(&cluster).ready_chunks(256);
    let (index, stopping, progress, queue, restores, writes, summaries) = Default::default();
    let (whole, settled_at, next_restore) = (false, None, Instant::now());
    let mut scaler = Scaler {
        cluster,
        events,
        metrics,
        settings,
        index,
        whole,
        settled_at,
        stopping,
        progress,
        queue,
        restores,
        next_restore,
        writes,
        summaries,
    };
    loop {
        let wake = scaler.whole.then(|| scaler.work()).flatten();
        tokio::select! {
            Some(updates) = updates.next() => updates.into_iter().for_each(|update| scaler.take(update)),
            Some(Ok(finished)) = scaler.writes.join_next() => scaler.finish(finished),
            () = scaler.summaries.finish_one(&scaler.metrics) => {}
            () = sleep_until(wake.unwrap_or_else(Instant::now)), if wake.is_some() => {}
        }
    }
}

impl Scaler {
    fn take(&mut self, update: Update) {
        match &update {
            Update::Synced(whole) => {
                self.whole = *whole;
                self.settled_at = self.settled_at.or(whole.then(|| Instant::now() + SETTLING));
            }
            Update::Resource(id, resource) => {
                if resource.as_ref().is_none_or(|resource| resource.terms.stance != Stance::Stop) {
                    self.stopping.remove(id);
                } else if !self.stopping.contains_key(id) {
                    self.stopping.insert(id.clone(), (Confirmation::new(id.clone()), self.settled_at.is_none()));
                }
                self.summaries.touch(id.clone());
            }
            _ => {}
        }
        update.apply(&mut self.index).into_iter().for_each(|id| self.queue.push(id));
    }

    /// Starts what can be started, and says when to look again.
    fn work(&mut self) -> Option<Instant> {
        let now = Instant::now();
        while self.writes.len() < AT_ONCE {
            if let Some(id) = self.queue.pop(now) {
                self.look_at(id, now, false);
            } else if self.next_restore <= now
                && let Some(id) = self.restores.pop()
            {
                self.look_at(id, now, true);
            } else {
                // Only now is every workload linked, so only now can a summary be right.
                self.summaries.write_due(&self.index, &self.cluster);
                let restore = (!self.restores.is_empty()).then_some(self.next_restore);
                return [self.queue.next_time(), restore, self.summaries.next_time()].into_iter().flatten().min();
            }
        }
        None
    }

    fn look_at(&mut self, id: WorkloadId, now: Instant, may_restore: bool) {
        let alive = |index: &'_ Index| index.workload(&id).is_some_and(|workload| !workload.deleting);
        let workload = self.index.workload(&id).filter(|_| alive(&self.index));
        let (mut dependencies, mut lasting) = workload.map(|w| self.index.resolve(w)).unwrap_or_default();
        self.index.link(&id, &dependencies).into_iter().for_each(|resource| self.summaries.touch(resource));
        self.doubt_old_verdicts(&id, &mut dependencies, now);

        // A workload that is gone is decided about as an empty one, which unpauses its ScaledObject.
        let (exists, gone) = (alive(&self.index), Workload::gone(&id));
        let workload = self.index.workload(&id).filter(|_| exists).unwrap_or(&gone);
        let scaled_objects: Vec<_> = self.index.scaled_objects_of(&id).collect();
        let (manage, is_self) = (self.settings.manage, self.settings.is_self(workload));
        let facts = Facts { workload, dependencies: &dependencies, scaled_objects: &scaled_objects, manage, is_self };
        let mut decision = decide(&facts);
        lasting.append(&mut decision.events);

        let mut progress = self.progress.remove(&id).unwrap_or_default();
        let involved = !dependencies.is_empty() || workload.mark() != Mark::None;
        progress.series = progress.series.filter(|_| involved);
        if involved {
            let new = || self.metrics.workload(id.kind.as_str(), &id.namespace, &id.name);
            progress.series.get_or_insert_with(new).set(row(workload, &dependencies, &decision));
        }
        if decision.holders.is_empty() {
            progress.contest = ConflictBackoff::default();
        }

        let mut wake = progress.blocked_until(workload, &scaled_objects, now);
        if let Some(action) = decision.action.clone().filter(|_| wake.is_none() && !progress.writing) {
            let again = match action {
                Action::Stop { .. } => workload.mark() != Mark::None,
                Action::Pause(at) => scaled_objects[at].saved.is_some(),
                _ => false,
            };
            let paced = matches!(action, Action::Restore { .. } | Action::Unpause(_)) && workload.is_stopped();
            if again && let Some(writer) = &workload.ownership.count_writer {
                progress.contest.writer = Some(writer.clone());
            }
            if let Some(until) = again.then(|| progress.contest.wait(now)).flatten() {
                lasting.push(events::contested(progress.contest.writer.as_deref()));
                wake = Some(until);
            } else if let Some(until) = progress.contest.listens_until(now).filter(|_| action == Action::Disown) {
                wake = Some(until);
            } else if paced && !may_restore && progress.failures == 0 {
                self.restores.push(id.clone());
            } else if let Some((target, write)) = patch::of(&facts, &decision) {
                if paced {
                    self.next_restore = now + self.settings.restore_gap;
                }
                let (object_ref, scaled_object) = match &target {
                    Target::Workload => (id.object_ref(), None),
                    Target::ScaledObject(name) => (
                        ObjectRef { resource: &SCALED_OBJECTS, namespace: &id.namespace, name },
                        scaled_objects.iter().find(|object| object.name == *name),
                    ),
                };
                let before = scaled_object.map_or(&workload.version, |object| &object.version).clone();
                let scaled_object = scaled_object.map(|object| object.name.clone());
                progress.echo = Some(Echo { scaled_object, after: before.clone(), before, until: now });
                progress.writing = true;
                let holders = decision.holders.iter().filter_map(|holder| self.stopping.get(holder));
                let stops = matches!(action, Action::Stop { .. });
                let confirmations = stops.then(|| holders.map(|(confirmation, _)| confirmation.clone()).collect());
                let sent = send(self.cluster.clone(), object_ref, write, confirmations);
                let (id, notice) = (id.clone(), events::of_write(&facts, &decision));
                self.writes.spawn(async move { Finished { id, action, again, notice, result: sent.await } });
            }
        }

        for notice in progress.due_notices(lasting, now) {
            self.events.publish(id.object_ref(), &workload.uid, "Scale", notice);
        }
        let times = progress.notices.iter().filter_map(|(_, at)| *at).chain(wake);
        times.for_each(|at| self.queue.push_at(at, id.clone()));
        if involved || decision.action.is_some() || progress.writing || wake.is_some() || !progress.notices.is_empty() {
            self.progress.insert(id, progress);
        }
    }

    fn doubt_old_verdicts(&mut self, id: &WorkloadId, dependencies: &mut [Dependency], now: Instant) {
        let Some(settled_at) = self.settled_at.filter(|at| *at > now) else { return };
        for dependency in dependencies {
            if self.stopping.get(&dependency.id).is_some_and(|(_, from_the_start)| *from_the_start) {
                dependency.stance = Stance::Keep;
                self.queue.push_at(settled_at, id.clone());
            }
        }
    }

    fn finish(&mut self, Finished { id, action, again, notice, result }: Finished) {
        let (now, progress) = (Instant::now(), self.progress.entry(id.clone()).or_default());
        let tell = |notice| {
            let uid = self.index.workload(&id).map_or("", |workload| &workload.uid);
            self.events.publish(id.object_ref(), uid, "Scale", notice);
        };
        let count = |succeeded| match action {
            Action::Stop { .. } => self.metrics.scaled("stop", succeeded),
            Action::Restore { .. } => self.metrics.scaled("restore", succeeded),
            _ => {}
        };
        // The guard of a write that gives up ownership is a test, which fails as invalid.
        let disowns = matches!(action, Action::Disown | Action::DisownScaledObject(_));
        let echo = progress.echo.take().map(|echo| Echo { until: now + ECHO, ..echo });
        progress.writing = false;
        match result {
            Ok(Some(after)) => {
                (progress.echo, progress.failures) = (echo.map(|echo| Echo { after, ..echo }), 0);
                if again {
                    progress.contest.stopped_again(now);
                }
                count(true);
                notice.into_iter().for_each(tell);
            }
            Ok(None) => progress.not_before = Some(now + Duration::from_secs(1)),
            Err(error) if error.is_outdated() || (disowns && error.code == Some(422)) => progress.echo = echo,
            Err(error) => {
                count(false);
                self.metrics.request_failed(Controller::Scaler);
                if progress.failures == 0 {
                    tell(Event::warning("ScaleFailed", format!("A write failed, and is being retried: {error}")));
                }
                progress.failures += 1;
                progress.not_before = Some(now + backoff(progress.failures, Duration::from_secs(15)));
            }
        }
        self.queue.push(id);
    }
}

/// Makes the write. A stop is made only if one of its `confirmations` holds.
fn send(
    cluster: Cluster,
    object_ref: ObjectRef<'_>,
    write: Write,
    confirmations: Option<Vec<Confirmation>>,
) -> impl Future<Output = Result<Option<Version>, Error>> + use<> {
    let (resource, namespace, name) =
        (object_ref.resource.clone(), object_ref.namespace.to_owned(), object_ref.name.to_owned());
    async move {
        let mut confirmed = confirmations.is_none();
        for confirmation in confirmations.iter().flatten() {
            confirmed = confirmed || confirmation.still_stops(&cluster).await?;
        }
        if !confirmed {
            return Ok(None);
        }
        cluster.write(ObjectRef { resource: &resource, namespace: &namespace, name: &name }, write).await.map(Some)
    }
}

fn row(workload: &Workload, dependencies: &[Dependency], decision: &Decision) -> WorkloadRow {
    let stopped = workload.is_stopped();
    let holds = |id: &Id| stopped && decision.holders.contains(id);
    let saved = stopped.then(|| if let Mark::Saved(count) = workload.mark() { count } else { 0 });
    WorkloadRow { saved, dependencies: dependencies.iter().map(|d| (d.id.clone(), holds(&d.id))).collect() }
}

impl Progress {
    /// Until when nothing may be written: the last write has not come back yet, or it failed.
    fn blocked_until(&mut self, workload: &Workload, scaled: &[&ScaledObject], now: Instant) -> Option<Instant> {
        let behind = |echo: &&Echo| {
            let seen = match &echo.scaled_object {
                Some(name) => scaled.iter().find(|object| object.name == *name).map(|object| &object.version),
                None => Some(&workload.version).filter(|_| !workload.uid.is_empty()),
            };
            seen.is_some_and(|seen| *seen == echo.before || seen.is_before(&echo.after))
        };
        let echo = self.echo.as_ref().filter(behind).map(|echo| echo.until);
        echo.max(self.not_before).filter(|until| *until > now)
    }

    fn due_notices(&mut self, lasting: Vec<Event>, now: Instant) -> Vec<Event> {
        self.notices.retain(|(known, _)| lasting.contains(known));
        for notice in lasting {
            if self.notices.iter().all(|(known, _)| *known != notice) {
                self.notices.push((notice, Some(now + TELL_AFTER)));
            }
        }
        let due =
            self.notices.iter_mut().filter_map(|(notice, at)| at.take_if(|at| *at <= now).map(|_| notice.clone()));
        due.collect()
    }
}
