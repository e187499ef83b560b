//! A Connection's or Datasource's status, as the last watch event showed it.

use super::{RawResource, Version};
use crate::api::Status;

#[derive(Clone)]
pub struct Observed {
    pub version: Version,
    pub generation: i64,
    pub deleting: bool,
    pub status: Status,
}

impl Observed {
    /// A status that cannot be read is replaced.
    pub fn take_from(object: &mut RawResource) -> Observed {
        let status = object.status.take().and_then(|status| serde_json::from_value(status).ok());
        let mut status: Status = status.unwrap_or_default();
        // It is kept for as long as the resource exists.
        status.conditions.shrink_to_fit();
        status.history.shrink_to_fit();
        status.servers.shrink_to_fit();
        status.dependents.names.shrink_to_fit();
        Observed {
            version: Version::of(&object.metadata),
            generation: object.metadata.generation.unwrap_or_default(),
            deleting: object.metadata.deletion_timestamp.is_some(),
            status,
        }
    }
}
