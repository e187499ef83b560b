//! The two cases in which one ping holds its conversation again, whatever the protocol.

use super::{AnyProtocol, PingResult};
use crate::{
    api::Reason,
    net::{Note, Phase, Probe},
};

pub(super) async fn converse(protocol: &dyn AnyProtocol, probe: &Probe<'_>) -> PingResult {
    let mut fault = match protocol.ping(probe).await {
        Err(fault) => fault,
        up => return up,
    };
    let mut phase = probe.phase();
    // An address that says nothing has seen no login fail, so trying the next locks no account.
    while [Reason::BadResponse, Reason::TlsFailed].contains(&fault.reason) && probe.pass_over_silent_address() {
        match protocol.ping(probe).await {
            Err(_) if probe.phase() == Some(Phase::Connect) => break,
            Err(next) => (fault, phase) = (next, probe.phase()),
            up => return up,
        }
    }
    if fault.reason == Reason::TlsFailed && probe.widen_hello() {
        probe.step(|| Note::new("asking whether the server wants an older TLS"));
        if let Some(lacking) = protocol.ping(probe).await.err().filter(|wide| wide.server_answered) {
            return Err(lacking);
        }
    }
    // The phase in which a ping ends tells whose fault it is.
    if let Some(phase) = phase {
        probe.enter(phase);
    }
    Err(fault)
}
