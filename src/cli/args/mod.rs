//! The flags and arguments that several commands share.

pub mod input;
pub mod kinds;
pub mod kubeconfig;
pub mod logs;
pub mod lookup;
pub mod network;
pub mod notify;
pub mod pinging;
pub mod pools;
pub mod rest;
