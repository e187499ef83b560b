//! Name lookups, as a Pod in the resource's namespace would make them. Nothing is cached, so a fail-over is seen.

use std::{
    net::{IpAddr, SocketAddr},
    pin::pin,
    time::Duration,
};

use futures::future::{Either, select};
use hickory_resolver::{
    Hosts, TokioResolver,
    config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts},
    lookup::Lookup,
    net::{NetError, runtime::TokioRuntimeProvider},
    proto::{
        op::Query,
        rr::{Name, RData, RecordType},
    },
    system_conf::read_system_conf,
};

use super::Fault;
use crate::{
    api::Reason,
    endpoint::{Host, HostPort},
};

/// How long the second family's answer is waited for once the first has given addresses.
const OTHER_FAMILY_WAIT: Duration = Duration::from_millis(100);
const POD_NDOTS: usize = 5;

#[derive(Clone, Default)]
pub struct DnsSettings {
    /// Asked in place of the system's servers, and without the system's search list.
    pub servers: Vec<SocketAddr>,
    pub cluster_domain: Option<String>,
}

pub struct Dns {
    /// A machine with no resolver can still ping addresses, so this fails only when a name is looked up.
    resolver: Result<TokioResolver, String>,
    hosts: Hosts,
    search: Search,
}

#[derive(Default)]
pub struct Found {
    /// IPv4 first: a host with no IPv6 route is commoner than one with no IPv4.
    pub addresses: Vec<IpAddr>,
    /// The name that has them, past any CNAME, in lower case and with no dot at its end.
    pub canonical_name: Option<String>,
}

impl Dns {
    pub fn new(settings: &DnsSettings) -> Dns {
        let conf = if settings.servers.is_empty() { read_system_conf() } else { Ok(only(&settings.servers)) };
        let (domains, ndots) = conf.as_ref().map_or((Vec::new(), 1), |(config, options)| {
            (config.search().iter().map(|name| name.to_ascii().trim_matches('.').to_owned()).collect(), options.ndots)
        });
        let resolver = conf.and_then(|(config, mut options)| {
            options.cache_size = 0;
            options.use_hosts_file = ResolveHosts::Never;
            options.max_active_requests = 4096;
            // One lost packet must leave time to ask again within the default connectTimeout.
            options.timeout = options.timeout.min(Duration::from_secs(2));
            let config = ResolverConfig::from_name_servers(config.into_parts().2);
            TokioResolver::builder_with_config(config, TokioRuntimeProvider::default()).with_options(options).build()
        });
        Dns {
            resolver: resolver.map_err(|error| error.to_string()),
            hosts: Hosts::from_system().unwrap_or_default(),
            search: Search::new(domains, ndots, settings.cluster_domain.as_deref()),
        }
    }

    pub fn cluster_domain(&self) -> &str {
        &self.search.cluster_domain
    }

    pub async fn lookup(&self, host: &str, namespace: Option<&str>) -> Result<Found, Fault> {
        let listed = self.listed(host);
        if !listed.is_empty() {
            return Ok(Found { addresses: listed, canonical_name: None });
        }
        Ok(self.search_for(host, namespace).await?.1)
    }

    /// The name that `host` stands for in that namespace, with no dot at its end.
    pub async fn full_name(&self, host: &str, namespace: &str) -> Result<String, Fault> {
        Ok(self.search_for(host, Some(namespace)).await?.0.to_ascii().trim_end_matches('.').to_owned())
    }

    /// The servers in a full name's SRV records.
    pub async fn servers(&self, name: &str) -> Result<Vec<HostPort>, Fault> {
        let server = |record: &RData| {
            let RData::SRV(found) = record else { return None };
            Some(HostPort { host: Host::parse(found.target.to_ascii().trim_end_matches('.')).ok()?, port: found.port })
        };
        Ok(self.records(name, RecordType::SRV).await?.iter().filter_map(server).collect())
    }

