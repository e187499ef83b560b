//! A watch over the operator's namespaces that says when its cache is synced.

use std::{
    collections::{HashMap, VecDeque},
    fmt::Debug,
    hash::{BuildHasher, RandomState},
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

use super::{Cluster, Error, backoff};

/// A page of whole objects is in memory at once.
const PAGE: u32 = 200;
/// How long a connection that died silently can go unnoticed, in seconds.
const LONGEST_WATCH: u32 = 120;
const LONGEST_RETRY: Duration = Duration::from_secs(4);
/// How often an optional kind that is not installed is looked for.
const LOOK_AGAIN: Duration = Duration::from_secs(15);

pub enum Change<T> {
    Applied(T),
    Deleted {
        namespace: String,
        name: String,
    },
    /// Whether all that exists has been told, and nothing has been missed since. A watch starts as not synced.
    Synced(bool),
}

impl<T> Change<T> {
    pub fn map<U>(self, convert: impl FnOnce(T) -> U) -> Change<U> {
        match self {
            Change::Applied(object) => Change::Applied(convert(object)),
            Change::Deleted { namespace, name } => Change::Deleted { namespace, name },
            Change::Synced(synced) => Change::Synced(synced),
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
            Change::Synced(_) => None,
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
        api: impl Fn(Option<&str>) -> Api<K>,
    ) -> BoxStream<'static, Change<K>> {
        let mut apis: Vec<_> = self.namespaces.iter().map(|namespace| api(Some(namespace))).collect();
        if apis.is_empty() {
            apis.push(api(None));
        }
        let mut partial = apis.len();
        let streams = apis.into_iter().enumerate().map(|(i, api)| {
            // One namespace says it for all.
            let without_it = watch.without_it.filter(|_| i == 0);
            let lister = Lister::new(api, plural.clone(), Watch { without_it, ..watch.clone() });
            stream::unfold(lister, async |mut lister| Some((lister.next().await, lister))).boxed()
        });
        let streams = stream::select_all(streams);
        let readiness = self.readiness.clone();
        let wait = move || readiness.wait_for(format!("the list of {plural}"));
        let mut waiting = Some(wait());
        let told = streams.filter_map(move |change| {
            let Change::Synced(synced) = change else { return std::future::ready(Some(change)) };
            partial = if synced { partial - 1 } else { partial + 1 };
            let changed = (partial == 0) == waiting.is_some();
            if changed {
                waiting = (partial > 0).then(&wait);
            }
            std::future::ready(changed.then_some(Change::Synced(partial == 0)))
        });
        told.boxed()
    }
}

/// Watches one namespace, or all. After any error it lists again, and tells only what differs.
struct Lister<K> {
    api: Api<K>,
    plural: String,
    watch: Watch,
    events: Option<BoxStream<'static, watcher::Result<Event<K>>>>,
    /// For each `namespace/name`, a hash of the version that was told, and whether the current list has shown it.
    known: HashMap<Box<str>, (u64, bool)>,
    hasher: RandomState,
    untold: VecDeque<Change<K>>,
    synced: bool,
    failures: u32,
    pause: Duration,
}

impl<K: Watched> Lister<K> {
    fn new(api: Api<K>, plural: String, watch: Watch) -> Lister<K> {
        let (known, hasher, untold, pause) = Default::default();
        Lister { api, plural, watch, events: None, known, hasher, untold, synced: false, failures: 0, pause }
    }

    async fn next(&mut self) -> Change<K> {
        loop {
            if let Some(change) = self.untold.pop_front() {
                return change;
            }
            let Some(events) = &mut self.events else {
                tokio::time::sleep(self.pause).await;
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

    fn take(&mut self, event: Event<K>) {
        let key = |object: &K| {
            let (namespace, name) = (&object.meta().namespace, &object.meta().name);
            format!("{}/{}", namespace.as_deref().unwrap_or_default(), name.as_deref().unwrap_or_default())
        };
        match event {
            Event::Init => self.known.values_mut().for_each(|(_, listed)| *listed = false),
            Event::InitApply(object) | Event::Apply(object) => {
                let version = self.hasher.hash_one((&object.meta().uid, &object.meta().resource_version));
                let before = self.known.insert(key(&object).into(), (version, true));
                if before.is_none_or(|(told, _)| told != version) {
                    self.untold.push_back(Change::Applied(object));
                }
            }
            Event::Delete(object) => {
                self.known.remove(&*key(&object));
                self.untold.push_back(deleted(&key(&object)));
            }
            Event::InitDone => {
                let gone = self.known.extract_if(|_, (_, listed)| !*listed);
                self.untold.extend(gone.map(|(key, _)| deleted(&key)));
                self.set_synced(true);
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
        // An API server that is starting refuses everyone for a moment, which must not make known objects vanish.
        let absent = error.is_not_found() || (error.code == Some(403) && self.known.is_empty());
        if listing && absent && self.watch.optional && (self.known.is_empty() || self.failures > 5) {
            tracing::debug!(%error, "there are no {} to watch", self.plural);
            if let Some(loss) = self.watch.without_it.take() {
                tracing::warn!("towline may not list {}, so {loss}", self.plural);
            }
            self.take(Event::Init);
            self.take(Event::InitDone);
            self.pause = LOOK_AGAIN;
            return;
        }
        let cure = if error.is_not_found() { "; is their CustomResourceDefinition installed?" } else { "" };
        if error.code != Some(410) {
            tracing::warn!(%error, "cannot watch {}{cure}", self.plural);
        }
        // A list that succeeds before a watch that is refused must not be repeated at full speed.
        self.failures = if self.synced && error.code != Some(403) { 0 } else { self.failures + 1 };
        self.pause = backoff(self.failures, LONGEST_RETRY);
        self.set_synced(false);
    }

    fn set_synced(&mut self, synced: bool) {
        if std::mem::replace(&mut self.synced, synced) != synced {
            self.untold.push_back(Change::Synced(synced));
        }
    }
}

fn deleted<K>(key: &str) -> Change<K> {
    let (namespace, name) = key.split_once('/').unwrap_or_default();
    Change::Deleted { namespace: namespace.to_owned(), name: name.to_owned() }
}
