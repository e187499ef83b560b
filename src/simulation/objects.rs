//! The objects in the model cluster, and the truth about them that towline has to find out or keep.

use std::{rc::Rc, time::Duration};

use k8s_openapi::api::discovery::v1::EndpointSlice;
use serde::Deserialize;
use serde_json::{Value, json};

use super::api_server::Key;
use crate::{
    api::{Id, Kind, Reason, names::*},
    cluster::{Observed, RawResource, services::Service},
    monitor::{Request, Slice},
    scaler::Resource,
    workload::{
        RawWorkload, Workload, WorkloadId, WorkloadKind,
        keda::{RawScaledObject, ScaledObject},
    },
};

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
    /// Its spec is wrong, so that pings fail though the endpoint works.
    pub is_misconfigured: bool,
    /// How a ping fails, while the endpoint itself is broken.
    pub broken: Option<Reason>,
    pub enabled: bool,
    /// The last time at which it did not work or was Disabled, if that has ended.
    pub failed_until: Option<Duration>,
}

impl Endpoint {
    pub fn new(name: &str) -> Endpoint {
        Endpoint {
            id: connection(name),
            server: None,
            host: name.into(),
            spec: json!({}),
            is_misconfigured: false,
            broken: None,
            enabled: true,
            failed_until: None,
        }
    }

    pub fn manifest(&self) -> Value {
        let name = &self.id.name;
        let domain = if self.server.is_some() { "" } else { ".example.com" };
        let mut spec = json!({"url": format!("http://{}{domain}", self.host), "enabled": self.enabled});
        json_patch::merge(&mut spec, &self.spec);
        json!({"metadata": {"namespace": NAMESPACE, "name": name}, "spec": spec})
    }
}

/// A workload, as its owner means it.
#[derive(Clone, Debug)]
pub struct Application {
    pub id: WorkloadId,
    /// The count that its owner last set.
    pub replicas: i32,
    pub depends_on: Vec<String>,
    pub managed: bool,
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
            depends_on: depends_on.iter().map(|name| name.to_string()).collect(),
            managed: true,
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
            "namespace": NAMESPACE,
            "name": self.id.name,
            "labels": {MANAGED: self.managed.to_string()},
            "annotations": {DEPENDS_ON: self.depends_on.join(", ")},
        });
        let mut spec = self.count(self.replicas);
        spec["template"] = json!({"metadata": {"labels": {"app": self.id.name}}});
        let mut manifest = json!({"metadata": metadata, "spec": spec});
        json_patch::merge(&mut manifest, &self.more);
        manifest
    }

    /// The part of a spec that sets this count.
    pub fn count(&self, replicas: i32) -> Value {
        match self.id.kind {
            WorkloadKind::CronJob => json!({"suspend": replicas == 0}),
            _ => json!({"replicas": replicas}),
        }
    }

    pub fn scaled_object(&self) -> Value {
        let target = json!({"kind": self.id.kind.as_str(), "name": self.id.name});
        json!({"metadata": {"namespace": NAMESPACE, "name": self.id.name}, "spec": {"scaleTargetRef": target}})
    }
}

pub fn service(name: &str, server: &WorkloadId) -> Value {
    json!({"metadata": {"namespace": NAMESPACE, "name": name}, "spec": {"selector": {"app": server.name}}})
}

pub fn slice(service: &str, is_ready: bool) -> Value {
    let metadata = json!({"namespace": NAMESPACE, "name": service, "labels": {"kubernetes.io/service-name": service}});
    json!({"metadata": metadata, "addressType": "IPv4", "endpoints": [{"addresses": [], "conditions": {"ready": is_ready}}]})
}

/// A stored object, read by the operator's own code.
#[expect(clippy::large_enum_variant, reason = "each is in an Rc of its own")]
pub enum Parsed {
    Resource { resource: Resource, observed: Observed, uid: String, spec: Value, request: Option<Request> },
    Workload(Workload),
    ScaledObject(ScaledObject),
    Service(Service),
    Slice(Slice),
    Webhook,
}

impl Parsed {
    pub fn new(key: &Key, object: &Value) -> Rc<Parsed> {
        Rc::new(match key {
            Key::Resource(id) => {
                let mut raw = RawResource::deserialize(object).unwrap();
                let resource = Resource::new(id.kind, raw.clone());
                let request = Request::of(&raw.metadata);
                let observed = Observed::take_from(&mut raw);
                Parsed::Resource { resource, observed, uid: raw.metadata.uid.unwrap(), spec: raw.spec, request }
            }
            Key::Workload(id) => Parsed::Workload(Workload::new(id.kind, RawWorkload::deserialize(object).unwrap())),
            Key::ScaledObject(_) => Parsed::ScaledObject(RawScaledObject::deserialize(object).unwrap().into()),
            Key::Slice(_) => Parsed::Slice(EndpointSlice::deserialize(object).unwrap().into()),
            Key::Webhook(_) => Parsed::Webhook,
            Key::Service(_) => Parsed::Service(Service::deserialize(&object["spec"]).unwrap()),
        })
    }

    pub fn resource(&self) -> Option<&Resource> {
        if let Parsed::Resource { resource, .. } = self { Some(resource) } else { None }
    }

    pub fn workload(&self) -> Option<&Workload> {
        if let Parsed::Workload(workload) = self { Some(workload) } else { None }
    }

    pub fn scaled_object(&self) -> Option<&ScaledObject> {
        if let Parsed::ScaledObject(object) = self { Some(object) } else { None }
    }

    pub fn slice(&self) -> Option<&Slice> {
        if let Parsed::Slice(slice) = self { Some(slice) } else { None }
    }

    pub fn service(&self) -> Option<&Service> {
        if let Parsed::Service(service) = self { Some(service) } else { None }
    }
}
