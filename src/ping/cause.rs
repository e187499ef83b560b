//! Where a ping failed, as far as that bears on whose fault it is.

use crate::{
    api::{FailedStep, Reason},
    net::{Fault, Phase},
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// DNS gave no answer about one of the URL's hosts, or an error of its own.
    DnsTrouble,
    /// Connecting to one of the URL's hosts timed out, or there is no route to it.
    NoPath,
    /// One of the URL's hosts refused the connection, or its name does not exist.
    Refused,
    Handshake,
    /// A certificate or host key is not trusted, by either side.
    Untrusted,
    /// The server answered, but wants something that towline lacks.
    Lacking,
    /// A success, or a failure later in the conversation, or at a proxy or another host.
    Other,
}

impl Cause {
    /// `phase` is where the ping ended, and `is_direct` whether that was on a direct connection to one of the URL's hosts.
    pub(super) fn of(fault: &Fault, phase: Option<Phase>, is_direct: bool) -> Cause {
        match (phase, fault.reason) {
            _ if fault.server_answered => Cause::Lacking,
            _ if fault.is_about_trust || fault.reason == Reason::HostKeyMismatch => Cause::Untrusted,
            _ if !is_direct => Cause::Other,
            (Some(Phase::Dns), Reason::LocalFault) => Cause::DnsTrouble,
            (Some(Phase::Connect), Reason::Timeout | Reason::Unreachable) => Cause::NoPath,
            (_, Reason::ConnectionRefused | Reason::DnsFailed) => Cause::Refused,
            (Some(Phase::Tls), _) => Cause::Handshake,
            _ => Cause::Other,
        }
    }

    pub fn step(self) -> Option<FailedStep> {
        match self {
            Cause::NoPath | Cause::Refused => Some(FailedStep::Connect),
            Cause::Handshake => Some(FailedStep::Handshake),
            Cause::Untrusted => Some(FailedStep::Trust),
            Cause::DnsTrouble | Cause::Lacking | Cause::Other => None,
        }
    }
}
