//! What was written against a release keeps working, and what it stored still opens.
//! `released/README.md` says how the fixtures were made, and how to add a release.

mod chart;
mod cluster;
mod commands;
mod facts;
mod manifests;
mod metrics;
mod names;
mod old_crds;
mod permissions;
mod release;
mod rest;
mod rollback;
mod shop;
mod stored;
mod upgrade;

/// The crate's only public item. If it goes or changes its type, the tests do not compile.
const _: fn() -> std::process::ExitCode = towline::main;
