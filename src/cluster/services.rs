//! Which Service a host name or address means. Pure.

use std::{
    collections::{BTreeMap, HashMap},
    net::IpAddr,
};

use serde::{Deserialize, de::IgnoredAny};

pub type RawService = kube::core::Object<Service, IgnoredAny>;

/// ExternalName Services can form a loop.
const MOST_ALIASES: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Service {
    pub selector: BTreeMap<String, String>,
    #[serde(rename = "clusterIPs")]
    cluster_ips: Vec<String>,
    external_name: String,
}

impl Service {
    pub fn has_selector(&self) -> bool {
        !self.selector.is_empty()
    }

    pub fn is_headless(&self) -> bool {
        self.cluster_ips.first().is_some_and(|address| address == "None")
    }

    /// Whether it sends requests to Pods with these labels, if they are in its namespace.
    pub fn selects(&self, labels: &BTreeMap<String, String>) -> bool {
        self.has_selector() && self.selector.iter().all(|(name, value)| labels.get(name) == Some(value))
    }

    fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.cluster_ips.iter().filter_map(|text| text.parse().ok())
    }
}

/// A namespace and a name.
pub type ServiceKey = (String, String);

pub struct Found<'a> {
    pub key: &'a ServiceKey,
    pub service: &'a Service,
    /// The one Pod that the host names, if it does not name the whole Service.
    pub pod: Option<&'a str>,
}

#[derive(Default)]
pub struct Services {
    by_name: HashMap<ServiceKey, Service>,
    by_address: HashMap<IpAddr, ServiceKey>,
}

impl Services {
    /// Returns whether that changed anything.
    pub fn set(&mut self, key: ServiceKey, service: Option<Service>) -> bool {
        if self.by_name.get(&key) == service.as_ref() {
            return false;
        }
        for address in self.by_name.remove(&key).iter().flat_map(Service::addresses) {
            if self.by_address.get(&address) == Some(&key) {
                self.by_address.remove(&address);
            }
        }
        if let Some(service) = service {
            self.by_address.extend(service.addresses().map(|address| (address, key.clone())));
            self.by_name.insert(key, service);
        }
        true
    }

    pub fn get(&self, key: &ServiceKey) -> Option<&Service> {
        self.by_name.get(key)
    }

    /// The Service that `host` leads to from `namespace`, past any ExternalName Services.
    pub fn resolve<'a>(&'a self, host: &'a str, namespace: &str) -> Option<Found<'a>> {
        let mut found = self.find(host, namespace)?;
        for _ in 0..MOST_ALIASES {
            if !found.service.external_name.is_empty() {
                found = self.find(&found.service.external_name, namespace)?;
            }
        }
        Some(found)
    }

    /// The host that `host` stands for, past any ExternalName Services.
    pub fn external_name<'a>(&'a self, mut host: &'a str, namespace: &str) -> &'a str {
        for _ in 0..MOST_ALIASES {
            match self.find(host, namespace) {
                Some(found) if !found.service.external_name.is_empty() => host = &found.service.external_name,
                _ => break,
            }
        }
        host
    }

    /// The Service that `host` means in `namespace`.
    pub fn find<'a>(&'a self, host: &'a str, namespace: &str) -> Option<Found<'a>> {
        let get = |key: &ServiceKey, pod| {
            let (key, service) = self.by_name.get_key_value(key)?;
            Some(Found { key, service, pod })
        };
        if let Ok(address) = host.parse() {
            return get(self.by_address.get(&address)?, None);
        }
        let named = |namespace: &str, name: &str, pod| get(&(namespace.to_owned(), name.to_owned()), pod);
        let labels: Vec<_> = host.trim_end_matches('.').split('.').collect();
        let before_domain = labels.iter().skip(2).position(|label| *label == "svc").map(|at| &labels[..at + 2]);
        // A Pod of a headless Service has its own name before the Service's.
        match (before_domain, &labels[..]) {
            (Some([name, namespace]), _) => named(namespace, name, None),
            (Some([.., pod, name, namespace]), _) | (None, [pod, name, namespace]) => {
                named(namespace, name, Some(*pod))
            }
            (None, [name]) => named(namespace, name, None),
            (None, [first, second]) => named(second, first, None).or_else(|| named(namespace, second, Some(*first))),
            _ => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_service_is_known_by_every_name_that_dns_gives_it() {
        let mut services = Services::default();
        let mut add = |name: &str, spec| services.set(("shop".into(), name.into()), serde_json::from_value(spec).ok());
        add("db", json!({"selector": {"app": "db"}, "clusterIPs": ["10.0.0.9"]}));
        add("alias", json!({"externalName": "db.shop.svc.cluster.local"}));
        add("loop", json!({"externalName": "loop"}));
        add("manual", json!({}));
        let labels = BTreeMap::from([("app".to_owned(), "db".to_owned())]);
        let serving = |host, namespace| {
            let found = services.resolve(host, namespace).filter(|found| found.service.selects(&labels))?;
            Some(found.key.1.as_str())
        };

        let names = ["db", "db.shop", "db.shop.svc", "db.shop.svc.cluster.local.", "10.0.0.9", "alias"];
        for host in names.into_iter().chain(["db-0.db", "db-0.db.shop", "db-0.db.shop.svc.cluster.local"]) {
            assert_eq!(serving(host, "shop"), Some("db"), "{host}");
        }
        for host in ["db.blog", "db.example.com", "10.0.0.8", "loop", "manual", "svc", "a.svc", ""] {
            assert_eq!(serving(host, "shop"), None, "{host}");
        }
        assert_eq!(serving("db", "blog"), None);
    }
}
