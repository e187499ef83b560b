//! Deployments, StatefulSets, CronJobs and custom kinds: how towline reads them, and the patches that stop and restore
//! one. The scaler, the REST API and the commands all use this model.

mod access;
pub mod backup;
mod custom;
mod id;
pub mod keda;
pub mod kinds;
mod misspellings;
mod model;
mod ownership;
pub mod patch;
mod pods;
pub mod reference;
mod release;
mod template;

pub use id::{WorkloadId, WorkloadKind};
pub use model::{RawWorkload, SavedReplicas, Workload};
#[cfg(test)]
pub use ownership::Ownership;
pub use release::{FailedList, Goal, Release, Releaser};
pub use template::Labels;
