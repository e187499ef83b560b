//! Where a MongoDB ping begins: the URL's hosts, or those that DNS lists for a `mongodb+srv` name.

use crate::{
    api::Reason,
    endpoint::HostPort,
    net::{Fault, Note, Phase, Probe},
};

const MOST_SERVERS: usize = 16;

/// What the URL says, which wins, or else what DNS does.
#[derive(Clone)]
pub struct Seeds {
    pub servers: Vec<HostPort>,
    pub auth_source: Option<String>,
    pub replica_set: Option<String>,
    pub is_load_balanced: bool,
}

impl Seeds {
    /// `service` is the first label of the SRV records' name.
    pub async fn look_up(&self, probe: &Probe<'_>, service: &str) -> Result<Seeds, Fault> {
        let name = self.servers.first().map(|server| server.host.bare()).unwrap_or_default();
        let (name, dns) = (name.trim_end_matches('.'), &probe.network.dns);
        probe.enter(Phase::Dns);
        let record = format!("_{service}._tcp.{name}");
        let (mut servers, texts) = tokio::try_join!(dns.servers(&record), dns.texts(name))?;
        // The drivers demand this too, so that a forged record cannot send the login elsewhere.
        let domain = name.split_once('.').filter(|(_, parent)| parent.contains('.')).map_or(name, |(_, parent)| parent);
        servers.retain(|server| server.host.bare().ends_with(&format!(".{domain}")));
        servers.truncate(MOST_SERVERS);
        if servers.is_empty() {
            return Err(Fault::new(
                Reason::DnsFailed,
                format!("{record} has no SRV record that names a host in {domain}"),
            ));
        }
        probe.step(|| Note::new(format!("DNS lists {} servers", servers.len())));
        let option = |wanted: &str| {
            let mut pairs = texts.iter().flat_map(|text| text.split('&')).filter_map(|pair| pair.split_once('='));
            pairs.find(|(name, _)| name.eq_ignore_ascii_case(wanted)).map(|(_, value)| value.to_owned())
        };
        Ok(Seeds {
            servers,
            auth_source: self.auth_source.clone().or(option("authSource")),
            replica_set: self.replica_set.clone().or(option("replicaSet")),
            is_load_balanced: self.is_load_balanced || option("loadBalanced").as_deref() == Some("true"),
        })
    }
}