    /// A full name's TXT records.
    pub async fn texts(&self, name: &str) -> Result<Vec<String>, Fault> {
        let text = |record: &RData| {
            let RData::TXT(found) = record else { return None };
            Some(String::from_utf8_lossy(&found.txt_data.concat()).into_owned())
        };
        Ok(self.records(name, RecordType::TXT).await?.iter().filter_map(text).collect())
    }

    async fn records(&self, name: &str, kind: RecordType) -> Result<Vec<RData>, Fault> {
        let Ok(full) = Name::from_ascii(format!("{}.", name.trim_end_matches('.'))) else { return Ok(Vec::new()) };
        match self.resolver()?.lookup(full, kind).await {
            Ok(found) => Ok(found.answers().iter().map(|record| record.data.clone()).collect()),
            Err(error) if error.is_no_records_found() => Ok(Vec::new()),
            Err(error) => Err(failed(name, &error)),
        }
    }

    fn resolver(&self) -> Result<&TokioResolver, Fault> {
        self.resolver.as_ref().map_err(|error| {
            Fault::new(Reason::LocalFault, "towline has no DNS server; check /etc/resolv.conf").quoting(error)
        })
    }

    async fn search_for(&self, host: &str, namespace: Option<&str>) -> Result<(Name, Found), Fault> {
        let resolver = self.resolver()?;
        let mut trouble = None;
        for name in self.search.candidates(host, namespace).iter().filter_map(|name| Name::from_ascii(name).ok()) {
            match both_families(resolver, name.clone()).await {
                Ok(records) if records.is_empty() => {}
                Ok(records) => return Ok((name, found(&records))),
                // As in glibc, a server's error lets the search go on, and its silence does not.
                Err(error @ NetError::Dns(_)) => trouble = trouble.or(Some(error)),
                Err(error) => return Err(failed(host, &error)),
            }
        }
        Err(match trouble {
            Some(error) => failed(host, &error),
            None => Fault::new(Reason::DnsFailed, format!("{host} has no address in DNS; check the host's name")),
        })
    }

    fn listed(&self, host: &str) -> Vec<IpAddr> {
        let Ok(name) = Name::from_ascii(format!("{}.", host.trim_end_matches('.'))) else { return Vec::new() };
        let entry = |family| self.hosts.lookup_static_host(&Query::query(name.clone(), family));
        let entries = [RecordType::A, RecordType::AAAA].into_iter().filter_map(entry);
        entries.flat_map(|entry| addresses(&entry)).map(|(_, address)| address).collect()
    }
}

fn only(servers: &[SocketAddr]) -> (ResolverConfig, ResolverOpts) {
    let server = |address: &SocketAddr| {
        let mut server = NameServerConfig::udp_and_tcp(address.ip());
        server.connections.iter_mut().for_each(|connection| connection.port = address.port());
        server
    };
    (ResolverConfig::from_name_servers(servers.iter().map(server).collect()), ResolverOpts::default())
}

/// Each address, with the name of its record.
type Records = Vec<(Name, IpAddr)>;

fn addresses(lookup: &Lookup) -> Records {
    lookup.answers().iter().filter_map(|record| Some((record.name.clone(), record.data.ip_addr()?))).collect()
}

fn found(records: &Records) -> Found {
    Found {
        addresses: records.iter().map(|(_, address)| *address).collect(),
        canonical_name: records.first().map(|(name, _)| name.to_ascii().trim_end_matches('.').to_ascii_lowercase()),
    }
}

