//! What the scaler tells: its part of each resource's status, and the Events on workloads.

pub mod drained;
pub mod events;
pub mod held_back;
pub mod lasting;
pub mod notices;
pub mod summaries;
pub mod waits;
