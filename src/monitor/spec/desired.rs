//! What the user asks of a resource: its spec, a manual ping, and a pause.

use kube::api::ObjectMeta;

use super::plan::Request;
use crate::{
    api::{DisableRequest, FieldError, Kind, Spec, names::RESET_AT},
    binding::pooler::short_hash,
};

/// All that tells one wish of the user's from the next.
#[derive(Clone, PartialEq)]
pub struct Revision {
    pub generation: i64,
    pub request: Option<Request>,
    /// A hash of the annotation `reset-at`.
    pub reset: u32,
    pub disable: Option<Box<DisableRequest>>,
}

impl Revision {
    pub fn of(metadata: &ObjectMeta) -> Revision {
        Revision {
            generation: metadata.generation.unwrap_or_default(),
            request: Request::of(metadata),
            reset: metadata.annotations.as_ref().and_then(|all| all.get(RESET_AT)).map_or(0, |text| short_hash(text)),
            disable: metadata.annotations.as_ref().and_then(DisableRequest::of),
        }
    }
}

pub struct Desired {
    pub revision: Revision,
    pub spec: Result<Spec, FieldError>,
}

impl Desired {
    pub fn read(revision: Revision, kind: Kind, spec: serde_json::Value) -> Box<Desired> {
        Box::new(Desired { revision, spec: Spec::read(kind, spec) })
    }
}
