//! What PING does not tell: a failed cluster, a Sentinel whose masters are dead, and memory that is used up.

use super::wire::Wire;
use crate::{
    api::Degradation,
    net::{Fault, Note, Probe},
};

/// The lines of `name:value` that INFO and CLUSTER INFO give.
#[derive(Default)]
pub struct Info(String);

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

    pub fn is_replica(&self) -> bool {
        self.get("role") == Some("slave")
    }

    pub fn is_in_cluster(&self) -> bool {
        self.get("cluster_enabled") == Some("1")
    }

    /// For a user that may not try a write.
    pub fn why_writes_are_refused(&self) -> Option<&'static str> {
        if self.is_replica() {
            // A cluster's clients go on to the master.
            (self.get("slave_read_only") == Some("1") && !self.is_in_cluster())
                .then_some("the server is a read-only replica")
        } else if self.is_out_of_memory() {
            Some("the server has used up its maxmemory")
        } else if self.get("aof_last_write_status") == Some("err") {
            Some("the server cannot save to its disk")
        } else {
            // It shows this line only if it needs replicas.
            (self.get("min_slaves_good_slaves") == Some("0"))
                .then_some("the server has fewer replicas than min-replicas-to-write")
        }
    }

    /// Of a Sentinel: whether each master is alive.
    fn masters(&self) -> Vec<bool> {
        let masters = self.0.lines().filter(|line| line.starts_with("master") && line.contains(":name="));
        masters.map(|line| line.contains(",status=ok")).collect()
    }
}

/// A command that the user may not run, or that the server lacks, shows nothing.
pub async fn check(probe: &Probe<'_>, wire: &mut Wire, must_be_master: bool) -> Result<Info, Fault> {
    let Some(Ok(info)) = wire.try_call(probe, &["INFO"]).await else {
        return check_cluster(probe, wire).await.map(|()| Info::default());
    };
    let info = Info(info.concat());
    let masters = info.masters();
    let unhealthy = |own| probe.warn(Degradation::RemoteUnhealthy, Note::new(own));
    if masters.contains(&false) && !masters.contains(&true) {
        return Err(Fault::bad_response("the Sentinel knows of no master that is alive"));
    } else if must_be_master && info.is_replica() {
        return Err(Fault::bad_response("the server is a replica"));
    } else if masters.contains(&false) {
        unhealthy("one of the Sentinel's masters is down; name yours with redis+sentinel://");
    } else if info.get("master_link_status") == Some("down") {
        unhealthy("the server is a replica that has lost its master");
    } else if info.is_out_of_memory() {
        probe.warn(Degradation::Overloaded, Note::new("the server has used up its maxmemory, and refuses writes"));
    }
    if info.is_in_cluster() {
        check_cluster(probe, wire).await?;
    }
    Ok(info)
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
