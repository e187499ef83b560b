//! The commands, one file each.

pub mod check;
pub mod crds;
pub mod discover;
pub mod history;
pub mod import;
pub mod ping;
pub mod reach;
pub mod release;
pub mod run;
pub mod status;
pub mod switch;
pub mod watch;
