//! What a watch tells.

use kube::Resource;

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
