//! What has become of the dependents' Pods: each workload's phase. `status/drained.rs` sums that up for a resource. Pure.
//!
//! ```text
//! reads (when, and for whom) -> query (which Pods are whose) -> remains -> phase
//! ```
//!
//! No Pod is cached. A list says what is left, and a watch only says when to list again. So Drained is never True on the
//! word of a watch that is behind.

pub mod objects;
pub mod phase;
pub mod query;
pub mod reads;
pub mod remains;
