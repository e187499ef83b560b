//! The fuzz target for TNS and connect descriptors. An input is a listener's reply.

use super::{
    descriptor::{self, Listener},
    tns::{self, Packet, Reply},
};
use crate::net::{
    Fault,
    replay::{Replay, succeeds},
};

/// What a redirect makes the client send is well formed, and says what the listener said.
pub fn run(input: &[u8]) -> bool {
    succeeds::<Fault>(async {
        let mut server = Replay::new(input);
        let packet = Packet::read(&mut server).await?;
        if let Reply::Redirect { to, descriptor } = tns::read_reply(Box::new(server), packet).await? {
            check_address(to);
            if !descriptor.is_empty() {
                assert!(read_back(&descriptor).await.is_ok_and(|read| read == descriptor), "the request is malformed");
            }
        }
        Ok(())
    })
}

fn check_address(listener: Listener) {
    let written = descriptor::write(&listener, "(SID=ORCL)");
    assert_eq!(descriptor::listeners(&written), Some(vec![listener]));
}

/// The descriptor that a listener would find in the request.
async fn read_back(descriptor: &str) -> Result<String, Fault> {
    let mut request = Replay::new(&tns::connect_packets(descriptor, 0));
    Packet::read(&mut request).await?.text(tns::offer(0).len(), &mut request).await
}

pub fn seeds() -> Vec<Vec<u8>> {
    let address = b"(ADDRESS=(PROTOCOL=tcps)(HOST=db.example.com)(PORT=2484))\0";
    let descriptor = b"(DESCRIPTION=(CONNECT_DATA=(SERVICE_NAME=orders)))";
    let reason = b"(DESCRIPTION=(ERR=12514)(ERROR_STACK=(ERROR=(CODE=12514))))";
    // An acceptance, a refusal, and three redirects, of which the last has its text in a packet of its own.
    vec![
        packet(2, &[&319_u16.to_be_bytes(), &[0; 35]]),
        packet(4, &[&[0x22, 0, 0, reason.len() as u8], reason]),
        packet(5, &[&[0, 0], address, descriptor]),
        packet(5, &[&[0, 0], address, &descriptor.repeat(150)]),
        [packet(5, &[&[0, 0]]), packet(6, &[&[0, 0], b"(address = (host = \"::1\"))"])].concat(),
    ]
}

fn packet(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    let body = parts.concat();
    let [high, low] = (8 + body.len() as u16).to_be_bytes();
    [&[high, low, 0, 0, kind, 0, 0, 0], &body[..]].concat()
}
