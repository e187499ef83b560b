//! From what the pings have found to status, Events and messages.

mod history;
mod notices;
pub mod patch;
pub mod publisher;
pub mod report;
pub mod reporter;
mod work_events;
