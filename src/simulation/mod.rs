//! The real probe state and reconciler in a model cluster, on a virtual clock.
//!
//! ```text
//! faults -> endpoints <- pings <- operator <-> network <-> API server <-> Pods, KEDA, owners
//!                                                              `-> checks, after every write
//! ```
//!
//! A seed decides the cluster, the faults and every delay. A failure prints its seed and a trace, and
//! `TOWLINE_SEED=7 cargo test --lib simulation::random` runs that seed alone. `TOWLINE_SEEDS=10000` runs more of them.

mod api_server;
mod checks;
mod controllers;
mod faults;
mod monitor;
mod network;
mod objects;
mod operator;
mod pings;
mod random;
mod scenarios;
mod world;
