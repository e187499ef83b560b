//! No count is lost.

use std::time::Duration;

use crate::{
    simulation::{
        api_server::{Key, SCALE_WRITERS},
        stored::Counts,
        world::{World, Writer},
    },
    workload::WorkloadId,
};

/// The backup is read again within this time.
const REPAIR: Duration = Duration::from_secs(20);

impl World {
    /// The owner's count is in the spec, or else in the label, or else in the backup, at every moment.
    pub fn check_count(&self, id: &WorkloadId, counts: Counts) {
        let application = &self.applications[id];
        // While it runs, its count is the autoscaler's.
        if application.has_keda || counts.replicas == application.replicas {
            return;
        }
        assert!(application.replicas > 0, "{id} is raised, though its owner wants it at zero");
        assert_eq!(counts.saved.or(self.backed_up_count(id)), Some(application.replicas), "the count of {id} is lost");
    }

    /// The backup is written before the stop, so that the labels may vanish at any moment after it.
    pub(super) fn check_backup(&self, id: &WorkloadId, stopped: Counts) {
        let is_spoilt = self.history.backup_spoilt_until.is_some_and(|until| until + REPAIR > self.elapsed);
        if stopped.saved.is_some() && !is_spoilt {
            assert_eq!(self.backed_up_count(id), stopped.saved, "{id} is stopped before its count is backed up");
        }
    }

    pub(super) fn check_backup_is_repaired(&self, id: &WorkloadId, counts: Counts) {
        let history = &self.history.workloads[id];
        let Some(spoilt_until) = self.history.backup_spoilt_until else { return };
        let since = spoilt_until.max(history.turned_at).max(history.touched_at).max(self.history.disturbed_until);
        if counts.is_stopped() && since + REPAIR < self.elapsed {
            assert_eq!(self.backed_up_count(id), counts.saved, "the backup of {id} is not repaired");
        }
    }

    fn backed_up_count(&self, id: &WorkloadId) -> Option<i32> {
        let uid = self.api.get(&Key::Workload(id.clone()))?["metadata"]["uid"].as_str()?;
        self.backup.get(uid)?.split('@').next()?.parse().ok()
    }

    pub(super) fn check_kedas_count(&self, id: &WorkloadId, before: Counts, after: Counts, writer: Writer) {
        let history = &self.history.workloads[id];
        // towline never takes a count of KEDA's for the saved one, nor drops the saved one while KEDA's is lower.
        if let Some(saved) = before.saved
            && writer.is_towline()
            && SCALE_WRITERS.contains(&history.count_writer.as_str())
        {
            assert!(after.saved.unwrap_or(after.replicas) >= saved, "the count of {id} is lost to KEDA");
        }
        // Nor does it drop the saved count while KEDA has yet to write a lower one.
        if writer == Writer::Other("keda") && after.replicas < before.replicas && history.count_writer == "towline" {
            assert!(!history.was_unlabelled_by_towline, "the label of {id} went before KEDA's last write");
        }
    }
}
