//! The objects in the model cluster, and the truth about them that towline has to find out or keep.

use std::{sync::LazyLock, time::Duration};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::api_server::{Key, count_field};
use crate::{
    api::{Id, Kind, Reason, names::*},
    cluster::services::ServiceKey,
    workload::{WorkloadId, WorkloadKind, kinds},
};

/// A custom kind, whose count is `spec.size`.
pub static WIDGET: LazyLock<WorkloadKind> = LazyLock::new(|| {
    let scale = json!({"specReplicasPath": ".spec.size", "statusReplicasPath": ".status.replicas"});
    let status = json!({"properties": {"readyReplicas": {}, "updatedReplicas": {}}});
    let schema = json!({"openAPIV3Schema": {"properties": {"status": status}}});
    let version = json!({"name": "v1", "served": true, "subresources": {"scale": scale}, "schema": schema});
    let names = json!({"kind": "Widget", "plural": "widgets"});
    kinds::add(json!({"spec": {"group": "example.com", "scope": "Namespaced", "names": names, "versions": [version]}}))
});

pub const NAMESPACE: &str = "shop";

pub fn connection(name: &str) -> Id {
    Id::new(Kind::Connection, NAMESPACE, name)
}

/// A Connection, and what is behind it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub id: Id,
    /// The workload that serves it through a Service of the same name. With none, it is outside the cluster.
    pub server: Option<WorkloadId>,
    pub host: String,
    /// More of its spec.
    pub spec: Value,
    /// How a ping fails, while the endpoint itself is broken.
    pub broken: Option<Reason>,
    pub enabled: bool,
    /// As `towline disable --for` sets it.
    pub disabled_until: Option<Timestamp>,
    /// Which monitor pings it, if there are two.
    pub shard: usize,
}

impl Endpoint {
    pub fn new(name: &str) -> Endpoint {
        Endpoint {
            id: connection(name),
            server: None,
            host: name.into(),
            spec: json!({}),
            broken: None,
            enabled: true,
            disabled_until: None,
            shard: 0,
        }
    }

    pub fn manifest(&self) -> Value {
        let Id { namespace, name, .. } = &self.id;
        let domain = if self.server.is_some() { "" } else { ".example.com" };
        let mut spec = json!({"url": format!("http://{}{domain}", self.host), "enabled": self.enabled});
        json_patch::merge(&mut spec, &self.spec);
        let annotations = self.disabled_until.map_or(json!({}), |until| json!({DISABLED_UNTIL: until}));
        let labels = json!({"shard": self.shard.to_string()});
        let metadata = json!({"namespace": namespace, "name": name, "labels": labels, "annotations": annotations});
        json!({"metadata": metadata, "spec": spec})
    }

    pub fn service(&self) -> ServiceKey {
        (self.id.namespace.clone(), self.id.name.clone())
    }
}

/// A workload, as its owner means it.
#[derive(Clone, Debug)]
pub struct Application {
    pub id: WorkloadId,
    /// The count that its owner last set.
    pub replicas: i32,
    pub depends_on: Vec<Id>,
    pub managed: bool,
    pub autostart: bool,
    /// How long its Pods take to become ready.
    pub start_time: Duration,
    /// If KEDA scales it, `replicas` is the count that its autoscaler arrives at.
    pub has_keda: bool,
    /// Until when a controller of the owner's answers each stop by raising it again.
    pub insists_until: Option<Duration>,
    /// Until when its Pods of a new revision do not start, while the old ones serve.
    pub rollout_until: Option<Duration>,
    /// More of its manifest.
    pub more: Value,
}

impl Application {
    pub fn new(kind: WorkloadKind, name: &str, replicas: i32, depends_on: &[&str]) -> Application {
        Application {
            id: WorkloadId { namespace: NAMESPACE.into(), kind, name: name.into() },
            replicas,
            depends_on: depends_on.iter().map(|name| connection(name)).collect(),
            managed: true,
            autostart: true,
            start_time: Duration::from_secs(10),
            has_keda: false,
            insists_until: None,
            rollout_until: None,
            more: json!({}),
        }
    }

    pub fn key(&self) -> Key {
        Key::Workload(self.id.clone())
    }

    pub fn manifest(&self) -> Value {
        let metadata = json!({
            "namespace": self.id.namespace,
            "name": self.id.name,
            "labels": {MANAGED: self.managed.to_string(), AUTOSTART: self.autostart.to_string()},
            "annotations": {DEPENDS_ON: self.dependency_list()},
        });
        let mut spec = self.count(self.replicas);
        spec["template"] = json!({"metadata": {"labels": {"app": self.id.name}}});
        let mut manifest = json!({"metadata": metadata, "spec": spec});
        json_patch::merge(&mut manifest, &self.more);
        manifest
    }

    pub fn dependency_list(&self) -> String {
        let name = |id: &Id| {
            let is_local = id.namespace == self.id.namespace;
            if is_local { id.name.clone() } else { format!("{}/connection/{}", id.namespace, id.name) }
        };
        self.depends_on.iter().map(name).collect::<Vec<_>>().join(", ")
    }

    /// The part of a spec that sets this count.
    pub fn count(&self, replicas: i32) -> Value {
        match self.id.kind {
            WorkloadKind::CronJob => json!({"suspend": replicas == 0}),
            kind => json!({count_field(kind): replicas}),
        }
    }

    pub fn scaled_object(&self) -> Value {
        let WorkloadId { namespace, kind, name } = &self.id;
        let target = json!({"apiVersion": kind.api_resource().api_version, "kind": kind.as_str(), "name": name});
        json!({"metadata": {"namespace": namespace, "name": name}, "spec": {"scaleTargetRef": target}})
    }
}

pub fn service((namespace, name): &ServiceKey, server: &WorkloadId) -> Value {
    json!({"metadata": {"namespace": namespace, "name": name}, "spec": {"selector": {"app": server.name}}})
}

pub fn slice((namespace, service): &ServiceKey, is_ready: bool) -> Value {
    let metadata = json!({"namespace": namespace, "name": service, "labels": {"kubernetes.io/service-name": service}});
    json!({"metadata": metadata, "addressType": "IPv4", "endpoints": [{"addresses": [], "conditions": {"ready": is_ready}}]})
}
