//! What the resources of one monitor share, and learn from each other.

pub mod brake;
pub mod endpoints;
pub mod kept;
pub mod limits;
pub mod servers;
pub mod shared;
pub mod slices;
pub mod witness;
