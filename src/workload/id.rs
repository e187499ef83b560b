//! The kinds of workload, and the name of one.

use std::{
    cmp::Ordering,
    fmt,
    hash::{Hash, Hasher},
    sync::LazyLock,
};

use k8s_openapi::api::{
    apps::v1::{Deployment, StatefulSet},
    batch::v1::CronJob,
};
use kube::api::ApiResource;

use super::definition::{CustomKind, KNOWN};
use crate::cluster::ObjectRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum WorkloadKind {
    Deployment,
    StatefulSet,
    CronJob,
    Custom(Custom),
}

/// Two are the same if their CustomResourceDefinition has the same name.
#[derive(Clone, Copy)]
pub struct Custom(&'static CustomKind);

impl PartialEq for Custom {
    fn eq(&self, other: &Custom) -> bool {
        self.0.name == other.0.name
    }
}

impl Eq for Custom {}

impl Ord for Custom {
    fn cmp(&self, other: &Custom) -> Ordering {
        self.0.name.cmp(&other.0.name)
    }
}

impl PartialOrd for Custom {
    fn partial_cmp(&self, other: &Custom) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Hash for Custom {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.name.hash(state);
    }
}

impl fmt::Debug for Custom {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.name)
    }
}

impl WorkloadKind {
    pub const BUILT_IN: [WorkloadKind; 3] =
        [WorkloadKind::Deployment, WorkloadKind::StatefulSet, WorkloadKind::CronJob];

    /// The built-in ones, and those that this process has loaded.
    pub fn all() -> Vec<WorkloadKind> {
        let custom = KNOWN.read().clone().into_iter().map(|kind| WorkloadKind::Custom(Custom(kind)));
        WorkloadKind::BUILT_IN.into_iter().chain(custom).collect()
    }

    pub fn custom(self) -> Option<&'static CustomKind> {
        if let WorkloadKind::Custom(Custom(kind)) = self { Some(kind) } else { None }
    }

    pub fn api_resource(self) -> &'static ApiResource {
        static DEPLOYMENTS: LazyLock<ApiResource> = LazyLock::new(|| ApiResource::erase::<Deployment>(&()));
        static STATEFUL_SETS: LazyLock<ApiResource> = LazyLock::new(|| ApiResource::erase::<StatefulSet>(&()));
        static CRON_JOBS: LazyLock<ApiResource> = LazyLock::new(|| ApiResource::erase::<CronJob>(&()));
        match self {
            WorkloadKind::Deployment => &DEPLOYMENTS,
            WorkloadKind::StatefulSet => &STATEFUL_SETS,
            WorkloadKind::CronJob => &CRON_JOBS,
            WorkloadKind::Custom(Custom(kind)) => &kind.resource,
        }
    }

    /// The field that stops it, as in `.spec.replicas`.
    pub fn count_path(self) -> &'static str {
        match self {
            WorkloadKind::Deployment | WorkloadKind::StatefulSet => ".spec.replicas",
            WorkloadKind::CronJob => ".spec.suspend",
            WorkloadKind::Custom(Custom(kind)) => kind.count_path(),
        }
    }

    /// The kind that a reference to an object names. Other groups have kinds of the same names.
    pub fn of_reference(api_version: &str, kind: &str) -> Option<WorkloadKind> {
        WorkloadKind::parse(kind).filter(|kind| api_version.split('/').next() == Some(&kind.api_resource().group))
    }

    pub fn as_str(self) -> &'static str {
        &self.api_resource().kind
    }

    /// Reads any spelling that kubectl takes.
    pub fn parse(text: &str) -> Option<WorkloadKind> {
        let text = text.to_ascii_lowercase();
        match text.trim_end_matches(".apps").trim_end_matches(".batch") {
            "deployment" | "deployments" | "deploy" => Some(WorkloadKind::Deployment),
            "statefulset" | "statefulsets" | "sts" => Some(WorkloadKind::StatefulSet),
            "cronjob" | "cronjobs" | "cj" => Some(WorkloadKind::CronJob),
            _ => WorkloadKind::all().into_iter().find(|kind| kind.custom().is_some_and(|kind| kind.is_called(&text))),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct WorkloadId {
    pub namespace: String,
    pub kind: WorkloadKind,
    pub name: String,
}

impl WorkloadId {
    /// Reads `kind/name`.
    pub fn parse(text: &str, namespace: &str) -> Option<WorkloadId> {
        let (kind, name) = text.trim().split_once('/')?;
        Some(WorkloadId { namespace: namespace.to_owned(), kind: WorkloadKind::parse(kind)?, name: name.to_owned() })
    }

    pub fn object_ref(&self) -> ObjectRef<'_> {
        ObjectRef { resource: self.kind.api_resource(), namespace: &self.namespace, name: &self.name }
    }

    /// The name as it is shown to someone in `namespace`.
    pub fn relative_to(&self, namespace: &str) -> String {
        let local = format!("{}/{}", self.kind.as_str().to_lowercase(), self.name);
        if self.namespace == namespace { local } else { format!("{}/{local}", self.namespace) }
    }
}

impl fmt::Display for WorkloadId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.relative_to(""))
    }
}
