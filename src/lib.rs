//! towline pings the endpoints that `Connection` and `Datasource` resources name, and stops the workloads that depend
//! on one while it is down. This crate is the `towline` command, and has no other interface.

#![cfg_attr(fuzzing, allow(dead_code, unused_imports))]

mod api;
mod binding;
mod cli;
mod clock;
mod cluster;
mod discover;
mod endpoint;
mod files;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod latest;
mod metrics;
mod monitor;
mod net;
mod notify;
mod ping;
mod qorus;
mod rest;
mod scaler;
#[cfg(test)]
mod simulation;
mod text;
mod turns;
mod workload;

// Without it, the fuzzer's build compiles only what the targets reach.
#[cfg(not(fuzzing))]
pub use cli::main;

/// Property tests try the same cases on every run.
#[cfg(test)]
fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};
    Config { rng_seed: RngSeed::Fixed(0x70_77_11_7e), failure_persistence: None, cases: 512, ..Config::default() }
}
