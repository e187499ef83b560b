//! The Secrets and ConfigMaps that resources read.
//!
//! Only their metadata is watched. The data of one is fetched when a resource names it, is shared by all that do, and is
//! dropped with the last of them.

use std::{
    collections::{BTreeMap, HashMap},
    sync::{Arc, Weak},
};

use aws_lc_rs::hmac;
use futures::{StreamExt, stream::BoxStream};
use k8s_openapi::{
    api::core::v1::{ConfigMap, Secret as SecretObject},
    apimachinery::pkg::apis::meta::v1::OwnerReference,
};
use kube::{
    Api,
    api::{ListParams, ObjectMeta, PartialObjectMeta},
};
use parking_lot::Mutex;
use tokio::sync::watch;

use super::{Change, Cluster, Error, Version, Watch, in_time};
use crate::{
    api::names::{BINDING, GROUP},
    endpoint::{Data, Secret, Source, SourceKind},
};

type Key = (String, Source);
/// Changes, each as a namespace and a name.
type Changes = BoxStream<'static, Change<(String, String)>>;

#[derive(Clone)]
pub struct Fetched {
    pub data: Data,
    pub uid: String,
    pub version: Version,
    pub is_binding: bool,
}

impl Fetched {
    /// What status may say of a key's value: a mark of this object, and one of the value.
    ///
    /// Both are keyed with the UID, so a reader of status cannot test a guess. They are short, so that even one who
    /// knows the UID can only rule guesses out, and can confirm none.
    pub fn fingerprint(&self, key: &str) -> Option<String> {
        let uid = hmac::Key::new(hmac::HMAC_SHA256, self.uid.as_bytes());
        let mark =
            |bytes: &[u8]| hmac::sign(&uid, bytes).as_ref().first_chunk().map_or(0, |two| u16::from_be_bytes(*two));
        let value = [key.as_bytes(), b"=", self.data.get(key)?.bytes()].concat();
        Some(format!("{:04x}-{:04x}", mark(b""), mark(&value)))
    }
}

/// Whether two fingerprints can be compared.
pub fn is_of_same_object(fingerprint: &str, other: &str) -> bool {
    fingerprint.split('-').next() == other.split('-').next()
}

impl From<SecretObject> for Fetched {
    fn from(secret: SecretObject) -> Fetched {
        Fetched {
            version: Version::of(&secret.metadata),
            is_binding: is_binding(&secret.metadata),
            uid: secret.metadata.uid.unwrap_or_default(),
            data: Arc::new(bytes(secret.data).collect()),
        }
    }
}

impl From<ConfigMap> for Fetched {
    fn from(map: ConfigMap) -> Fetched {
        let texts = map.data.into_iter().flatten().map(|(key, value)| (key, Secret::new(value)));
        Fetched {
            version: Version::of(&map.metadata),
            uid: map.metadata.uid.unwrap_or_default(),
            data: Arc::new(texts.chain(bytes(map.binary_data)).collect()),
            is_binding: false,
        }
    }
}

fn bytes(data: Option<BTreeMap<String, k8s_openapi::ByteString>>) -> impl Iterator<Item = (String, Secret)> {
    data.into_iter().flatten().map(|(key, value)| (key, Secret::new(value.0)))
}

/// For a command, whose user may have no permission but `get`. Nothing, if the object does not exist.
pub async fn get(client: &kube::Client, namespace: &str, source: &Source) -> Result<Option<Fetched>, Error> {
    let client = client.clone();
    Ok(match source.kind {
        SourceKind::Secret => {
            in_time(Api::<SecretObject>::namespaced(client, namespace).get_opt(&source.name)).await?.map(Fetched::from)
        }
        SourceKind::ConfigMap => {
            in_time(Api::<ConfigMap>::namespaced(client, namespace).get_opt(&source.name)).await?.map(Fetched::from)
        }
    })
}

/// For the operator: a list of one name, so that the API server applies the selector, and a Secret outside it is never received.
pub async fn fetch(
    client: &kube::Client,
    namespace: &str,
    source: &Source,
    secret_selector: Option<&str>,
) -> Result<Option<Fetched>, Error> {
    let mut params = ListParams::default().fields(&format!("metadata.name={}", source.name));
    let client = client.clone();
    Ok(match source.kind {
        SourceKind::Secret => {
            params.label_selector = secret_selector.map(str::to_owned);
            let found = in_time(Api::<SecretObject>::namespaced(client, namespace).list(&params)).await?;
            found.into_iter().next().map(Fetched::from)
        }
        SourceKind::ConfigMap => {
            let found = in_time(Api::<ConfigMap>::namespaced(client, namespace).list(&params)).await?;
            found.into_iter().next().map(Fetched::from)
        }
    })
}

