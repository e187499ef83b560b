//! What the user asks of a resource: its spec, and a manual ping.

use std::sync::Arc;

use super::plan::Request;
use crate::{
    api::{FieldError, Kind, Spec},
    cluster::RawResource,
};

#[derive(Clone)]
pub struct Desired {
    pub generation: i64,
    pub request: Option<Request>,
    pub spec: Result<Arc<Spec>, FieldError>,
}

impl Desired {
    /// The spec is read only if it is not the one that is `known`.
    pub fn of(kind: Kind, object: RawResource, known: Option<&Desired>) -> Desired {
        let generation = object.metadata.generation.unwrap_or_default();
        let request = Request::of(&object.metadata);
        let spec = match known.filter(|known| known.generation == generation) {
            Some(known) => known.spec.clone(),
            None => Spec::read(kind, object.spec).map(Arc::new),
        };
        Desired { generation, request, spec }
    }
}
