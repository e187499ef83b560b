//! The objects that a resource owns: its binding's Secret, and its pooler's three.
//!
//! An object is a resource's only if its controller reference has that resource's UID. Every write to it is guarded by
//! the version at which that was seen, and a new one is created, never applied. So nobody else's is ever written.

mod apply;
mod fields;
mod replace;
mod slot;

pub use apply::LastApply;
pub use replace::secret_data;
pub use slot::{Found, Owner, Slot};
