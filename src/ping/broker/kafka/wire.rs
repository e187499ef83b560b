//! The four Kafka requests of a ping, each in a version that brokers from 1.0 to 4 take.
//!
//! The `kafka-protocol` crate reserves memory for whatever count a reply claims, which a server could use to abort
//! the process. Here a list grows only as its entries are read.

use bytes::{Buf, BufMut, Bytes};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

use crate::{
    net::{Fault, Stream},
    ping::broker::not_speaking,
};

const LONGEST_REPLY: u32 = 4 << 20;
/// Far from any key and version, so that an echo of the request is not taken for its reply.
pub const CORRELATION_BASE: i32 = 0x746f_0000;

/// A request's key and version.
pub type Api = (i16, i16);
pub const METADATA: Api = (3, 4);
pub const SASL_HANDSHAKE: Api = (17, 1);
const API_VERSIONS: Api = (18, 0);
pub const SASL_AUTHENTICATE: Api = (36, 0);

pub struct Broker<S = Stream> {
    pub stream: S,
    requests: i32,
}

#[derive(Debug, PartialEq)]
pub struct Metadata {
    pub brokers: usize,
    pub topics: Vec<Topic>,
}

#[derive(Debug, PartialEq)]
pub struct Topic {
    pub error: i16,
    /// How many of its partitions have no leader.
    pub leaderless: usize,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Broker<S> {
    pub fn new(stream: S) -> Broker<S> {
        Broker { stream, requests: 0 }
    }

    /// Whether the broker takes all of `needed`.
    pub async fn supports(&mut self, needed: &[Api]) -> Result<bool, Fault> {
        let read = |reply: &mut Reply| {
            reply.i16()?;
            reply.list(|api| Some((api.i16()?, api.i16()?..=api.i16()?)))
        };
        let known = self.call(API_VERSIONS, &[], read).await?;
        Ok(needed.iter().all(|(key, version)| known.iter().any(|api| api.0 == *key && api.1.contains(version))))
    }

    /// Gives an error code, and the mechanisms on offer.
    pub async fn choose_mechanism(&mut self, name: &str) -> Result<(i16, Vec<String>), Fault> {
        self.call(SASL_HANDSHAKE, &string(name), |reply| Some((reply.i16()?, reply.list(Reply::string)?))).await
    }

    /// Gives an error code, its message, and the server's next SASL message.
    pub async fn authenticate(&mut self, message: &[u8]) -> Result<(i16, String, Bytes), Fault> {
        let body = [&(message.len() as u32).to_be_bytes(), message].concat();
        self.call(SASL_AUTHENTICATE, &body, |reply| Some((reply.i16()?, reply.string()?, reply.bytes()?))).await
    }

    /// Asks about one topic or none, and never about all: that reply can be huge.
    pub async fn metadata(&mut self, topic: Option<&str>) -> Result<Metadata, Fault> {
        let mut body = i32::from(topic.is_some()).to_be_bytes().to_vec();
        body.extend(topic.map(string).unwrap_or_default());
        body.put_u8(0); // allow_auto_topic_creation
        self.call(METADATA, &body, Reply::metadata).await
    }

    async fn call<T>(&mut self, api: Api, body: &[u8], read: impl FnOnce(&mut Reply) -> Option<T>) -> Result<T, Fault> {
        self.requests += 1;
        let correlation = CORRELATION_BASE + self.requests;
        let request =
            [&api.0.to_be_bytes()[..], &api.1.to_be_bytes(), &correlation.to_be_bytes(), &string("towline"), body]
                .concat();
        self.stream.write_all(&[&(request.len() as u32).to_be_bytes()[..], &request].concat()).await?;
        self.stream.flush().await?;

        let size = self.stream.read_u32().await?;
        if !(4..=LONGEST_REPLY).contains(&size) || self.stream.read_i32().await? != correlation {
            return Err(not_speaking("Kafka's"));
        }
        let mut reply = vec![0; size as usize - 4];
        self.stream.read_exact(&mut reply).await?;
        read(&mut Reply(reply.into())).ok_or_else(|| not_speaking("Kafka's"))
    }
}

fn string(text: &str) -> Vec<u8> {
    [&(text.len() as u16).to_be_bytes(), text.as_bytes()].concat()
}

/// What is left to read of a reply. A null string or list is read as an empty one.
struct Reply(Bytes);

impl Reply {
    fn i16(&mut self) -> Option<i16> {
        self.0.try_get_i16().ok()
    }

