//! Tests of the `towline` binary against real servers, which they start on loopback. `make test` installs those.
//! The ignored ones name the target that runs them, or the server that they need.

#![allow(clippy::unwrap_used, clippy::expect_used, clippy::panic)]

mod check;
mod cluster;
mod commands;
mod compatibility;
mod e2e;
mod generated;
mod import;
mod layout;
mod manual;
mod oldest_kubernetes;
mod protocols;
mod shipping;
mod support;
