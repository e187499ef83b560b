//! What the cluster knows of a host that is one of its Services. The EndpointSlices are a second observer: they show
//! what the kubelets' readiness probes find, from outside towline's own Pod. Pure.

use std::collections::HashSet;

use super::slices::Slices;
use crate::{
    api::{Reason, Server},
    cluster::services::{Service, ServiceKey, Services},
    endpoint::{Host, HostPort},
    net::Dialled,
    ping::{Cause, Outcome, Target},
};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ServiceView {
    /// It is no Service whose Pods run in this cluster.
    Outside,
    /// It is one, but its EndpointSlices are not known.
    Unobserved,
    Ready,
    NoneReady,
}

pub struct Endpoints {
    /// As `.svc.cluster.local`.
    suffix: String,
    services: Services,
    pub slices: Slices,
    /// The namespaces whose watch of the slices has missed nothing. `None` is all.
    synced: HashSet<Option<String>>,
}

impl Endpoints {
    pub fn new(cluster_domain: &str) -> Endpoints {
        Endpoints {
            suffix: format!(".svc.{cluster_domain}"),
            services: Services::default(),
            slices: Slices::default(),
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

    /// The host that `host` stands for, past any ExternalName Services.
    pub fn external_name<'a>(&'a self, host: &'a str, namespace: &str) -> &'a str {
        self.services.external_name(host, namespace)
    }

    /// The Service that this host is, with nothing yet about its Pods.
    pub fn server_named(&self, host: &str, namespace: &str) -> Option<Server> {
        let (namespace, service) = self.services.resolve(host, namespace)?.key.clone();
        Some(Server { namespace, service, ..Server::default() })
    }

    /// What in the cluster a ping has dialled: by its name, or else by its address.
    pub fn servers_at(&self, dialled: &Dialled, namespace: &str) -> Vec<Server> {
        if let Some(server) = self.server_named(&dialled.server.host.bare(), namespace) {
            return vec![server];
        }
        let at = |address| match self.slices.pods_at(address) {
            Some(pods) => {
                let namespace = pods.namespace.to_string();
                Some(Server { namespace, pods: vec![pods.pattern.to_string()], ..Server::default() })
            }
            None => self.server_named(&address.to_string(), namespace),
        };
        dialled.addresses.iter().filter_map(at).collect()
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
        let Some(is_ready) = self.slices.is_ready(found.key, found.pod) else { return ServiceView::Unobserved };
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
    use jiff::Timestamp;
    use k8s_openapi::api::discovery::v1::EndpointSlice;
    use serde_json::{Value, json};

    use super::{ServiceView::*, *};
    use crate::monitor::peers::slices::SERVICE_NAME;

    #[test]
    fn only_a_service_whose_pods_are_probed_in_this_cluster_has_a_second_observer() {
        let mut endpoints = Endpoints::new("cluster.local");
        let key = |name: &str| ("shop".to_owned(), name.to_owned());
        let mut add = |name: &str, spec: Value, listed: Value| {
            endpoints.set_service(key(name), serde_json::from_value(spec).ok());
            let metadata = json!({"labels": {SERVICE_NAME: name}});
            let slice = json!({"metadata": metadata, "addressType": "IPv4", "endpoints": listed});
            if listed != false {
                let slice = serde_json::from_value::<EndpointSlice>(slice).unwrap();
                endpoints.slices.set(key(name), Some(slice.into()), Timestamp::UNIX_EPOCH);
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
        endpoints.slices.set(key("web"), None, Timestamp::UNIX_EPOCH);
        assert_eq!(view(&endpoints, "web"), Unobserved);
    }
}
