//! Redis's write check: SET, with XX, of a key that does not exist.
//!
//! Redis decides whether it takes a write before it looks at the key. This one then changes nothing, so it reaches no replica,
//! no file and no subscriber.

use super::{health::Info, wire::Wire};
use crate::{
    endpoint::{Host, HostPort},
    net::Probe,
    ping::{
        random_hex,
        write_check::{Finding, Patience},
    },
};

/// In a cluster, so many hash slots are tried for one that this node serves.
const MOST_SLOTS: u32 = 32;

pub enum Answer {
    Found(Finding),
    /// The server is a node of a cluster, and leaves the write to this master.
    Moved(HostPort),
}

/// `info` is the server's own, or empty if the user may not read it.
pub async fn run(probe: &Probe<'_>, wire: &mut Wire, server: &HostPort, info: &Info) -> Answer {
    if !wire.is_in_step() {
        return Answer::Found(Finding::unclear("it did not answer INFO"));
    }
    let patience = Patience::begin(probe);
    let answer = patience.wait(set(wire, server, info)).await;
    answer.unwrap_or_else(|| Answer::Found(patience.ran_out("the server has paused writes, as in a failover")))
}

async fn set(wire: &mut Wire, server: &HostPort, info: &Info) -> Answer {
    let name = match random_hex::<16>() {
        Ok(name) => name,
        Err(fault) => return Answer::Found(Finding::Failed(fault)),
    };
    let mut moved = None;
    // The slots are the same at each ping, so that the verdict is of the same master.
    for tag in 0..if info.is_replica() { 1 } else { MOST_SLOTS } {
        match wire.call(&["SET", &format!("towline:write-check:{{{tag}}}:{name}"), "", "XX"]).await {
            Ok(Ok(_)) => return Answer::Found(Finding::Writable),
            Ok(Err(error)) if is_of_another_node(&error) => moved = moved.or(master_in(&error, server)),
            Ok(Err(error)) => return Answer::Found(judge(&error, info)),
            Err(fault) => return Answer::Found(Finding::cut_short(fault)),
        }
    }
    moved.map_or_else(|| Answer::Found(Finding::unclear("no master is named for the key")), Answer::Moved)
}

fn is_of_another_node(error: &str) -> bool {
    ["MOVED ", "ASK ", "CLUSTERDOWN Hash slot not served"].iter().any(|start| error.starts_with(start))
}

/// As in `MOVED 3999 10.0.0.1:6379`. An IPv6 address has no brackets, and no host means the same one.
fn master_in(error: &str, server: &HostPort) -> Option<HostPort> {
    let (host, port) = error.strip_prefix("MOVED ")?.split_once(' ')?.1.rsplit_once(':')?;
    let host = match host.parse() {
        Ok(ip) => Host::Ip(ip),
        Err(_) if host.is_empty() => server.host.clone(),
        Err(_) => Host::parse(host).ok()?,
    };
    Some(HostPort { host, port: port.parse().ok()? })
}

/// For the error of any command.
pub fn refusal(error: &str) -> Option<Finding> {
    let cause = match error.split(' ').next()? {
        "READONLY" => "the server is read-only",
        "OOM" => "the server has used up its maxmemory",
        "MISCONF" => "the server cannot save to its disk",
        "NOREPLICAS" => "the server has fewer replicas than min-replicas-to-write",
        "CLUSTERDOWN" => "the cluster is down",
        _ => return None,
    };
    Some(Finding::refused(cause, error))
}

fn judge(error: &str, info: &Info) -> Finding {
    if !error.starts_with("NOPERM") {
        return refusal(error).unwrap_or_else(|| Finding::unclear(error));
    }
    match info.why_writes_are_refused() {
        Some(cause) => Finding::refused(cause, ""),
        None => Finding::unknown("the user lacks a right; add +set ~towline:write-check:* to its ACL", error),
    }
}
