//! What the reconciler asks of the world outside it.

use super::patch::Target;
use crate::{
    api::Id,
    cluster::{Event, ObjectRef, Write},
    workload::{WorkloadId, keda::SCALED_OBJECTS},
};

#[derive(Debug)]
pub enum Effect {
    /// Answered by `handle_write_result`.
    Write(WorkloadWrite),
    /// A write of the scaler's part of a resource's status. Answered by `handle_status_result`.
    WriteStatus(Id, Write),
    /// A read of a resource, past every cache. Answered by `handle_read_result`.
    Read(Id),
    /// An Event about the workload with this UID.
    Event { workload: WorkloadId, uid: String, event: Event },
}

#[derive(Debug)]
pub struct WorkloadWrite {
    pub workload: WorkloadId,
    pub target: Target,
    pub write: Write,
}

impl WorkloadWrite {
    pub fn object_ref(&self) -> ObjectRef<'_> {
        match &self.target {
            Target::Workload => self.workload.object_ref(),
            Target::ScaledObject(name) => {
                ObjectRef { resource: &SCALED_OBJECTS, namespace: &self.workload.namespace, name }
            }
        }
    }
}
