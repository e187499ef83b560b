//! What has become of the dependents' Pods: each workload's phase, and each resource's condition Drained. Pure.
//!
//! ```text
//! reads (when, and for whom) -> query (which Pods are whose) -> remains -> phase -> condition
//! ```
//!
//! No Pod is cached. A list says what is left, and a watch only says when to list again. So Drained is never True on the
//! word of a watch that is behind.

pub mod condition;
pub mod phase;
pub mod query;
pub mod reads;
pub mod remains;
