//! What the commands print.

pub mod manifests;
pub mod output;
pub mod report;
pub mod tree;
pub mod work;
