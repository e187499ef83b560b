//! A watch over the operator's namespaces that says when it has listed them, and where it fails.

use std::{
    collections::{HashMap, VecDeque},
    fmt::Debug,
    hash::{BuildHasher, RandomState},
    sync::Arc,
    time::Duration,
};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use k8s_openapi::NamespaceResourceScope;
use kube::{
    Api, Resource,
    api::ApiResource,
    core::DynamicResourceScope,
    runtime::watcher::{self, Event, watcher},
};
use serde::de::DeserializeOwned;
use tokio::sync::Notify;

use super::{Cluster, Error, Lenient, backoff, watch_health::WatchHealth};

/// A page of whole objects is in memory at once.
const PAGE: u32 = 200;
/// How long a connection that died silently can go unnoticed, in seconds.
const LONGEST_WATCH: u32 = 120;
const LONGEST_RETRY: Duration = Duration::from_secs(4);
/// How often an optional kind that is not installed is looked for.
const REQUEUE_AFTER: Duration = Duration::from_secs(15);
/// An API server that is starting may not know a kind yet. After this many failures in a row, it really is gone.
const MOST_MISSES: u32 = 5;

pub enum Change<T> {
    Applied(T),
    Deleted {
        namespace: String,
        name: String,
    },
    /// Each namespace has been listed, or has failed to be. It comes once.
    Listed,
    /// How the watch of one namespace is now, or of all if none is named.
    WatchStatus(Option<String>, WatchStatus),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WatchStatus {
    /// All that exists has been told, and nothing has been missed since.
    Working,
    Failing {
        was_listed: bool,
    },
    /// The kind has no CustomResourceDefinition, and so no objects.
    NotInstalled,
}

impl<T> Change<T> {
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Change<U> {
        match self {
            Change::Applied(object) => Change::Applied(convert(object)),
            Change::Deleted { namespace, name } => Change::Deleted { namespace, name },
            Change::Listed => Change::Listed,
            Change::WatchStatus(namespace, health) => Change::WatchStatus(namespace, health),
        }
    }
}

impl<K: Resource> Change<K> {
    /// The namespace and name of the object that changed, and the object unless it is gone.
    pub fn into_entry(self) -> Option<((String, String), Option<K>)> {
        match self {
            Change::Applied(object) => {
                let namespace = object.meta().namespace.clone().unwrap_or_default();
                let name = object.meta().name.clone().unwrap_or_default();
                Some(((namespace, name), Some(object)))
            }
            Change::Deleted { namespace, name } => Some(((namespace, name), None)),
            Change::Listed | Change::WatchStatus(..) => None,
        }
    }
}

#[derive(Clone, Default)]
pub struct Watch {
    pub label_selector: Option<String>,
    /// If true, a kind that is not installed, or may not be listed, counts as having no objects.
    pub optional: bool,
    /// What is lost if an optional kind may not be listed. It is logged once.
    pub without_it: Option<&'static str>,
}

pub trait Watched: Resource + Clone + DeserializeOwned + Debug + Send + 'static {}

impl<K: Resource + Clone + DeserializeOwned + Debug + Send + 'static> Watched for K {}

impl Cluster {
    pub fn watch<K>(&self, resource: &ApiResource, watch: &Watch) -> BoxStream<'static, Change<K>>
    where
        K: Watched + Resource<DynamicType = ApiResource, Scope = DynamicResourceScope>,
    {
        self.merge(resource.plural.clone(), watch, |namespace| match namespace {
            Some(namespace) => Api::namespaced_with(self.client.clone(), namespace, resource),
            None => Api::all_with(self.client.clone(), resource),
        })
    }

    pub fn watch_typed<K>(&self, watch: &Watch) -> BoxStream<'static, Change<K>>
    where
        K: Watched + Resource<DynamicType = (), Scope = NamespaceResourceScope>,
    {
        self.merge(K::plural(&()).into_owned(), watch, |namespace| match namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        })
    }

    fn merge<K: Watched>(
        &self,
        plural: String,
        watch: &Watch,
        api: impl Fn(Option<&str>) -> Api<Lenient<K>>,
    ) -> BoxStream<'static, Change<K>> {
        let mut namespaces: Vec<_> = self.namespaces.iter().cloned().map(Some).collect();
        if namespaces.is_empty() {
            namespaces.push(None);
        }
        let mut health = WatchHealth::new(self, plural.clone(), namespaces.len());
        let streams = namespaces.into_iter().enumerate().map(|(i, namespace)| {
            // One namespace says it for all.
            let without_it = watch.without_it.filter(|_| i == 0);
            let watch = Watch { without_it, ..watch.clone() };
            let lister =
                Lister::new(api(namespace.as_deref()), plural.clone(), namespace, watch, self.recovered.clone());
            stream::unfold(lister, async |mut lister| Some((lister.next().await, lister))).boxed()
        });
        let told = stream::select_all(streams).flat_map(move |change| {
            let is_last_list = match &change {
                Change::WatchStatus(namespace, now) => health.set(namespace, *now),
                _ => false,
            };
            stream::iter([Some(change), is_last_list.then_some(Change::Listed)].into_iter().flatten())
        });
        told.boxed()
    }
}

/// Watches one namespace, or all. After any error it lists again, and tells only what differs.
struct Lister<K> {
    api: Api<Lenient<K>>,
    plural: String,
    namespace: Option<String>,
    watch: Watch,
    events: Option<BoxStream<'static, watcher::Result<Event<Lenient<K>>>>>,
    /// For each `namespace/name`, a hash of the version that was told, and whether the current list has shown it.
    known: HashMap<Box<str>, (u64, bool)>,
    hasher: RandomState,
    untold: VecDeque<Change<K>>,
    /// Nothing until its first list has ended.
    health: Option<WatchStatus>,
    failures: u32,
    /// How many lists in a row were told that there is no such kind.
    misses: u32,
    pause: Duration,
    recovered: Arc<Notify>,
}

