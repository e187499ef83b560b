//! What is known of a scheme, apart from its protocol.

use crate::api::Kind;

pub(super) struct Scheme {
    pub name: &'static str,
    pub kind: Kind,
    pub default_port: Option<u16>,
    /// Whether the scheme itself asks for TLS.
    pub tls: bool,
    /// Whether its conversation ends in `Probe::hang_up`.
    pub hands_over_session: bool,
    /// Whether its protocol follows `spec.writeCheck`.
    pub checks_writes: bool,
    /// Whether its requests name their host, as HTTP's do.
    pub names_its_host: bool,
}
