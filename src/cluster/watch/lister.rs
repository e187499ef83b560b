//! Keeps the watch of one namespace, or of all, going, and says whether it works.

use std::{sync::Arc, time::Duration};

use futures::StreamExt;
use kube::runtime::watcher::Event;
use tokio::{
    sync::Notify,
    time::{Instant, sleep, sleep_until, timeout_at},
};

use super::{
    change::{Change, WatchStatus},
    differ::Differ,
    pace::{Pace, Retry, caught_up_at},
    steps::{Step, Steps, Watched},
};
use crate::cluster::{Error, Lenient};

/// How often an optional kind that is not installed is looked for.
const REQUEUE_AFTER: Duration = Duration::from_secs(15);
/// An API server that is starting may not know a kind yet. After this many failures in a row, it really is gone.
const MOST_MISSES: u32 = 5;

#[derive(Clone, Default)]
pub struct Watch {
    pub label_selector: Option<String>,
    /// If true, a kind that is not installed, or may not be listed, counts as having no objects.
    pub optional: bool,
    /// What is lost if an optional kind may not be listed. It is logged once.
    pub without_it: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Connection {
    Closed,
    /// It has been accepted, and has yet to show that it works.
    Opened {
        at: Instant,
        last_event: Instant,
    },
    Working,
}

enum Pause {
    Until(Instant),
    /// An optional kind is taken to have no objects.
    WhileAbsent,
}

pub struct Lister<K> {
    plural: String,
    namespace: Option<String>,
    watch: Watch,
    /// Makes a watcher, which begins with a list.
    start: Box<dyn Fn() -> Steps<K> + Send>,
    steps: Option<Steps<K>>,
    connection: Connection,
    differ: Differ<K>,
    /// Nothing until its first list or watch has been answered.
    status: Option<WatchStatus>,
    was_listed: bool,
    pace: Pace,
    pause: Option<Pause>,
    /// How many lists in a row were told that there is no such kind.
    misses: u32,
    recovered: Arc<Notify>,
}

impl<K: Watched> Lister<K> {
    pub fn new(
        plural: String,
        namespace: Option<String>,
        watch: Watch,
        start: impl Fn() -> Steps<K> + Send + 'static,
        recovered: Arc<Notify>,
    ) -> Lister<K> {
        Lister {
            differ: Differ::new(plural.clone()),
            plural,
            namespace,
            watch,
            start: Box::new(start),
            steps: None,
            connection: Connection::Closed,
            status: None,
            was_listed: false,
            pace: Pace::default(),
            pause: None,
            misses: 0,
            recovered,
        }
    }

    pub async fn next(&mut self) -> Change<K> {
        loop {
            if let Some(change) = self.differ.untold.pop_front() {
                return change;
            }
            match self.pause.take() {
                None => {}
                Some(Pause::Until(end)) => sleep_until(end).await,
                // What kept an optional kind from being listed may be what kept that other one.
                Some(Pause::WhileAbsent) => tokio::select! {
                    () = sleep(REQUEUE_AFTER) => {}
                    () = self.recovered.notified() => {}
                },
            }
            let step = self.steps.get_or_insert_with(&self.start).next();
            let step = match self.connection {
                // A step that is ready wins over a time that has passed.
                Connection::Opened { at, last_event } => timeout_at(caught_up_at(at, last_event), step).await,
                Connection::Closed | Connection::Working => Ok(step.await),
            };
            match step {
                Ok(Some(step)) => self.take(step, Instant::now()),
                Ok(None) => self.steps = None,
                Err(_) => self.has_worked(),
            }
        }
    }

    fn take(&mut self, step: Step<K>, now: Instant) {
        match step {
            Step::Event(Event::Init) => self.differ.begin_list(),
            Step::Event(Event::InitApply(object)) => self.differ.apply(object),
            Step::Event(Event::InitDone) => {
                self.pace.listed(now);
                self.end_list();
            }
            Step::Event(Event::Apply(object)) => self.take_event(object, true, now),
            Step::Event(Event::Delete(object)) => self.take_event(object, false, now),
            Step::Opened => self.opened(now),
            Step::Ended => self.ended(now),
            Step::ListFailed(error) => self.list_failed(&error, now),
            Step::WatchFailed(error) => self.watch_failed(&error, now),
            Step::VersionLost(error) => self.version_lost(&error, now),
        }
    }

