//! What the commands show of the scaler's decisions.

pub mod explain;
pub mod graph;
pub mod pods;
pub mod stopped_by;