impl<K: Watched> Lister<K> {
    fn new(
        api: Api<Lenient<K>>,
        plural: String,
        namespace: Option<String>,
        watch: Watch,
        recovered: Arc<Notify>,
    ) -> Lister<K> {
        let (known, hasher, untold, pause) = Default::default();
        Lister {
            api,
            plural,
            namespace,
            watch,
            events: None,
            known,
            hasher,
            untold,
            health: None,
            failures: 0,
            misses: 0,
            pause,
            recovered,
        }
    }

    async fn next(&mut self) -> Change<K> {
        loop {
            if let Some(change) = self.untold.pop_front() {
                return change;
            }
            let Some(events) = &mut self.events else {
                // What kept an optional kind from being listed may be what kept that other one.
                let is_taken_for_absent = self.pause == REQUEUE_AFTER;
                tokio::select! {
                    () = tokio::time::sleep(self.pause) => {}
                    () = self.recovered.notified(), if is_taken_for_absent => {}
                }
                let mut config = watcher::Config::default().page_size(PAGE).timeout(LONGEST_WATCH);
                config.label_selector = self.watch.label_selector.clone();
                self.events = Some(watcher(self.api.clone(), config).boxed());
                continue;
            };
            match events.next().await {
                Some(Ok(event)) => self.take(event),
                Some(Err(error)) => self.fail(error),
                None => self.events = None,
            }
        }
    }

    fn take(&mut self, event: Event<Lenient<K>>) {
        let key = |object: &Lenient<K>| {
            let (namespace, name) = (&object.meta().namespace, &object.meta().name);
            format!("{}/{}", namespace.as_deref().unwrap_or_default(), name.as_deref().unwrap_or_default())
        };
        match event {
            Event::Init => self.known.values_mut().for_each(|(_, listed)| *listed = false),
            Event::InitApply(object) | Event::Apply(object) => {
                let version = self.hasher.hash_one((&object.meta().uid, &object.meta().resource_version));
                let before = self.known.insert(key(&object).into(), (version, true));
                if before.is_none_or(|(told, _)| told != version) {
                    let absent = deleted(&key(&object));
                    self.untold.push_back(object.or_warn(&self.plural).map_or(absent, Change::Applied));
                }
            }
            Event::Delete(object) => {
                self.known.remove(&*key(&object));
                self.untold.push_back(deleted(&key(&object)));
            }
            Event::InitDone => {
                self.misses = 0;
                self.forget_unlisted();
                self.set_health(WatchStatus::Working);
            }
        }
    }

    fn fail(&mut self, error: watcher::Error) {
        let (listing, error) = match error {
            watcher::Error::InitialListFailed(error) => (true, Error::from(error)),
            watcher::Error::WatchStartFailed(error) | watcher::Error::WatchFailed(error) => (false, error.into()),
            watcher::Error::WatchError(status) => (false, Error::from(*status)),
            _ => (false, Error::local("the API server sent an object with no resourceVersion")),
        };
        self.events = None;
        self.misses = if listing && error.is_not_found() { self.misses.saturating_add(1) } else { 0 };
        // An API server that is starting refuses everyone for a moment, which must not make known objects vanish.
        let absent = error.is_not_found() || (error.code == Some(403) && self.known.is_empty());
        if listing && absent && self.watch.optional && (self.known.is_empty() || self.failures > MOST_MISSES) {
            tracing::debug!(%error, "there are no {} to watch", self.plural);
            if let Some(loss) = self.watch.without_it.take() {
                tracing::warn!("towline may not list {}, so {loss}", self.plural);
            }
            self.take(Event::Init);
            self.take(Event::InitDone);
            self.pause = REQUEUE_AFTER;
            return;
        }
        let cure = if error.is_not_found() { "; is their CustomResourceDefinition installed?" } else { "" };
        if error.code != Some(410) {
            tracing::warn!(%error, "cannot watch {}{cure}", self.plural);
        }
        // A list that succeeds before a watch that is refused must not be repeated at full speed.
        self.failures =
            if self.health == Some(WatchStatus::Working) && error.code != Some(403) { 0 } else { self.failures + 1 };
        self.pause = error.pause(backoff(self.failures, LONGEST_RETRY));
        if self.misses > MOST_MISSES {
            self.take(Event::Init);
            self.forget_unlisted();
            self.set_health(WatchStatus::NotInstalled);
        } else {
            let was_listed = self.health.is_some_and(|health| health != WatchStatus::Failing { was_listed: false });
            self.set_health(WatchStatus::Failing { was_listed });
        }
    }

    fn forget_unlisted(&mut self) {
        let gone = self.known.extract_if(|_, (_, listed)| !*listed);
        self.untold.extend(gone.map(|(key, _)| deleted(&key)));
    }

    fn set_health(&mut self, health: WatchStatus) {
        let before = self.health.replace(health);
        if health == WatchStatus::Working && before == Some(WatchStatus::Failing { was_listed: false }) {
            self.recovered.notify_waiters();
        }
        if before != Some(health) {
            self.untold.push_back(Change::WatchStatus(self.namespace.clone(), health));
        }
    }
}

fn deleted<K>(key: &str) -> Change<K> {
    let (namespace, name) = key.split_once('/').unwrap_or_default();
    Change::Deleted { namespace: namespace.to_owned(), name: name.to_owned() }
}
