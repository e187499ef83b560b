//! Bindings: a resolved connection, kept as a Secret for applications, with each replica's share of its pool.
//!
//! ```text
//! spec, Secrets -> Entries -> Order -> binder -> the binding's Secret
//!                                        |-> the pooler's objects
//!                                        `-> the Bound condition and status.pool
//! ```

pub mod binder;
mod context;
mod desired;
mod entries;
mod owned;
pub mod pool;
pub mod pooler;
mod shared_pool;

pub use binder::Bound;
pub use context::Context;
pub use desired::DesiredBinding;
pub use entries::Entries;
