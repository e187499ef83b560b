//! The EndpointSlices, cut down to which Services are ready and whose Pods are behind them. Pure.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::IpAddr,
    sync::Arc,
};

use jiff::Timestamp;
use k8s_openapi::api::discovery::v1::{Endpoint, EndpointConditions, EndpointSlice};

use crate::cluster::{pod_names, services::ServiceKey};

pub const SERVICE_NAME: &str = "kubernetes.io/service-name";

/// The Pods of one workload.
#[derive(Debug, PartialEq)]
pub struct Pods {
    pub namespace: Box<str>,
    pub pattern: Box<str>,
}

#[derive(Clone, Debug, PartialEq)]
struct Group {
    pods: Arc<Pods>,
    addresses: Box<[IpAddr]>,
}

#[derive(Clone, Debug, PartialEq)]
struct Readiness {
    any_ready: bool,
    /// A Pod that is terminating is not ready, but still gets requests for as long as it serves and no other is ready.
    any_serving: bool,
    /// The ready Pods that have DNS names of their own.
    hostnames: Box<[String]>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Slice {
    service: Box<str>,
    endpoints: Endpoints,
}

#[derive(Clone, Debug, PartialEq)]
struct Endpoints {
    readiness: Readiness,
    /// How many endpoints are not terminating.
    staying: usize,
    groups: Box<[Group]>,
}

impl From<EndpointSlice> for Slice {
    fn from(slice: EndpointSlice) -> Slice {
        let service = slice.metadata.labels.and_then(|mut labels| labels.remove(SERVICE_NAME)).unwrap_or_default();
        let endpoints = slice.endpoints.unwrap_or_default();
        let conditions = |endpoint: &Endpoint| endpoint.conditions.clone().unwrap_or_default();
        // With publishNotReadyAddresses every endpoint is `ready`, and only `serving` follows the probe.
        let is_ready = |is: EndpointConditions| is.ready != Some(false) && is.serving != Some(false);
        let ready = || endpoints.iter().filter(|endpoint| is_ready(conditions(endpoint)));
        let readiness = Readiness {
            any_ready: ready().next().is_some(),
            any_serving: endpoints.iter().any(|endpoint| conditions(endpoint).serving != Some(false)),
            hostnames: ready().filter_map(|endpoint| endpoint.hostname.clone()).collect(),
        };
        let staying = endpoints.iter().filter(|endpoint| conditions(endpoint).terminating != Some(true)).count();
        let groups = groups(&endpoints, &slice.metadata.namespace.unwrap_or_default());
        Slice { service: service.into(), endpoints: Endpoints { readiness, staying, groups } }
    }
}

fn groups(endpoints: &[Endpoint], namespace: &str) -> Box<[Group]> {
    let mut by_pattern = BTreeMap::<String, Vec<IpAddr>>::new();
    for endpoint in endpoints {
        let target = endpoint.target_ref.as_ref().filter(|target| target.kind.as_deref() == Some("Pod"));
        if let Some(name) = target.and_then(|target| target.name.as_deref()) {
            let addresses = endpoint.addresses.iter().filter_map(|address| address.parse::<IpAddr>().ok());
            by_pattern.entry(pod_names::pattern(name)).or_default().extend(addresses);
        }
    }
    let group = |(pattern, addresses): (String, Vec<IpAddr>)| Group {
        pods: Arc::new(Pods { namespace: namespace.into(), pattern: pattern.into() }),
        addresses: addresses.into(),
    };
    by_pattern.into_iter().map(group).collect()
}

/// As `namespace/name`.
type SliceKey = Arc<str>;

#[derive(Default)]
struct OfService {
    slices: Vec<(SliceKey, Endpoints)>,
    /// When its last ready endpoint was removed, and did not merely fail its probe. Nothing while one is ready.
    emptied_at: Option<Box<Timestamp>>,
}

impl OfService {
    fn slices(&self) -> impl Iterator<Item = &Endpoints> {
        self.slices.iter().map(|(_, slice)| slice)
    }

    fn is_ready(&self) -> bool {
        self.slices().any(|slice| slice.readiness.any_ready)
    }

    fn staying(&self) -> usize {
        self.slices().map(|slice| slice.staying).sum()
    }
}

#[derive(Default)]
pub struct Slices {
    service_of: BTreeMap<SliceKey, Box<str>>,
    by_service: HashMap<ServiceKey, OfService>,
    /// Whose Pod has each address, and how many slices say so.
    by_address: BTreeMap<IpAddr, (Arc<Pods>, u32)>,
}

impl Slices {
    /// Returns the Services whose readiness it changes.
    pub fn set(&mut self, (namespace, name): ServiceKey, slice: Option<Slice>, now: Timestamp) -> Vec<ServiceKey> {
        let key = SliceKey::from(format!("{namespace}/{name}"));
        let mut changed = Vec::new();
        let former = self.service_of.remove(&key);
        if let Some(former) = former.filter(|former| slice.as_ref().is_none_or(|slice| slice.service != *former)) {
            changed.extend(self.replace((namespace.clone(), former.into()), &key, None, now));
        }
        if let Some(Slice { service, endpoints }) = slice {
            self.service_of.insert(key.clone(), service.clone());
            changed.extend(self.replace((namespace, service.into()), &key, Some(endpoints), now));
        }
        changed
    }