    fn i32(&mut self) -> Option<i32> {
        self.0.try_get_i32().ok()
    }

    fn take(&mut self, size: i32) -> Option<Bytes> {
        let size = size.max(0) as usize;
        (size <= self.0.len()).then(|| self.0.split_to(size))
    }

    fn string(&mut self) -> Option<String> {
        let size = self.i16()?;
        Some(String::from_utf8_lossy(&self.take(size.into())?).into_owned())
    }

    fn bytes(&mut self) -> Option<Bytes> {
        let size = self.i32()?;
        self.take(size)
    }

    fn list<T>(&mut self, entry: impl Fn(&mut Reply) -> Option<T>) -> Option<Vec<T>> {
        // No list of a ping is near this long, and an entry can take more room in memory than on the wire.
        let count = self.i32().filter(|count| *count <= 200_000)?;
        (0..count).map(|_| entry(self)).collect()
    }

    fn metadata(&mut self) -> Option<Metadata> {
        let _throttle_time = self.i32()?;
        let brokers = self.list(|broker| {
            let _id_host_port_rack = (broker.i32()?, broker.string()?, broker.i32()?, broker.string()?);
            Some(())
        })?;
        let _cluster_and_controller = (self.string()?, self.i32()?);
        let topics = self.list(|topic| {
            let (error, _name, _internal) = (topic.i16()?, topic.string()?, topic.take(1)?);
            let leaders = topic.list(|partition| {
                let (_error, _index, leader) = (partition.i16()?, partition.i32()?, partition.i32()?);
                let _replicas_and_in_sync = (partition.list(Reply::i32)?, partition.list(Reply::i32)?);
                Some(leader)
            })?;
            Some(Topic { error, leaderless: leaders.iter().filter(|leader| **leader < 0).count() })
        })?;
        Some(Metadata { brokers: brokers.len(), topics })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn numbers(all: &[i32]) -> Vec<u8> {
        all.iter().flat_map(|number| number.to_be_bytes()).collect()
    }

    /// One broker, and one topic whose second partition has no leader.
    fn sample() -> Vec<u8> {
        let partition = |index, leader| [vec![0, 0], numbers(&[index, leader, 1, 7, 0])].concat();
        let brokers = [numbers(&[0, 1, 7]), string("host"), numbers(&[9092]), vec![0xff, 0xff]].concat();
        let topic = [vec![0, 0], string("orders"), vec![0], numbers(&[2]), partition(0, 7), partition(1, -1)].concat();
        [brokers, string("cluster"), numbers(&[7, 1]), topic].concat()
    }

    #[test]
    fn partitions_with_no_leader_are_counted() {
        let expected = Metadata { brokers: 1, topics: vec![Topic { error: 0, leaderless: 1 }] };
        assert_eq!(Reply(sample().into()).metadata(), Some(expected));
    }

    #[test]
    fn a_reply_that_is_cut_short_or_claims_a_huge_list_is_refused() {
        for size in 0..sample().len() {
            assert_eq!(Reply(sample()[..size].to_vec().into()).metadata(), None, "{size}");
        }
        assert_eq!(Reply(numbers(&[0, i32::MAX]).into()).metadata(), None);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn no_damage_yields_more_entries_than_bytes(at in 0..sample().len(), byte: u8) {
            let mut damaged = sample();
            damaged[at] = byte;
            let read = Reply(damaged.into()).metadata();
            prop_assert!(read.is_none_or(|read| read.brokers + read.topics.len() < sample().len()));
        }
    }
}
