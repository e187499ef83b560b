//! Connections as the Qorus Integration Engine writes them, and their resources. Pure: nothing here does I/O.
//!
//! ```text
//! .qconn ------> qconn ----.
//! .qconn.yaml -> document -+-> Record -> convert (url, options) -> resource + Secret -> describe -> name, opts, tags
//! a REST body or reply ----'
//! ```

mod convert;
mod credentials;
mod describe;
pub mod document;
mod options;
mod properties;
pub mod qconn;
mod record;
mod schemes;
#[cfg(test)]
mod tests;
mod text;
mod url;

pub use convert::{Converted, VARIABLES, convert, import};
pub use credentials::{LOOKALIKE, has_lookalike, holds_credential, is_credential};
pub use describe::{Description, Opt, describe};
pub use record::{Category, Record, boolean, resource_name};
pub use schemes::nearest as nearest_scheme;

const NAME: &str = "towline.dev/qorus-name";
/// A JSON object.
pub const TAGS: &str = "towline.dev/qorus-tags";

/// What Qorus's REST API shows in a password's place.
pub const MASKED: &str = "<masked>";

/// One connection of a file, or why it cannot be read.
pub struct Entry {
    /// Empty if it has none that is safe to show.
    pub name: String,
    pub line: Option<usize>,
    pub record: Result<Record, String>,
}