    fn replace(
        &mut self,
        service: ServiceKey,
        key: &SliceKey,
        new: Option<Endpoints>,
        now: Timestamp,
    ) -> Option<ServiceKey> {
        let mut entry = self.by_service.remove(&service).unwrap_or_default();
        let (was_ready, staying_before) = (entry.is_ready(), entry.staying());
        let old = entry.slices.iter().position(|(known, _)| known == key).map(|at| entry.slices.swap_remove(at).1);
        let has_changed = old.as_ref().map(|old| &old.readiness) != new.as_ref().map(|new| &new.readiness);
        old.iter().for_each(|old| self.forget_addresses(old));
        if let Some(new) = new {
            self.add_addresses(&new);
            entry.slices.reserve_exact(1);
            entry.slices.push((key.clone(), new));
        }
        if entry.is_ready() {
            entry.emptied_at = None;
        } else if was_ready && entry.staying() < staying_before {
            entry.emptied_at = Some(Box::new(now));
        }
        if !entry.slices.is_empty() {
            self.by_service.insert(service.clone(), entry);
        }
        has_changed.then_some(service)
    }

    fn add_addresses(&mut self, slice: &Endpoints) {
        for Group { pods, addresses } in &slice.groups {
            for address in addresses {
                let others = self.by_address.get(address).map_or(0, |(_, count)| *count);
                self.by_address.insert(*address, (pods.clone(), others + 1));
            }
        }
    }

    fn forget_addresses(&mut self, slice: &Endpoints) {
        for address in slice.groups.iter().flat_map(|group| &group.addresses) {
            if let Some((pods, count @ 2..)) = self.by_address.remove(address) {
                self.by_address.insert(*address, (pods, count - 1));
            }
        }
    }

    /// Whether the Service has a ready endpoint, or this one Pod is ready. Nothing if it has no slice.
    pub fn is_ready(&self, service: &ServiceKey, pod: Option<&str>) -> Option<bool> {
        let entry = self.by_service.get(service)?;
        let Some(pod) = pod else { return Some(entry.is_ready()) };
        Some(entry.slices().any(|slice| slice.readiness.hostnames.iter().any(|name| name == pod)))
    }

    /// The patterns of the Pods behind the Service. Nothing while it has no endpoint that could show them.
    pub fn pods_behind(&self, service: &ServiceKey) -> Option<BTreeSet<&str>> {
        let entry = self.by_service.get(service)?;
        let groups = entry.slices().flat_map(|slice| &slice.groups);
        let patterns: BTreeSet<_> = groups.map(|group| &*group.pods.pattern).collect();
        (entry.staying() > 0 || !patterns.is_empty()).then_some(patterns)
    }

    pub fn emptied_at(&self, service: &ServiceKey) -> Option<Timestamp> {
        self.by_service.get(service)?.emptied_at.as_deref().copied()
    }

    pub fn pods_at(&self, address: &IpAddr) -> Option<&Pods> {
        Some(&self.by_address.get(address)?.0)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn set(slices: &mut Slices, conditions: Option<Value>) {
        let pod = json!({"kind": "Pod", "name": "db-0"});
        let endpoint = |conditions| json!({"addresses": ["192.0.2.1"], "conditions": conditions, "targetRef": pod});
        let metadata = json!({"namespace": "shop", "labels": {SERVICE_NAME: "db"}});
        let slice =
            json!({"metadata": metadata, "addressType": "IPv4", "endpoints": conditions.map(|is| [endpoint(is)])});
        let slice = serde_json::from_value::<EndpointSlice>(slice).unwrap().into();
        slices.set(("shop".into(), "db-1".into()), Some(slice), Timestamp::UNIX_EPOCH);
    }

    #[test]
    fn a_service_is_emptied_when_its_ready_pod_goes_and_not_when_that_fails_its_probe() {
        let service = ("shop".to_owned(), "db".to_owned());
        let unready = Some(json!({"ready": false}));
        let terminating = Some(json!({"ready": false, "terminating": true}));
        for (steps, is_emptied) in [(vec![None], true), (vec![terminating], true), (vec![unready, None], false)] {
            let mut slices = Slices::default();
            set(&mut slices, Some(json!({"ready": true})));
            assert_eq!(&*slices.pods_at(&"192.0.2.1".parse().unwrap()).unwrap().pattern, "db-*");
            steps.into_iter().for_each(|step| set(&mut slices, step));
            assert_eq!(slices.emptied_at(&service).is_some(), is_emptied);
            set(&mut slices, None);
            assert!(slices.pods_behind(&service).is_none() && slices.by_address.is_empty());
        }
    }
}
