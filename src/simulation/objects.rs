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
pub static WIDGET: LazyLock<WorkloadKind> = LazyLock::new(|| custom_kind("example.com", "Widget", ".status.replicas"));
/// One whose status is that of Argo Rollouts.
pub static ROLLOUT: LazyLock<WorkloadKind> =
    LazyLock::new(|| custom_kind("argoproj.io", "Rollout", ".status.HPAReplicas"));

fn custom_kind(group: &str, kind: &str, status_replicas: &str) -> WorkloadKind {
    let scale = json!({"specReplicasPath": ".spec.size", "statusReplicasPath": status_replicas});
    let status = json!({"properties": {"readyReplicas": {}, "updatedReplicas": {}}});
    let schema = json!({"openAPIV3Schema": {"properties": {"status": status}}});
    let version = json!({"name": "v1", "served": true, "subresources": {"scale": scale}, "schema": schema});
    let names = json!({"kind": kind, "plural": format!("{}s", kind.to_lowercase())});
    kinds::add(json!({"spec": {"group": group, "scope": "Namespaced", "names": names, "versions": [version]}}))
}

pub const NAMESPACE: &str = "shop";

pub fn connection(name: &str) -> Id {
    Id::new(Kind::Connection, NAMESPACE, name)
}

/// What shows that a workload serves an endpoint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Wiring {
    /// The Service selects the labels of its Pod template.
    Template,
    /// It also selects a label that a Pod has only while it takes connections, as with Patroni.
    PodLabel,
    /// It selects no label of the template, so only its EndpointSlice shows the workload.
    OnlyPodLabel,
    /// The host is outside the cluster, and each ping first gets a token from the Service.
    TokenUrl,
    /// Nothing does.
    Hidden,
}

/// A Connection, and what is behind it.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub id: Id,
    /// The workload that serves it through a Service of the same name. With none, it is outside the cluster.
    pub server: Option<WorkloadId>,
    pub wiring: Wiring,
    pub host: String,
    /// Its host is a CNAME of this endpoint's, and so fails with it.
    pub alias_of: Option<Id>,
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
            wiring: Wiring::Template,
            host: name.into(),
            alias_of: None,
            spec: json!({}),
            broken: None,
            enabled: true,
            disabled_until: None,
            shard: 0,
        }
    }

    pub fn manifest(&self) -> Value {
        let Id { namespace, name, .. } = &self.id;
        let domain = if self.is_a_service() { "" } else { ".example.com" };
        let mut spec = json!({"url": format!("http://{}{domain}", self.host), "enabled": self.enabled});
        json_patch::merge(&mut spec, &self.spec);
        let annotations = self.disabled_until.map_or(json!({}), |until| json!({DISABLED_UNTIL: until}));
        let labels = json!({"shard": self.shard.to_string()});
        let metadata = json!({"namespace": namespace, "name": name, "labels": labels, "annotations": annotations});
        json!({"metadata": metadata, "spec": spec})
    }

    /// Whether the host in its URL is a Service.
    pub fn is_a_service(&self) -> bool {
        self.server.is_some() && self.wiring != Wiring::TokenUrl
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
    /// How long they take to end. A CronJob always has a Job, which goes on for this long after it is suspended.
    pub end_time: Duration,
    /// If KEDA scales it, `replicas` is the count that its autoscaler arrives at.
    pub has_keda: bool,
    /// Until when a controller of the owner's answers each stop by raising it again.
    pub insists_until: Option<Duration>,
    /// Until when its Pods of a new revision do not start, while the old ones serve.
    pub rollout_until: Option<Duration>,
    /// It is a Rollout whose last update was aborted, so all its Pods are of the stable revision.
    pub is_aborted: bool,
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
            end_time: Duration::ZERO,
            has_keda: false,
            insists_until: None,
            rollout_until: None,
            is_aborted: false,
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
        spec["selector"] = json!({"matchLabels": {"app": self.id.name}});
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

pub fn service(endpoint: &Endpoint, server: &WorkloadId) -> Value {
    let selector = match endpoint.wiring {
        Wiring::Template | Wiring::TokenUrl => json!({"app": server.name}),
        Wiring::PodLabel => json!({"app": server.name, "role": "primary"}),
        Wiring::OnlyPodLabel | Wiring::Hidden => json!({"primary-of": server.name}),
    };
    json!({"metadata": {"namespace": server.namespace, "name": server.name}, "spec": {"selector": selector}})
}

pub fn slice(endpoint: &Endpoint, server: &WorkloadId, is_ready: bool) -> Value {
    let WorkloadId { namespace, kind, name } = server;
    let pod = match kind {
        _ if endpoint.wiring == Wiring::Hidden => "of-another-name".to_owned(),
        WorkloadKind::StatefulSet => format!("{name}-0"),
        _ => format!("{name}-7d9f8b6c5-x2x4q"),
    };
    let target = json!({"kind": "Pod", "namespace": namespace, "name": pod});
    let ready = json!({"addresses": [], "conditions": {"ready": true}, "targetRef": target});
    let has_lost_its_label = endpoint.wiring == Wiring::PodLabel && endpoint.broken == Some(Reason::ConnectionRefused);
    let endpoints = if is_ready && !has_lost_its_label { vec![ready] } else { Vec::new() };
    let metadata = json!({"namespace": namespace, "name": name, "labels": {"kubernetes.io/service-name": name}});
    json!({"metadata": metadata, "addressType": "IPv4", "endpoints": endpoints})
}
