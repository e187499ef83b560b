//! The scaler's picture of the cluster, as the watches show it.

pub mod api_backends;
mod cycles;
pub mod index;
pub mod resource;
pub mod servers;
pub mod topology;
pub mod update;
pub mod watches;
