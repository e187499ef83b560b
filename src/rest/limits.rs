//! The bounds on clients, which both the server and the handling of a request keep.

use std::{sync::Arc, time::Duration};

use tokio::sync::OwnedSemaphorePermit;

/// More wait in the kernel's queue, so clients cannot use up the file descriptors that pings need.
pub const MOST_CLIENTS: u32 = 256;
/// What a client gets for each of the handshake, the headers, the body, and reading the reply.
pub const CLIENT_TIME: Duration = Duration::from_secs(10);

/// One of the [`MOST_CLIENTS`]. Work that outlasts its client keeps it.
pub type Seat = Arc<OwnedSemaphorePermit>;
