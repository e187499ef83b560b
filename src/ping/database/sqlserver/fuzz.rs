//! The fuzz target for TDS. An input is the answer to PRELOGIN and the packets of a TLS handshake, or else a datagram
//! of the SQL Server Browser.

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::{
    browser,
    tds::{self, ENCRYPT_ON, Wrapped},
};
use crate::net::{
    Fault,
    replay::{Replay, succeeds},
};

pub fn run(input: &[u8]) -> bool {
    check_round_trip(input);
    let port = browser::port_in(input);
    assert_ne!(port, Some(0), "nothing listens on port 0");
    let greeted = succeeds::<Fault>(async {
        let mut server = Replay::new(input);
        tds::prelogin(&mut server, ENCRYPT_ON).await?;
        Wrapped::new(server).read_to_end(&mut Vec::new()).await?;
        Ok(())
    });
    greeted || port.is_some()
}

/// Any bytes come out of their packets as they went in.
fn check_round_trip(flight: &[u8]) {
    let mut wire = Replay::new(&[]);
    let mut heard = Vec::new();
    let crossed = succeeds::<Fault>(async {
        let mut sender = Wrapped::new(&mut wire);
        sender.write_all(flight).await?;
        sender.flush().await?;
        Wrapped::new(Replay::new(&wire.sent())).read_to_end(&mut heard).await?;
        Ok(())
    });
    assert!(crossed && heard == flight, "the packets changed a flight");
}

pub fn seeds() -> Vec<Vec<u8>> {
    // Where VERSION and ENCRYPTION are, the end of that list, and their values.
    let options = [0, 0, 11, 0, 6, 1, 0, 17, 0, 1, 0xff, 16, 0, 0, 0, 0, 0, ENCRYPT_ON];
    vec![
        [packet(0x04, &options), packet(0x12, b"a server's hello"), packet(0x12, b"and its certificate")].concat(),
        b"\x05\x34\0ServerName;DB;InstanceName;SQL1;Version;16;tcp;1533;;".to_vec(),
    ]
}

fn packet(kind: u8, body: &[u8]) -> Vec<u8> {
    let [high, low] = (8 + body.len() as u16).to_be_bytes();
    [&[kind, 1, high, low, 0, 0, 1, 0], body].concat()
}
