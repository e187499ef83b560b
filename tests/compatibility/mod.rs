//! What was written against the released version keeps working, and what it stored still opens.
//! `released/README.md` says how the fixtures were made.

mod chart;
mod commands;
mod fixtures;
mod manifests;
mod metrics;
mod old_crds;
mod permissions;
mod rest;
mod rollback;
mod shop;
mod upgrade;

/// The crate's only public item. If it goes or changes its type, the tests do not compile.
const _: fn() -> std::process::ExitCode = towline::main;
