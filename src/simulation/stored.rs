//! A stored object, read twice: by the operator's own code, and for the invariants by the model's.

use std::rc::Rc;

use k8s_openapi::api::discovery::v1::EndpointSlice;
use serde::Deserialize;
use serde_json::Value;

use super::api_server::{Key, count_field};
use crate::{
    api::DisableRequest,
    cluster::{Observed, RawResource, services::Service},
    monitor::{Request, Slice},
    scaler::Resource,
    workload::{
        RawWorkload, Workload, WorkloadKind,
        keda::{RawScaledObject, ScaledObject},
    },
};

/// What a person would read off a workload.
#[derive(Clone, Copy, Debug)]
pub struct Counts {
    /// A CronJob has 0 while it is suspended, and otherwise 1.
    pub replicas: i32,
    pub saved: Option<i32>,
    /// It runs at the count that its annotation names as a step of its restore.
    pub is_at_a_step: bool,
}

impl Counts {
    fn of(kind: WorkloadKind, object: &Value) -> Counts {
        let count = &object["spec"][count_field(kind)];
        let labels = &object["metadata"]["labels"];
        if kind == WorkloadKind::CronJob {
            let saved = if labels["towline.dev/stopped"] == "true" { Some(1) } else { None };
            return Counts { replicas: i32::from(*count != true), saved, is_at_a_step: false };
        }
        let saved = labels["towline.dev/saved-replicas"].as_str().map(|text| text.parse().unwrap());
        let is_at_a_step =
            object["metadata"]["annotations"]["towline.dev/restored-to"].as_str() == Some(&count.to_string());
        Counts { replicas: i32::deserialize(count).unwrap(), saved, is_at_a_step }
    }

    pub fn is_stopped(self) -> bool {
        self.replicas == 0 && self.saved.is_some()
    }
}

pub struct ParsedResource {
    pub resource: Resource,
    pub observed: Observed,
    pub uid: String,
    pub spec: Value,
    pub shard: usize,
    pub request: Option<Request>,
    pub disable: Option<Box<DisableRequest>>,
}

#[expect(clippy::large_enum_variant, reason = "each is in an Rc of its own")]
pub enum Parsed {
    Resource(ParsedResource),
    Workload(Workload, Counts),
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
                Parsed::Resource(ParsedResource {
                    resource: Resource::new(id.kind, raw.clone()),
                    shard: usize::from(object["metadata"]["labels"]["shard"] == "1"),
                    request: Request::of(&raw.metadata),
                    disable: raw.metadata.annotations.as_ref().and_then(DisableRequest::of),
                    observed: Observed::take_from(&mut raw),
                    uid: raw.metadata.uid.unwrap(),
                    spec: raw.spec,
                })
            }
            Key::Workload(id) => {
                let raw = match id.kind.custom() {
                    Some(custom) => custom.as_workload(Deserialize::deserialize(object).unwrap()),
                    None => RawWorkload::deserialize(object).unwrap(),
                };
                Parsed::Workload(Workload::new(id.kind, raw), Counts::of(id.kind, object))
            }
            Key::ScaledObject(_) => Parsed::ScaledObject(RawScaledObject::deserialize(object).unwrap().into()),
            Key::Slice(_) => Parsed::Slice(EndpointSlice::deserialize(object).unwrap().into()),
            Key::Webhook(_) => Parsed::Webhook,
            Key::Service(_) => Parsed::Service(Service::deserialize(&object["spec"]).unwrap()),
        })
    }

    pub fn resource(&self) -> Option<&Resource> {
        if let Parsed::Resource(parsed) = self { Some(&parsed.resource) } else { None }
    }

    pub fn workload(&self) -> Option<&Workload> {
        if let Parsed::Workload(workload, _) = self { Some(workload) } else { None }
    }

    pub fn counts(&self) -> Option<Counts> {
        if let Parsed::Workload(_, counts) = self { Some(*counts) } else { None }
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
