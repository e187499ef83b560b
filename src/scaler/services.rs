//! Which Pods stand behind a host. A workload that serves an endpoint could never come back if that endpoint stopped it.

use std::{collections::HashMap, net::IpAddr};

use serde::{Deserialize, de::IgnoredAny};

use crate::workload::{Labels, Workload};

pub type RawService = kube::core::Object<Service, IgnoredAny>;

/// ExternalName Services can form a loop.
const MOST_ALIASES: usize = 4;

#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub struct Service {
    selector: Labels,
    #[serde(rename = "clusterIPs")]
    cluster_ips: Vec<String>,
    external_name: String,
}

impl Service {
    fn addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.cluster_ips.iter().filter_map(|text| text.parse().ok())
    }
}

/// A namespace and a name.
type Key = (String, String);

#[derive(Default)]
pub struct Services {
    by_name: HashMap<Key, Service>,
    by_address: HashMap<IpAddr, Key>,
}

impl Services {
    /// Returns whether that changed anything.
    pub fn set(&mut self, key: Key, service: Option<Service>) -> bool {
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

    /// The name of the Service that `host` means in `namespace`, if the workload is behind it.
    pub fn serving(&self, host: &str, namespace: &str, workload: &Workload) -> Option<&str> {
        let (mut key, mut service) = self.find(host, namespace)?;
        for _ in 0..MOST_ALIASES {
            if !service.external_name.is_empty() {
                (key, service) = self.find(&service.external_name, namespace)?;
            }
        }
        let selects = service.selector.iter().all(|(name, value)| workload.pod_labels.get(name) == Some(value));
        (key.0 == workload.id.namespace && !service.selector.is_empty() && selects).then_some(&key.1)
    }

    fn find(&self, host: &str, namespace: &str) -> Option<(&Key, &Service)> {
        if let Ok(address) = host.parse() {
            return self.by_name.get_key_value(self.by_address.get(&address)?);
        }
        let get = |namespace: &str, name: &str| self.by_name.get_key_value(&(namespace.to_owned(), name.to_owned()));
        let labels: Vec<_> = host.trim_end_matches('.').split('.').collect();
        // A Pod of a headless Service has its own name before the Service's.
        match labels.iter().skip(2).position(|label| *label == "svc") {
            Some(at) => get(labels[at + 1], labels[at]),
            None => match labels[..] {
                [name] => get(namespace, name),
                [first, second] => get(second, first).or_else(|| get(namespace, second)),
                [_pod, name, namespace] => get(namespace, name),
                _ => None,
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::workload::WorkloadKind;

    #[test]
    fn a_service_is_known_by_every_name_that_dns_gives_it() {
        let mut services = Services::default();
        let mut add = |name: &str, spec| services.set(("shop".into(), name.into()), serde_json::from_value(spec).ok());
        add("db", json!({"selector": {"app": "db"}, "clusterIPs": ["10.0.0.9"]}));
        add("alias", json!({"externalName": "db.shop.svc.cluster.local"}));
        add("loop", json!({"externalName": "loop"}));
        add("manual", json!({}));
        let raw =
            json!({"metadata": {"namespace": "shop"}, "spec": {"template": {"metadata": {"labels": {"app": "db"}}}}});
        let workload = Workload::new(WorkloadKind::StatefulSet, serde_json::from_value(raw).unwrap());

        let names = ["db", "db.shop", "db.shop.svc", "db.shop.svc.cluster.local.", "10.0.0.9", "alias"];
        for host in names.into_iter().chain(["db-0.db", "db-0.db.shop", "db-0.db.shop.svc.cluster.local"]) {
            assert_eq!(services.serving(host, "shop", &workload), Some("db"), "{host}");
        }
        for host in ["db.blog", "db.example.com", "10.0.0.8", "loop", "manual", "svc", "a.svc", ""] {
            assert_eq!(services.serving(host, "shop", &workload), None, "{host}");
        }
        assert_eq!(services.serving("db", "blog", &workload), None);
    }
}
