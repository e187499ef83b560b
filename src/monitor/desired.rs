//! What the user asks of a resource: its spec, and a manual ping.

use kube::api::ObjectMeta;

use super::plan::Request;
use crate::api::{FieldError, Kind, Spec};

/// All that tells one wish of the user's from the next.
#[derive(Clone, PartialEq)]
pub struct Revision {
    pub generation: i64,
    pub request: Option<Request>,
}

impl Revision {
    pub fn of(metadata: &ObjectMeta) -> Revision {
        Revision { generation: metadata.generation.unwrap_or_default(), request: Request::of(metadata) }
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