async fn both_families(resolver: &TokioResolver, name: Name) -> Result<Records, NetError> {
    let ask = |family| {
        let name = name.clone();
        async move {
            match resolver.lookup(name, family).await {
                Ok(found) => Ok(addresses(&found)),
                Err(error) if error.is_no_records_found() => Ok(Vec::new()),
                Err(error) => Err(error),
            }
        }
    };
    let (v4, v6) = (pin!(ask(RecordType::A)), pin!(ask(RecordType::AAAA)));
    let mut all = match select(v4, v6).await {
        Either::Left((Ok(v4), v6)) if !v4.is_empty() => {
            let v6 = tokio::time::timeout(OTHER_FAMILY_WAIT, v6).await.ok().and_then(Result::ok);
            [v4, v6.unwrap_or_default()].concat()
        }
        // IPv4's answer is always waited for, since its addresses may be the only ones that can be reached.
        Either::Left((first, second)) | Either::Right((first, second)) => match (first, second.await) {
            (Ok(first), Ok(second)) => [first, second].concat(),
            (Ok(found), Err(_)) | (Err(_), Ok(found)) if !found.is_empty() => found,
            (Err(error), _) | (_, Err(error)) => return Err(error),
        },
    };
    all.sort_by_key(|(_, address)| address.is_ipv6());
    Ok(all)
}

fn failed(host: &str, error: &NetError) -> Fault {
    let own_trouble = match error {
        NetError::Io(io) => Fault::beneath(&**io).filter(|fault| fault.reason == Reason::LocalFault),
        NetError::Busy => Some(Fault::new(Reason::LocalFault, "towline has too many DNS queries in flight")),
        _ => None,
    };
    // Only an answer that the name does not exist says anything about the endpoint.
    own_trouble.unwrap_or_else(|| {
        Fault::new(Reason::LocalFault, format!("the DNS lookup of {host} failed; check towline's DNS")).quoting(error)
    })
}

struct Search {
    domains: Vec<String>,
    ndots: usize,
    cluster_domain: String,
}

impl Search {
    fn new(domains: Vec<String>, ndots: usize, cluster_domain: Option<&str>) -> Search {
        let detected = domains.iter().find_map(|domain| domain.strip_prefix("svc."));
        let cluster_domain = cluster_domain.or(detected).unwrap_or("cluster.local").trim_matches('.').to_owned();
        Search { domains, ndots, cluster_domain }
    }

    /// The full names to try, in order. The operator's own namespace is never among them.
    fn candidates(&self, host: &str, namespace: Option<&str>) -> Vec<String> {
        if host.ends_with('.') || host == "localhost" || host.ends_with(".localhost") {
            return vec![format!("{}.", host.trim_end_matches('.'))];
        }
        let cluster = &self.cluster_domain;
        let (mut domains, mut ndots) = (self.domains.clone(), self.ndots);
        if let Some(namespace) = namespace {
            let services = format!("svc.{cluster}");
            domains.retain(|domain| domain != cluster && !domain.ends_with(&services));
            domains.splice(..0, [format!("{namespace}.{services}"), services, cluster.clone()]);
            ndots = POD_NDOTS;
        }
        let mut names: Vec<_> = domains.iter().map(|domain| format!("{host}.{domain}.")).collect();
        let whole_first = host.matches('.').count() >= ndots || host.ends_with(&format!(".{cluster}"));
        names.insert(if whole_first { 0 } else { names.len() }, format!("{host}."));
        names
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn in_a_pod() -> Search {
        let domains = ["towline.svc.k8s.example", "svc.k8s.example", "k8s.example", "corp.example.com"];
        Search::new(domains.map(String::from).into(), 5, None)
    }

    #[test]
    fn a_short_name_is_searched_in_the_resources_namespace_and_not_the_operators() {
        assert_eq!(
            in_a_pod().candidates("db", Some("shop")),
            ["db.shop.svc.k8s.example.", "db.svc.k8s.example.", "db.k8s.example.", "db.corp.example.com.", "db."]
        );
    }

    #[test]
    fn a_full_name_is_not_searched_first() {
        assert_eq!(in_a_pod().candidates("db.example.com.", Some("shop")), ["db.example.com."]);
        assert_eq!(in_a_pod().candidates("db.a.svc.k8s.example", Some("shop"))[0], "db.a.svc.k8s.example.");
    }

    #[test]
    fn a_command_searches_as_its_machine_does() {
        let search = Search::new(vec!["corp.example.com".into()], 1, None);
        assert_eq!(search.candidates("db", None), ["db.corp.example.com.", "db."]);
        assert_eq!(search.candidates("db.example.com", None)[0], "db.example.com.");
    }
}
