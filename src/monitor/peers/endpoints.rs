//! What the cluster knows of a host that is one of its Services. The EndpointSlices are a second observer: they show
//! what the kubelets' readiness probes find, from outside towline's own Pod. Pure.

use std::collections::{BTreeMap, HashMap, HashSet};

use k8s_openapi::api::discovery::v1::EndpointSlice;

use crate::{
    api::Reason,
    cluster::services::{Service, ServiceKey, Services},
    endpoint::{Host, HostPort},
    ping::{Cause, Outcome, Target},
};

const SERVICE_NAME: &str = "kubernetes.io/service-name";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ServiceView {
    /// It is no Service whose Pods run in this cluster.
    Outside,
    /// It is one, but its EndpointSlices are not known.
    Unobserved,
    Ready,
    NoneReady,
}

/// An EndpointSlice, cut down to its ready endpoints.
#[derive(Clone, Debug, PartialEq)]
pub struct Slice {
    service: String,
    any_ready: bool,
    /// A Pod that is terminating is not ready, but still gets requests for as long as it serves and no other is ready.
    any_serving: bool,
    /// The ready Pods that have DNS names of their own.
    hostnames: Box<[String]>,
}

impl From<EndpointSlice> for Slice {
    fn from(slice: EndpointSlice) -> Slice {
        let service = slice.metadata.labels.and_then(|mut labels| labels.remove(SERVICE_NAME)).unwrap_or_default();
        let mut ready = slice.endpoints.unwrap_or_default();
        let any_serving =
            ready.iter().any(|endpoint| endpoint.conditions.as_ref().is_none_or(|is| is.serving != Some(false)));
        // With publishNotReadyAddresses every endpoint is `ready`, and only `serving` follows the probe.
        ready.retain(|endpoint| {
            endpoint.conditions.as_ref().is_none_or(|is| is.ready != Some(false) && is.serving != Some(false))
        });
        let any_ready = !ready.is_empty();
        // Not collected in place, which would keep the endpoints' large allocation.
        let hostnames = ready.iter().filter_map(|endpoint| endpoint.hostname.clone()).collect();
        Slice { service, any_ready, any_serving, hostnames }
    }
}

pub struct Endpoints {
    /// As `.svc.cluster.local`.
    suffix: String,
    services: Services,
    /// By namespace and name.
    slices: HashMap<ServiceKey, Slice>,
    /// How many slices each Service has, and how many of those have a ready endpoint.
    counts: HashMap<ServiceKey, (usize, usize)>,
    /// How many slices list each ready Pod, by its Service and its host name.
    pods: BTreeMap<(ServiceKey, String), usize>,
    /// The namespaces whose watch of the slices has missed nothing. `None` is all.
    synced: HashSet<Option<String>>,
}

impl Endpoints {
    pub fn new(cluster_domain: &str) -> Endpoints {
        Endpoints {
            suffix: format!(".svc.{cluster_domain}"),
            services: Services::default(),
            slices: HashMap::new(),
            counts: HashMap::new(),
            pods: BTreeMap::new(),
            synced: HashSet::new(),
        }
    }

    pub fn set_synced(&mut self, namespace: Option<String>, synced: bool) {
        if synced {
            self.synced.insert(namespace);
        } else {
            self.synced.remove(&namespace);
        }
    }

    pub fn set_service(&mut self, key: ServiceKey, service: Option<Service>) {
        self.services.set(key, service);
    }

    /// Returns the Services that the change bears on.
    pub fn set_slice(&mut self, key: ServiceKey, slice: Option<Slice>) -> Vec<ServiceKey> {
        let mut changed = Vec::new();
        if self.slices.get(&key) == slice.as_ref() {
            return changed;
        }
        if let Some(old) = self.slices.remove(&key) {
            self.count(&key.0, &old, usize::saturating_sub);
            changed.push((key.0.clone(), old.service));
        }
        if let Some(new) = slice {
            self.count(&key.0, &new, usize::saturating_add);
            changed.push((key.0.clone(), new.service.clone()));
            self.slices.insert(key, new);
        }
        changed.dedup();
        changed
    }

    fn count(&mut self, namespace: &str, slice: &Slice, change: fn(usize, usize) -> usize) {
        let service = (namespace.to_owned(), slice.service.clone());
        for hostname in &slice.hostnames {
            let pod = (service.clone(), hostname.clone());
            match change(self.pods.get(&pod).copied().unwrap_or_default(), 1) {
                0 => self.pods.remove(&pod),
                count => self.pods.insert(pod, count),
            };
        }
        let (slices, ready) = self.counts.get(&service).copied().unwrap_or_default();
        match (change(slices, 1), change(ready, slice.any_ready.into())) {
            (0, _) => self.counts.remove(&service),
            counts => self.counts.insert(service, counts),
        };
    }

    /// One view of all the target's servers. Behind a proxy or a delegate, towline does not connect to them itself.
    pub fn view(&self, target: &Target, namespace: &str) -> ServiceView {
        let views = target.direct_servers().iter().map(|server| self.view_of(&server.host, namespace));
        let weakest = |one, other| match (one, other) {
            (ServiceView::Outside, _) | (_, ServiceView::Outside) => ServiceView::Outside,
            (ServiceView::Ready, _) | (_, ServiceView::Ready) => ServiceView::Ready,
            (ServiceView::NoneReady, ServiceView::NoneReady) => ServiceView::NoneReady,
            _ => ServiceView::Unobserved,
        };
        views.reduce(weakest).unwrap_or(ServiceView::Outside)
    }

