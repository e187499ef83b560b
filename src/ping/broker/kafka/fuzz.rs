//! The fuzz target for Kafka. An input is a broker's replies to the four requests of a ping.

use super::wire::{self, Broker};
use crate::net::{
    Fault,
    replay::{Replay, succeeds},
};

/// No count in a reply yields more entries than were sent.
pub fn run(input: &[u8]) -> bool {
    succeeds::<Fault>(async {
        let mut broker = Broker::new(Replay::new(input));
        broker.supports(&[wire::METADATA, wire::SASL_HANDSHAKE, wire::SASL_AUTHENTICATE]).await?;
        let (_, mechanisms) = broker.choose_mechanism("PLAIN").await?;
        broker.authenticate(b"\0app\0password").await?;
        let metadata = broker.metadata(Some("orders")).await?;
        let leaderless: usize = metadata.topics.iter().map(|topic| topic.leaderless).sum();
        let entries = mechanisms.len() + metadata.brokers + metadata.topics.len() + leaderless;
        assert!(entries < input.len(), "{entries} entries came of {} bytes", input.len());
        Ok(())
    })
}

pub fn seeds() -> Vec<Vec<u8>> {
    let no_error = shorts(&[0]);
    let null = shorts(&[-1]);
    let versions = [&no_error[..], &ints(&[3]), &shorts(&[3, 0, 12, 17, 0, 1, 36, 0, 2])].concat();
    let mechanisms = [&no_error[..], &ints(&[2]), &string("PLAIN"), &string("SCRAM-SHA-256")].concat();
    let logged_in = [&no_error[..], &null, &ints(&[2]), b"ok"].concat();
    let brokers = [&ints(&[0, 1, 7])[..], &string("kafka.example.com"), &ints(&[9092]), &null].concat();
    let partition = [&no_error[..], &ints(&[0, -1, 1, 7, 1, 7])].concat();
    let topic = [&no_error[..], &string("orders"), &[0], &ints(&[1]), &partition].concat();
    let metadata = [brokers, string("cluster"), ints(&[7, 1]), topic].concat();
    vec![[reply(1, &versions), reply(2, &mechanisms), reply(3, &logged_in), reply(4, &metadata)].concat()]
}

fn reply(request: i32, body: &[u8]) -> Vec<u8> {
    [&ints(&[4 + body.len() as i32, wire::CORRELATION_BASE + request]), body].concat()
}

fn ints(all: &[i32]) -> Vec<u8> {
    all.iter().flat_map(|number| number.to_be_bytes()).collect()
}

fn shorts(all: &[i16]) -> Vec<u8> {
    all.iter().flat_map(|number| number.to_be_bytes()).collect()
}

fn string(text: &str) -> Vec<u8> {
    [&shorts(&[text.len() as i16]), text.as_bytes()].concat()
}
