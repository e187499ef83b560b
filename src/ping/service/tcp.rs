//! `tcp` and `tls`: connect, shake hands, and hang up.

use crate::ping::{PingResult, Prepared, Protocol, Setup};
use crate::{
    api::{Degradation, Reason},
    endpoint::HostPort,
    net::{Note, Probe},
};

struct Tcp {
    server: HostPort,
    tls: bool,
}

pub(super) fn prepare(setup: &mut Setup) -> Prepared {
    Ok(Box::new(Tcp { server: setup.server()?, tls: setup.scheme.tls }))
}

impl Protocol for Tcp {
    async fn ping(&self, probe: &Probe<'_>) -> PingResult {
        let stream = probe.open(&self.server, self.tls).await?;
        let mut greeting = [0; 7];
        let broken = probe.close_hearing(stream, &mut greeting).await;
        // A short packet with the number 0, protocol 10, and the start of a version.
        if matches!(greeting, [_, 0, 0, 0, 10, b'0'..=b'9', b'.' | b'0'..=b'9']) {
            let own = "this is MySQL, which blocks an address after 100 connections with no login; use a Datasource with mysql://";
            probe.warn(Degradation::WrongScheme, Note::new(own));
        }
        match broken {
            // In TLS 1.3 a server refuses a client's certificate only after the client's handshake is over.
            Some(fault) if fault.reason == Reason::TlsFailed => Err(fault),
            _ if self.tls => Ok(Note::new("the TLS handshake succeeded")),
            _ => Ok(Note::new("the connection was accepted")),
        }
    }
}
