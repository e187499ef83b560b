//! The kinds of workload, and the name of one.

use std::{fmt, sync::LazyLock};

use k8s_openapi::api::{
    apps::v1::{Deployment, StatefulSet},
    batch::v1::CronJob,
};
use kube::api::ApiResource;

use crate::cluster::ObjectRef;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum WorkloadKind {
    Deployment,
    StatefulSet,
    CronJob,
}

impl WorkloadKind {
    pub const ALL: [WorkloadKind; 3] = [WorkloadKind::Deployment, WorkloadKind::StatefulSet, WorkloadKind::CronJob];

    pub fn api_resource(self) -> &'static ApiResource {
        static ALL: LazyLock<[ApiResource; 3]> = LazyLock::new(|| {
            [
                ApiResource::erase::<Deployment>(&()),
                ApiResource::erase::<StatefulSet>(&()),
                ApiResource::erase::<CronJob>(&()),
            ]
        });
        &ALL[self as usize]
    }

    pub fn as_str(self) -> &'static str {
        &self.api_resource().kind
    }

    /// Reads any spelling that kubectl takes.
    pub fn parse(text: &str) -> Option<WorkloadKind> {
        match text.to_ascii_lowercase().trim_end_matches(".apps").trim_end_matches(".batch") {
            "deployment" | "deployments" | "deploy" => Some(WorkloadKind::Deployment),
            "statefulset" | "statefulsets" | "sts" => Some(WorkloadKind::StatefulSet),
            "cronjob" | "cronjobs" | "cj" => Some(WorkloadKind::CronJob),
            _ => None,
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