/// The owner that controls an object.
pub fn controller(metadata: &ObjectMeta) -> Option<&OwnerReference> {
    metadata.owner_references.iter().flatten().find(|owner| owner.controller == Some(true))
}

/// Whether some resource keeps this Secret.
fn is_binding(metadata: &ObjectMeta) -> bool {
    controller(metadata).is_some_and(|owner| owner.api_version.split('/').next() == Some(GROUP))
}

pub struct SourceCache {
    cluster: Cluster,
    /// Secrets that do not match it are treated as missing.
    secret_selector: Option<String>,
    entries: Mutex<HashMap<Key, Weak<Entry>>>,
}

pub struct Entry {
    key: Key,
    /// Rises each time that the object may have changed.
    revision: watch::Sender<u64>,
    fetched: tokio::sync::Mutex<Option<(u64, Option<Fetched>)>>,
}

impl Entry {
    pub fn source(&self) -> &Source {
        &self.key.1
    }

    pub fn subscribe(&self) -> watch::Receiver<u64> {
        self.revision.subscribe()
    }
}

impl SourceCache {
    pub fn new(cluster: Cluster, secret_selector: Option<String>) -> SourceCache {
        SourceCache { cluster, secret_selector, entries: Mutex::default() }
    }

    /// The watches whose changes are to be passed to [`SourceCache::changed`].
    pub fn watches(&self, bindings: bool) -> Vec<(SourceKind, Changes)> {
        fn named<K>(change: Change<PartialObjectMeta<K>>) -> Change<(String, String)> {
            change
                .map(|object| (object.metadata.namespace.unwrap_or_default(), object.metadata.name.unwrap_or_default()))
        }
        let secrets = |label_selector| {
            let selected = Watch { label_selector, ..Watch::default() };
            (
                SourceKind::Secret,
                self.cluster.watch_typed::<PartialObjectMeta<SecretObject>>(&selected).map(named).boxed(),
            )
        };
        let config_maps = self.cluster.watch_typed::<PartialObjectMeta<ConfigMap>>(&Watch::default()).map(named);
        let mut watches = vec![secrets(self.secret_selector.clone()), (SourceKind::ConfigMap, config_maps.boxed())];
        watches.extend((bindings && self.is_narrowed()).then(|| secrets(Some(BINDING.into()))));
        watches
    }

    /// Whether there can be Secrets that no watch shows.
    pub fn is_narrowed(&self) -> bool {
        self.secret_selector.is_some()
    }

    pub fn changed(&self, kind: SourceKind, namespace: String, name: String) {
        if let Some(entry) = self.entries.lock().get(&(namespace, Source { kind, name })).and_then(Weak::upgrade) {
            entry.revision.send_modify(|revision| *revision += 1);
        }
    }

    pub fn entry(&self, namespace: &str, source: Source) -> Arc<Entry> {
        let (mut entries, key) = (self.entries.lock(), (namespace.to_owned(), source));
        if entries.len() == entries.capacity() {
            entries.retain(|_, entry| entry.strong_count() > 0);
        }
        let known = entries.entry(key.clone()).or_default();
        let new = || Arc::new(Entry { key, revision: watch::Sender::new(0), fetched: Default::default() });
        let entry = known.upgrade().unwrap_or_else(new);
        *known = Arc::downgrade(&entry);
        entry
    }

    /// The object's data, or nothing if it does not exist.
    pub async fn read(&self, entry: &Entry) -> Result<Option<Fetched>, Error> {
        let mut fetched = entry.fetched.lock().await;
        let revision = *entry.revision.borrow();
        match &*fetched {
            Some((known, data)) if *known == revision => Ok(data.clone()),
            _ => {
                let (namespace, source) = &entry.key;
                let found = fetch(&self.cluster.client, namespace, source, self.secret_selector.as_deref()).await?;
                Ok(fetched.insert((revision, found)).1.clone())
            }
        }
    }

    /// Added to the message about a missing variable.
    pub fn hint(&self) -> String {
        let hint = |selector| format!(". towline sees only Secrets with the labels {selector}");
        self.secret_selector.as_ref().map(hint).unwrap_or_default()
    }
}
