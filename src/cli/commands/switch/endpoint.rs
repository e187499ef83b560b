//! `--endpoint`: which resources are on one server. Pure.

use std::collections::BTreeSet;

use crate::{
    api::{Id, Status},
    endpoint::{Address, Host},
};

/// `HOST` or `HOST:PORT`, as it was typed.
#[derive(Clone)]
pub struct Wanted {
    host: String,
    port: Option<u16>,
}

impl std::fmt::Display for Wanted {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.host)?;
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

impl Wanted {
    pub fn parse(text: &str) -> Option<Wanted> {
        let [(host, port)] =
            &Address::parse_hosts(text).ok().filter(|_| !text.contains(['@', '/']) && !text.starts_with(':'))?[..]
        else {
            return None;
        };
        Some(Wanted { host: plain(host), port: *port }).filter(|wanted| !wanted.host.is_empty())
    }

    /// The resources that have this server among their endpoint's hosts, by this name or by another name of its Service.
    ///
    /// A name with no dot means another Service in each namespace. If it matches several, the error has their full names.
    pub fn choose<'a>(&self, resources: &'a [(Id, Status)]) -> Result<BTreeSet<&'a Id>, Vec<String>> {
        let mut hosts = Vec::new();
        for (id, status) in resources {
            let on_port = servers_of(status).into_iter().filter(|(_, port)| self.port.is_none() || *port == self.port);
            hosts.extend(on_port.map(|(host, _)| (id, full_name(&host, &id.namespace, status), host)));
        }
        let typed = service_name(&self.host).unwrap_or_else(|| self.host.clone());
        let is_named =
            |full: &String, host: &String| *host == self.host || *full == typed || *full == format!("{typed}.svc");
        let meant: BTreeSet<_> =
            hosts.iter().filter(|(_, full, host)| is_named(full, host)).map(|(_, full, _)| full).collect();
        if meant.len() > 1 {
            return Err(meant.into_iter().cloned().collect());
        }
        Ok(hosts.iter().filter(|(_, full, _)| meant.contains(full)).map(|(id, ..)| *id).collect())
    }
}

fn plain(host: &Host) -> String {
    host.bare().trim_end_matches('.').to_lowercase()
}

fn servers_of(status: &Status) -> Vec<(String, Option<u16>)> {
    let authority = status.endpoint.as_deref().and_then(|endpoint| endpoint.split('/').nth(2)).unwrap_or_default();
    Address::parse_hosts(authority).unwrap_or_default().iter().map(|(host, port)| (plain(host), *port)).collect()
}

/// One spelling for all the names of a Service: `NAME.NAMESPACE.svc`. Any other host keeps its own.
fn full_name(host: &str, namespace: &str, status: &Status) -> String {
    let is_dialled = |name: &str, namespace: &str| {
        status.servers.iter().any(|server| server.service == name && server.namespace == namespace)
    };
    match host.split_once('.') {
        None if host != "localhost" && !host.contains(':') => format!("{host}.{namespace}.svc"),
        Some((name, namespace)) if is_dialled(name, namespace) => format!("{host}.svc"),
        _ => service_name(host).unwrap_or_else(|| host.to_owned()),
    }
}

/// The name without the cluster's domain, if it has the usual one.
fn service_name(host: &str) -> Option<String> {
    host.strip_suffix(".svc.cluster.local").map(|name| format!("{name}.svc"))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::api::Kind;

    fn chosen(typed: &str) -> String {
        let resources = [
            ("a", "outside", "postgres://DB.example.com:5432/orders"),
            ("b", "second-host", "postgres://standby.example.com:5432,db.example.com.:5433/orders"),
            ("b", "longer-name", "postgres://olddb.example.com:5432/db.example.com"),
            ("a", "short", "postgres://db:5432"),
            ("b", "half", "postgres://db.a:5432"),
            ("b", "full", "postgres://db.a.svc.cluster.local:5432"),
            ("b", "its-own", "postgres://db:5432"),
            ("a", "address", "redis://[fd00::1]:6379"),
        ];
        let resources = resources.map(|(namespace, name, endpoint)| {
            let status = json!({"endpoint": endpoint, "servers": [{"namespace": "a", "service": "db"}]});
            (Id::new(Kind::Connection, namespace, name), serde_json::from_value(status).unwrap())
        });
        match Wanted::parse(typed).unwrap().choose(&resources) {
            Ok(ids) => ids.iter().map(|id| id.name.as_str()).collect::<Vec<_>>().join(" "),
            Err(names) => format!("ambiguous: {}", names.join(" ")),
        }
    }

    #[test]
    fn a_server_is_matched_by_its_whole_name_and_by_each_name_of_its_service() {
        assert_eq!(chosen("db.example.com"), "outside second-host");
        assert_eq!(chosen("db.example.com:5433"), "second-host");
        assert_eq!(chosen("example.com"), "");
        assert_eq!(chosen("[fd00::1]:6379"), "address");
        for typed in ["db.a", "db.a.svc", "db.a.svc.cluster.local:5432"] {
            assert_eq!(chosen(typed), "short full half");
        }
        assert_eq!(chosen("db"), "ambiguous: db.a.svc db.b.svc");
    }

    #[test]
    fn only_one_host_is_taken() {
        for typed in ["", "a,b", "postgres://db", "user:secret@db", "db:port", ":5432"] {
            assert!(Wanted::parse(typed).is_none(), "{typed}");
        }
    }
}
