//! What the reconciler asks of the world outside it.

use crate::{
    api::Id,
    cluster::{Event, Write},
    notify::Notice,
    scaler::{
        checks::opinion::Question,
        drain::reads::PodRequest,
        restart::state::RestartRequest,
        writes::{backup::BackupRequest, confirm::Read},
    },
    workload::{WorkloadId, step::Step},
};

#[derive(Debug)]
pub enum Effect {
    /// Answered by `handle_write_result`.
    Write(WorkloadId, Step),
    /// Answered by `handle_restart_result`.
    Restart(WorkloadId, RestartRequest),
    /// A write of the scaler's part of a resource's status. Answered by `handle_status_result`.
    WriteStatus(Id, Write),
    /// Answered by `handle_read_result` or `handle_lease_result`.
    Read(Read),
    /// Answered by `handle_backup_loaded` or `handle_backup_written`.
    Backup(BackupRequest),
    /// Answered by `handle_opinion`.
    AskPod(Question),
    Pods(PodRequest),
    /// A message about the workload.
    Notice(WorkloadId, Notice),
    /// An Event about the workload with this UID.
    Event {
        workload: WorkloadId,
        uid: String,
        event: Event,
    },
}
