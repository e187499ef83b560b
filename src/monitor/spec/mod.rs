//! From a resource's spec and Secrets to what its pinger is to do.

mod configuration;
pub mod desired;
pub mod plan;
pub mod planner;
