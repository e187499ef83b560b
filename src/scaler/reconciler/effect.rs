//! What the reconciler asks of the world outside it.

use crate::{
    api::Id,
    cluster::{Event, ObjectRef, Run, Write},
    scaler::{
        checks::opinion::Question,
        patch::Target,
        writes::{backup::BackupRequest, confirm::Read},
    },
    workload::{WorkloadId, keda::SCALED_OBJECTS},
};

#[derive(Debug)]
pub enum Effect {
    /// Answered by `handle_write_result`.
    Write(WorkloadWrite),
    /// A write of the scaler's part of a resource's status. Answered by `handle_status_result`.
    WriteStatus(Id, Write),
    /// Answered by `handle_read_result` or `handle_lease_result`.
    Read(Read),
    /// Answered by `handle_backup_loaded` or `handle_backup_written`.
    Backup(BackupRequest),
    /// Answered by `handle_opinion`.
    AskPod(Question),
    /// An Event about the workload with this UID.
    Event { workload: WorkloadId, uid: String, event: Event },
}

#[derive(Debug)]
pub struct WorkloadWrite {
    pub workload: WorkloadId,
    pub target: Target,
    pub write: Write,
    pub run: Run,
}

impl WorkloadWrite {
    /// If so, the answer must say what was stored.
    pub fn sets_count(&self) -> bool {
        self.write.body().get("spec").is_some()
    }

    pub fn object_ref(&self) -> ObjectRef<'_> {
        match &self.target {
            Target::Workload => self.workload.object_ref(),
            Target::ScaledObject(name) => {
                ObjectRef { resource: &SCALED_OBJECTS, namespace: &self.workload.namespace, name }
            }
        }
    }
}
