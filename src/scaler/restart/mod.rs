//! Pods that are older than a value in their environment, and `dependents.restartOnChange`. Pure.
//!
//! ```text
//! change (which values it reads) -> state (whether its Pods are older, and what is next) -> roster (whose turn it is)
//! ```
//!
//! `reconciler/restart.rs` takes a workload through these. A change restarts a workload at most once, because the patch
//! that restarts it also sets a label, and is guarded by the version.

pub mod change;
pub mod roster;
pub mod state;