    fn end_list(&mut self) {
        self.differ.end_list();
        self.misses = 0;
        if self.status.is_some() && !self.was_listed {
            self.recovered.notify_waiters();
        }
        self.was_listed = true;
    }

    fn take_event(&mut self, object: Lenient<K>, exists: bool, now: Instant) {
        match &mut self.connection {
            Connection::Opened { last_event, .. } => *last_event = now,
            // The stream has gone on after an error in it.
            Connection::Closed => self.connection = Connection::Opened { at: now, last_event: now },
            Connection::Working => {}
        }
        if self.status != Some(WatchStatus::Working) {
            self.differ.replay(object, exists);
        } else if exists {
            self.differ.apply(object);
        } else {
            self.differ.delete(&object);
        }
    }

    fn opened(&mut self, now: Instant) {
        // The watcher has given up on one that fell silent, and nothing says what has become of the API server since.
        if self.connection != Connection::Closed {
            return self.version_lost(&Error::local("the API server has fallen silent"), now);
        }
        self.connection = Connection::Opened { at: now, last_event: now };
        // After the first list there is nothing to replay, and no failure to doubt it for.
        if self.status.is_none() {
            self.set_status(WatchStatus::Working);
        }
    }

    fn has_worked(&mut self) {
        self.connection = Connection::Working;
        self.pace.worked();
        self.differ.end_replay();
        self.set_status(WatchStatus::Working);
    }

    fn ended(&mut self, now: Instant) {
        match self.connection {
            Connection::Opened { .. } => self.watch_failed(&Error::local("the watch ended as soon as it began"), now),
            // Every watch ends in time, and the next follows at once. One that has sent an error has been counted.
            Connection::Working | Connection::Closed => self.connection = Connection::Closed,
        }
    }

    fn watch_failed(&mut self, error: &Error, now: Instant) {
        let retry = self.pace.watch_again(error, now);
        self.fail(error, retry);
    }

    fn version_lost(&mut self, error: &Error, now: Instant) {
        let retry = self.pace.list_again(error, now);
        self.fail(error, retry);
    }

    fn list_failed(&mut self, error: &Error, now: Instant) {
        self.misses = if error.is_not_found() { self.misses.saturating_add(1) } else { 0 };
        // An API server that is starting refuses everyone for a moment, which must not make known objects vanish.
        let seems_absent = matches!(error.code, Some(403 | 404)) && self.differ.knows_none();
        if self.watch.optional && (seems_absent || self.misses > MOST_MISSES) {
            self.take_for_absent(error);
        } else {
            self.version_lost(error, now);
        }
    }

    fn take_for_absent(&mut self, error: &Error) {
        tracing::debug!(%error, "there are no {} to watch", self.plural);
        if let Some(loss) = self.watch.without_it.take() {
            tracing::warn!("towline may not list {}, so {loss}", self.plural);
        }
        self.differ.begin_list();
        self.end_list();
        self.set_status(WatchStatus::Working);
        self.steps = None;
        self.pace = Pace::default();
        self.pause = Some(Pause::WhileAbsent);
    }

    fn fail(&mut self, error: &Error, retry: Retry) {
        let cure = if error.is_not_found() { "; is their CustomResourceDefinition installed?" } else { "" };
        if error.code != Some(410) {
            tracing::warn!(%error, "cannot watch {}{cure}", self.plural);
        }
        self.connection = Connection::Closed;
        let (Retry::Resume(at) | Retry::List(at)) = retry;
        self.pause = Some(Pause::Until(at));
        if let Retry::List(_) = retry {
            self.steps = None;
        }
        if self.misses > MOST_MISSES {
            self.differ.begin_list();
            self.differ.end_list();
            self.was_listed = true;
            self.set_status(WatchStatus::NotInstalled);
        } else {
            self.set_status(WatchStatus::Failing { was_listed: self.was_listed });
        }
    }

    fn set_status(&mut self, status: WatchStatus) {
        if self.status.replace(status) != Some(status) {
            self.differ.untold.push_back(Change::WatchStatus(self.namespace.clone(), status));
        }
    }
}
