//! What the user asks of a resource: its spec, and a manual ping.

use std::sync::Arc;

use crate::{
    api::{FieldError, Kind, Spec, names::PING_REQUESTED_AT},
    cluster::RawResource,
};

/// An annotation can be far longer than anything that status should echo.
const LONGEST_REQUEST: usize = 256;

#[derive(Clone)]
pub struct Desired {
    pub generation: i64,
    pub request: Option<String>,
    pub spec: Result<Arc<Spec>, FieldError>,
}

impl Desired {
    /// The spec is read only if it is not the one that is `known`.
    pub fn of(kind: Kind, object: RawResource, known: Option<&Desired>) -> Desired {
        let generation = object.metadata.generation.unwrap_or_default();
        let request = object.metadata.annotations.and_then(|mut annotations| annotations.remove(PING_REQUESTED_AT));
        let request = request.filter(|text| !text.is_empty()).map(|text| text.chars().take(LONGEST_REQUEST).collect());
        let spec = match known.filter(|known| known.generation == generation) {
            Some(known) => known.spec.clone(),
            None => Spec::read(kind, object.spec).map(Arc::new),
        };
        Desired { generation, request, spec }
    }
}
