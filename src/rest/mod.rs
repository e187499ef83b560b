//! The REST API: Qorus's `/api/latest/remote`, over the resources. It keeps nothing, so every replica serves it.
//!
//! ```text
//! server (TLS, bounds) -> handle: caller, routes, arguments -+-> read -> record (pure)          as the caller
//!                                                            +-> store <- edit (pure), control  as the caller
//!                                                            `-> acquire -> owner, registration as the operator
//! ```
//!
//! Each operation is given a `Call`, which holds the request and the `Api` that all requests share.
//!
//! It has no users of its own. The operator's rights serve only to register the workload of the caller's own Pod.

mod acquire;
mod api;
mod arguments;
mod call;
mod caller;
mod certificate;
mod control;
mod edit;
mod error;
mod handle;
mod limits;
mod owner;
mod read;
mod record;
mod registration;
mod resource;
mod routes;
mod server;
mod store;

pub use api::{Api, Settings};
pub use certificate::Certificate;
pub use server::Server;
