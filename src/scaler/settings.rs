//! The operator's flags that the scaler reads.

use std::time::Duration;

use crate::workload::backup::BackupStore;

#[derive(Clone)]
pub struct Settings {
    /// If false, nothing is stopped, and all that is stopped is restored.
    pub manage: bool,
    /// The least time between two restores.
    pub restore_gap: Duration,
    /// `--stop-after`.
    pub stop_after: Option<Duration>,
    pub second_opinion: Option<SecondOpinion>,
    pub backup_store: BackupStore,
    /// `--workload-kinds`.
    pub workload_kinds: Vec<String>,
    /// `--secret-label-selector`.
    pub secret_selector: Option<String>,
    /// The namespace and name of the Pod that this runs in.
    pub own_pod: (String, String),
}

#[derive(Clone)]
pub struct SecondOpinion {
    /// towline's own image.
    pub image: String,
    pub timeout: Duration,
}
