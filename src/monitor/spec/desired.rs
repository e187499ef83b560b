//! What the user asks of a resource: its spec, a manual ping, and a pause.

use kube::api::ObjectMeta;

use super::plan::{LONGEST_REQUEST, Request};
use crate::{
    api::{
        DisableRequest, FieldError, Kind, Spec, Status,
        names::{DRY_RUN_REQUESTED_AT, RESET_AT},
    },
    binding::pooler::short_hash,
};

/// All that tells one wish of the user's from the next.
#[derive(Clone, PartialEq)]
pub struct Revision {
    pub generation: i64,
    pub request: Option<Request>,
    /// The annotation `dry-run-requested-at`.
    pub dry_run: Option<Box<str>>,
    /// A hash of the annotation `reset-at`.
    pub reset: u32,
    pub disable: Option<Box<DisableRequest>>,
}

impl Revision {
    pub fn of(metadata: &ObjectMeta) -> Revision {
        let dry_run =
            metadata.annotations.as_ref().and_then(|all| all.get(DRY_RUN_REQUESTED_AT)).filter(|text| !text.is_empty());
        Revision {
            dry_run: dry_run.map(|text| text.chars().take(LONGEST_REQUEST).collect::<String>().into()),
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
    /// The revision's dry run, until it has been begun or answered.
    pub due_dry_run: Option<Box<str>>,
}

impl Desired {
    pub fn read(revision: Revision, kind: Kind, spec: serde_json::Value, status: &Status) -> Box<Desired> {
        let answered = status.last_dry_run_ping.as_ref().map(|ping| ping.requested_at.as_str());
        let due_dry_run = revision.dry_run.clone().filter(|request| answered != Some(request));
        Box::new(Desired { revision, spec: Spec::read(kind, spec), due_dry_run })
    }
}
