//! Real queue consumers in Pods, and the servers that they need, which are all hosts outside the cluster.
//! The test and the benchmark of incidents share these.

pub mod api;
pub mod broker;
pub mod database;
pub mod prometheus;
pub mod twin;
