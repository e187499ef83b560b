//! Deployments, StatefulSets, CronJobs and custom kinds: how towline reads them, and the plan that stops and restores
//! one. The scaler, the REST API and the commands all use this model.

mod access;
mod advance;
pub mod backup;
mod custom;
mod definition;
mod id;
pub mod keda;
pub mod kinds;
mod misspellings;
mod model;
mod ownership;
pub mod patch;
pub mod plan;
mod pods;
pub mod reference;
pub mod release;
mod releaser;
mod settling;
pub mod step;
mod template;
pub mod wording;

pub use id::{WorkloadId, WorkloadKind};
pub use model::{RawWorkload, SavedReplicas, Workload};
#[cfg(test)]
pub use ownership::Ownership;
pub use releaser::{FailedList, Releaser};
pub use template::Labels;
