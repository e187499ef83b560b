//! Which workloads are behind each Service that matters. Pure.
//!
//! A selector alone does not tell: it may have a label that only Pods have, and a Service may have none. So the Pods that
//! its EndpointSlices name count too, and in doubt so does a workload that the selector comes close to.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{index::Index, resource::Resource};
use crate::{
    cluster::{
        pod_names::{self, Owner},
        services::{Service, ServiceKey},
    },
    workload::{Workload, WorkloadId, WorkloadKind},
};

/// A StatefulSet gives it to each of its Pods.
const POD_NAME: &str = "statefulset.kubernetes.io/pod-name";

#[derive(Default)]
pub struct Servers(BTreeMap<ServiceKey, Vec<WorkloadId>>);

impl Servers {
    pub fn of(index: &Index) -> Servers {
        let mut wanted = BTreeMap::<&ServiceKey, BTreeSet<&str>>::new();
        for service in index.api_backends().map(|(service, _)| service) {
            wanted.entry(service).or_default();
        }
        for resource in index.resources() {
            for service in index.services_of(resource) {
                wanted.entry(service).or_default();
            }
            for server in &resource.policy.servers {
                wanted.entry(&server.key).or_default().extend(server.pods.iter().map(String::as_str));
            }
        }
        let mut namespaces = HashMap::new();
        let mut servers = BTreeMap::new();
        for (key, patterns) in wanted {
            let workloads = namespaces.entry(&key.0).or_insert_with(|| Workloads::in_namespace(&key.0, index));
            let mut ids = BTreeSet::new();
            for workload in workloads.behind(index.service(key), &patterns) {
                ids.insert(workload.id.clone());
                // Its operator would stop it too.
                ids.extend(workload.owner.as_deref().cloned());
            }
            servers.insert(key.clone(), ids.into_iter().collect());
        }
        Servers(servers)
    }

    /// They are sorted.
    pub fn behind(&self, service: &ServiceKey) -> &[WorkloadId] {
        self.0.get(service).map_or(&[], Vec::as_slice)
    }

    pub fn all(&self) -> impl Iterator<Item = (&ServiceKey, &WorkloadId)> {
        self.0.iter().flat_map(|(service, ids)| ids.iter().map(move |id| (service, id)))
    }

    /// The Service through which this very workload serves the resource.
    pub fn through<'a>(&self, id: &WorkloadId, resource: &'a Resource, index: &'a Index) -> Option<&'a ServiceKey> {
        index.services_of(resource).find(|service| self.behind(service).binary_search(id).is_ok())
    }
}

/// One namespace's workloads, ready to be looked up.
struct Workloads<'a> {
    by_label: HashMap<(&'a str, &'a str), Vec<&'a Workload>>,
    by_name: BTreeMap<&'a str, Vec<&'a Workload>>,
}

