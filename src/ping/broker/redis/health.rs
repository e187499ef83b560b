//! What PING does not tell: a failed cluster, a Sentinel whose masters are dead, and memory that is used up.

use super::wire::Wire;
use crate::{
    api::Degradation,
    net::{Fault, Note, Probe},
};

/// The lines of `name:value` that INFO and CLUSTER INFO give.
struct Info(String);

impl Info {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
    }

    fn number(&self, name: &str) -> u64 {
        self.get(name).and_then(|number| number.parse().ok()).unwrap_or(0)
    }

    fn is_out_of_memory(&self) -> bool {
        let used = self.number("used_memory").saturating_sub(self.number("mem_not_counted_for_evict"));
        self.get("maxmemory_policy") == Some("noeviction") && (1..=used).contains(&self.number("maxmemory"))
    }

    /// Of a Sentinel: whether each master is alive.
    fn masters(&self) -> Vec<bool> {
        let masters = self.0.lines().filter(|line| line.starts_with("master") && line.contains(":name="));
        masters.map(|line| line.contains(",status=ok")).collect()
    }
}

/// A command that the user may not run, or that the server lacks, shows nothing.
pub async fn check(probe: &Probe<'_>, wire: &mut Wire, must_be_master: bool) -> Result<(), Fault> {
    let Some(Ok(info)) = wire.try_call(probe, &["INFO"]).await else { return check_cluster(probe, wire).await };
    let info = Info(info.concat());
    let masters = info.masters();
    let unhealthy = |own| probe.warn(Degradation::RemoteUnhealthy, Note::new(own));
    if masters.contains(&false) && !masters.contains(&true) {
        return Err(Fault::bad_response("the Sentinel knows of no master that is alive"));
    } else if must_be_master && info.get("role") == Some("slave") {
        return Err(Fault::bad_response("the server is a replica"));
    } else if masters.contains(&false) {
        unhealthy("one of the Sentinel's masters is down; name yours with redis+sentinel://");
    } else if info.get("master_link_status") == Some("down") {
        unhealthy("the server is a replica that has lost its master");
    } else if info.is_out_of_memory() {
        probe.warn(Degradation::Overloaded, Note::new("the server has used up its maxmemory, and refuses writes"));
    }
    if info.get("cluster_enabled") == Some("1") { check_cluster(probe, wire).await } else { Ok(()) }
}

async fn check_cluster(probe: &Probe<'_>, wire: &mut Wire) -> Result<(), Fault> {
    let has_failed = match wire.try_call(probe, &["CLUSTER", "INFO"]).await {
        Some(Ok(info)) => Info(info.concat()).get("cluster_state") == Some("fail"),
        Some(Err(error)) if error.starts_with("NOPERM") => {
            let read = wire.try_call(probe, &["EXISTS", "towline"]).await;
            read.is_some_and(|reply| reply.is_err_and(|error| error.starts_with("CLUSTERDOWN The cluster is down")))
        }
        _ => false,
    };
    if has_failed { Err(Fault::bad_response("the cluster has failed: its state is not ok")) } else { Ok(()) }
}