    /// The Services that the target's servers are.
    pub fn services_of(&self, target: &Target, namespace: &str) -> Vec<ServiceKey> {
        let service = |server: &HostPort| Some(self.services.resolve(&server.host.bare(), namespace)?.key.clone());
        target.direct_servers().iter().filter_map(service).collect()
    }

    fn view_of(&self, host: &Host, namespace: &str) -> ServiceView {
        let name = host.bare();
        let name = name.trim_end_matches('.');
        let has_own_domain = name.ends_with(".svc") || name.ends_with(&self.suffix);
        if name.contains(".svc.") && !has_own_domain {
            return ServiceView::Outside;
        }
        let Some(found) = self.services.resolve(name, namespace) else {
            // It may be a Service in a namespace that is not watched.
            let is_known = self.services.find(name, namespace).is_some();
            return if has_own_domain && !is_known { ServiceView::Unobserved } else { ServiceView::Outside };
        };
        // Nothing probes the endpoints of a Service with no selector, so they always look ready.
        if !found.service.has_selector() || (found.pod.is_some() && !found.service.is_headless()) {
            return ServiceView::Outside;
        }
        let Some((_, ready_slices)) = self.counts.get(found.key) else { return ServiceView::Unobserved };
        let is_ready = match found.pod {
            Some(pod) => self.pods.contains_key(&(found.key.clone(), pod.to_owned())),
            None => *ready_slices > 0,
        };
        if is_ready {
            ServiceView::Ready
        } else if self.synced.contains(&None) || self.synced.contains(&Some(found.key.0.clone())) {
            ServiceView::NoneReady
        } else {
            ServiceView::Unobserved
        }
    }
}

/// Sets a ping's result beside the second observer's.
pub fn weigh(outcome: &mut Outcome, view: ServiceView) {
    match (view, outcome.cause) {
        (ServiceView::Ready, Cause::NoPath) => {
            outcome.message = format!(
                "its Service has ready endpoints, so check towline's own network and NetworkPolicies. The ping was \
                 {}: {}",
                outcome.reason, outcome.message
            );
            outcome.reason = Reason::LocalFault;
        }
        (ServiceView::NoneReady, Cause::DnsTrouble) => {
            outcome.message = format!("its Service has no ready endpoint; and {}", outcome.message);
            outcome.reason = Reason::Unreachable;
        }
        _ => {}
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::{ServiceView::*, *};

    #[test]
    fn only_a_service_whose_pods_are_probed_in_this_cluster_has_a_second_observer() {
        let mut endpoints = Endpoints::new("cluster.local");
        let key = |name: &str| ("shop".to_owned(), name.to_owned());
        let mut add = |name: &str, spec: Value, listed: Value| {
            endpoints.set_service(key(name), serde_json::from_value(spec).ok());
            let metadata = json!({"labels": {SERVICE_NAME: name}});
            let slice = json!({"metadata": metadata, "addressType": "IPv4", "endpoints": listed});
            if listed != false {
                endpoints.set_slice(key(name), Some(serde_json::from_value::<EndpointSlice>(slice).unwrap().into()));
            }
        };
        let pod = |name, ready, serving| json!({"addresses": [], "hostname": name, "conditions": {"ready": ready, "serving": serving}});
        let selecting = json!({"selector": {"app": "a"}});
        add("web", selecting.clone(), json!([pod("a", false, false), pod("b", true, true)]));
        add("empty", selecting.clone(), Value::Null);
        add("unlisted", selecting, json!(false));
        add(
            "db",
            json!({"selector": {"app": "a"}, "clusterIPs": ["None"]}),
            json!([pod("db-0", true, true), pod("db-1", true, false)]),
        );
        add("manual", json!({}), json!([pod("a", true, true)]));
        add("alias", json!({"externalName": "db.example.com"}), json!(false));

        endpoints.set_synced(Some("shop".into()), true);
        let view = |endpoints: &Endpoints, host| endpoints.view_of(&Host::parse(host).unwrap(), "shop");
        for (host, expected) in [
            ("web", Ready),
            ("web.shop.svc.cluster.local.", Ready),
            ("web.shop.svc.clusterset.local", Outside),
            ("example.web", Outside),
            ("empty", NoneReady),
            ("unlisted", Unobserved),
            ("db-0.db", Ready),
            ("db-1.db.shop.svc", NoneReady),
            ("manual", Outside),
            ("alias.shop.svc", Outside),
            ("web.unwatched.svc", Unobserved),
            ("example.com", Outside),
        ] {
            assert_eq!(view(&endpoints, host), expected, "{host}");
        }
        endpoints.set_synced(Some("shop".into()), false);
        assert_eq!(view(&endpoints, "empty"), Unobserved);
        endpoints.set_slice(key("web"), None);
        assert_eq!(view(&endpoints, "web"), Unobserved);
    }
}