impl<'a> Workloads<'a> {
    fn in_namespace(namespace: &'a str, index: &'a Index) -> Workloads<'a> {
        let mut workloads = Workloads { by_label: HashMap::new(), by_name: BTreeMap::new() };
        for workload in index.in_namespace(namespace) {
            workloads.by_name.entry(&workload.id.name).or_default().push(workload);
            for (name, value) in &workload.pod_labels {
                workloads.by_label.entry((name, value)).or_default().push(workload);
            }
        }
        workloads
    }

    fn behind(&self, service: Option<&Service>, patterns: &BTreeSet<&str>) -> Vec<&'a Workload> {
        let pinned = service.and_then(|service| service.selector.get(POD_NAME)).map(|pod| pod_names::pattern(pod));
        let patterns: Vec<_> = patterns.iter().copied().chain(pinned.as_deref()).collect();
        let mut found: Vec<_> = patterns.iter().flat_map(|pattern| self.owning(pattern)).collect();
        let Some(service) = service else { return found };
        let selected = self.selected_by(service);
        if !selected.is_empty() {
            found.extend(selected);
            return found;
        }
        // Pods that are known to be another's leave no doubt.
        let closest = self.closest_to(service);
        if patterns.is_empty() || closest.iter().any(|one| found.iter().any(|other| one.id == other.id)) {
            found.extend(closest);
        }
        found
    }

    fn having(&self, (name, value): (&String, &String)) -> Vec<&'a Workload> {
        self.by_label.get(&(name.as_str(), value.as_str())).cloned().unwrap_or_default()
    }

    fn selected_by(&self, service: &Service) -> Vec<&'a Workload> {
        let count = |(name, value): &(&String, &String)| {
            self.by_label.get(&(name.as_str(), value.as_str())).map_or(0, Vec::len)
        };
        // Only the workloads with the selector's rarest label need to be tried.
        let mut candidates =
            service.selector.iter().min_by_key(count).map(|label| self.having(label)).unwrap_or_default();
        candidates.retain(|workload| service.selects(&workload.pod_labels));
        candidates
    }

    /// Those whose templates have the most of the selector's labels, and none with another value.
    fn closest_to(&self, service: &Service) -> Vec<&'a Workload> {
        let labels_of = |workload: &'a Workload| {
            service.selector.iter().filter_map(move |(name, value)| Some(workload.pod_labels.get(name)? == value))
        };
        let mut candidates: Vec<_> = service.selector.iter().flat_map(|label| self.having(label)).collect();
        candidates.retain(|workload| labels_of(workload).all(|is_same| is_same));
        let most = candidates.iter().map(|workload| labels_of(workload).count()).max();
        candidates.retain(|workload| Some(labels_of(workload).count()) == most);
        candidates
    }

    /// Those whose Pods would have names of this pattern.
    fn owning(&self, pattern: &str) -> Vec<&'a Workload> {
        let named = |name: &str, other_kinds: &[WorkloadKind]| {
            let all = self.by_name.get(name).into_iter().flatten().copied();
            all.filter(|workload| !other_kinds.contains(&workload.id.kind)).collect()
        };
        match pod_names::owner(pattern) {
            Some(Owner::Direct(name)) => named(name, &[WorkloadKind::Deployment, WorkloadKind::CronJob]),
            Some(Owner::Indirect(name)) => named(name, &[WorkloadKind::StatefulSet]),
            Some(Owner::BeginsWith(start)) => {
                let begins = self.by_name.iter().filter(|(name, _)| name.starts_with(start));
                begins.flat_map(|(_, workloads)| workloads).copied().collect()
            }
            None => Vec::new(),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::api::{Id, Kind};

    /// The workloads behind a Service with this selector, whose slices have named these Pods.
    fn behind(selector: Value, pods: &[&str]) -> Vec<String> {
        let mut index = Index::default();
        for (kind, name, labels) in [
            (WorkloadKind::StatefulSet, "db", json!({"app": "shop", "part": "db"})),
            (WorkloadKind::StatefulSet, "db-standby", json!({"app": "shop", "part": "db"})),
            (WorkloadKind::Deployment, "web", json!({"app": "shop", "part": "web"})),
            (WorkloadKind::Deployment, "shop", json!({"app": "shop"})),
        ] {
            let spec = json!({"template": {"metadata": {"labels": labels}}});
            let raw = json!({"metadata": {"namespace": "shop", "name": name}, "spec": spec});
            let workload = Workload::new(kind, serde_json::from_value(raw).unwrap());
            index.set_workload(&workload.id.clone(), Some(workload));
        }
        index.set_service("shop".into(), "it".into(), serde_json::from_value(json!({"selector": selector})).ok());
        let status = json!({"servers": [{"namespace": "shop", "service": "it", "pods": pods}]});
        let raw = serde_json::from_value(json!({"metadata": {}, "spec": {}, "status": status})).unwrap();
        index.set_resource(&Id::new(Kind::Connection, "shop", "it"), Some(Resource::new(Kind::Connection, raw)));
        Servers::of(&index).all().map(|(_, id)| id.name.clone()).collect()
    }

    #[test]
    fn a_server_is_known_by_its_template_or_its_pods_and_in_doubt_by_a_part_of_the_selector() {
        let primary = || json!({"app": "shop", "part": "db", "role": "primary"});
        for (selector, pods, expected) in [
            (json!({"app": "shop", "part": "web"}), &[][..], &["web"][..]),
            (primary(), &[], &["db", "db-standby"]),
            (primary(), &["db-*"], &["db", "db-standby"]),
            (json!({"role": "primary"}), &["db-*"], &["db"]),
            (json!({}), &["web-*-*"], &["web"]),
            (json!({POD_NAME: "db-0"}), &[], &["db"]),
            (json!({"role": "primary"}), &[], &[]),
            // An operator's own Pods, which have the name of a Deployment.
            (json!({"app": "shop", "part": "cache"}), &["shop-*"], &[]),
        ] {
            assert_eq!(behind(selector.clone(), pods), expected, "{selector} {pods:?}");
        }
    }
}
