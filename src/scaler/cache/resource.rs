//! A Connection or Datasource as the scaler sees it: who may depend on it, and what it asks of them.

use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use kube::{api::ObjectMeta, core::Selector};
use serde::Deserialize;

use crate::{
    api::{
        self, DependentOptions, Dependents, DisableRequest, HistoryEntry, Id, Kind, MonitorOptions, Outage, Reason,
        State, Status, Stops, duration, duration::GoDuration,
    },
    cluster::{RawResource, Version, services::ServiceKey},
};

/// What a resource asks of its dependents.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Demand {
    /// It scales nothing, as if it were not there.
    Unmanaged,
    /// They may run.
    Run,
    /// Nothing is known for sure: it keeps those that `stopped-by` says it holds.
    Unknown,
    /// It was Down or Disabled, but that is yet to be confirmed: it keeps any that are stopped, and stops no more.
    KeepStopped,
    /// It is Down or Disabled. The checks say whether that stops a workload.
    Stop,
}

/// Reasons are text here, so that one from a later release is no error.
#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Options {
    manage: Option<bool>,
    workloads: Vec<String>,
    selector: Option<LabelSelector>,
    namespaces: Vec<String>,
    ignore_reasons: Vec<String>,
    wait_for_first_success: bool,
    stop_after: Option<GoDuration>,
    login_grace_period: Option<GoDuration>,
}

/// All of a resource that bears on its dependents.
#[derive(Clone, Debug, PartialEq)]
pub struct DependencyPolicy {
    pub demand: Demand,
    /// The same but for `manage: false`, for the dry run.
    pub demand_if_managed: Demand,
    /// Its state and reason, for Events.
    pub result: String,
    pub reason: Option<Reason>,
    pub is_held_by_brake: bool,
    pub waits_for_first_success: bool,
    /// Whether a ping has succeeded, with its present configuration if status tells those apart.
    pub has_succeeded: bool,
    pub is_login_grace_over: bool,
    pub is_disabled: bool,
    pub disabled_until: Option<Timestamp>,
    pub outage: Option<Box<Outage>>,
    pub stop_after: Option<Duration>,
    pub interval: Duration,
    pub login_grace: Duration,
    /// Its endpoint, while it has an outage.
    pub endpoint: String,
    /// `spec.dependents.workloads`, as it is written.
    pub workloads: Box<[String]>,
    pub selector: Option<Selector>,
    pub namespaces: Vec<String>,
    /// The Secret whose users depend on it.
    pub binding: Option<String>,
    /// The hosts that its pings need.
    pub hosts: Box<[String]>,
    /// `status.servers`.
    pub servers: Box<[Server]>,
    /// `status.stops.madeAt`.
    pub stops_made_at: Box<[Timestamp]>,
}

/// A Service or a group of Pods that pings have dialled.
#[derive(Clone, Debug, PartialEq)]
pub struct Server {
    /// Pods that were dialled at their own address are like a Service that has their pattern for a name.
    pub key: ServiceKey,
    /// The patterns of its Pods' names.
    pub pods: Vec<String>,
    pub emptied_at: Option<Timestamp>,
}

impl From<&api::Server> for Server {
    fn from(server: &api::Server) -> Server {
        let name = if server.service.is_empty() { server.pods.join(",") } else { server.service.clone() };
        let emptied_at = server.emptied_at.as_ref().map(|time| time.0);
        Server { key: (server.namespace.clone(), name), pods: server.pods.clone(), emptied_at }
    }
}

impl DependencyPolicy {
    /// Whether this, read just now, still asks for the stop that the cached one does. Later failed pings change nothing.
    pub fn confirms(&self, cached: &DependencyPolicy) -> bool {
        let outage =
            |policy: &DependencyPolicy| policy.outage.as_ref().map(|outage| (outage.since.0, outage.recovering));
        let rest = DependencyPolicy {
            outage: cached.outage.clone(),
            stops_made_at: cached.stops_made_at.clone(),
            ..self.clone()
        };
        outage(self) == outage(cached) && rest == *cached
    }

    /// Whether both have the same dependents and servers.
    pub fn is_wired_like(&self, other: &DependencyPolicy) -> bool {
        fn servers(policy: &DependencyPolicy) -> impl Iterator<Item = (&ServiceKey, &[String])> {
            policy.servers.iter().map(|server| (&server.key, &server.pods[..]))
        }
        servers(self).eq(servers(other))
            && (self.demand == Demand::Unmanaged) == (other.demand == Demand::Unmanaged)
            && (self.demand_if_managed == Demand::Unmanaged) == (other.demand_if_managed == Demand::Unmanaged)
            && self.workloads == other.workloads
            && (&self.selector, &self.namespaces) == (&other.selector, &other.namespaces)
            && (&self.binding, &self.hosts) == (&other.binding, &other.hosts)
    }
}

#[derive(Clone, Debug)]
pub struct Resource {
    pub id: Id,
    pub policy: DependencyPolicy,
    /// What its status says now.
    pub dependents: Dependents,
    stops: Option<Box<Stops>>,
    pub history: Option<Box<History>>,
}

/// The monitor writes it too, so a write must name the version that it was read from.
#[derive(Clone, Debug)]
pub struct History {
    pub entries: Vec<HistoryEntry>,
    pub version: Version,
}

impl Resource {
    pub fn new(kind: Kind, RawResource { metadata, spec, status, .. }: RawResource) -> Resource {
        let status: Status = status.and_then(|status| serde_json::from_value(status).ok()).unwrap_or_default();
        let options = spec.get("dependents").map_or(Ok(Options::default()), Options::deserialize);
        let demand_if_managed = match &options {
            _ if metadata.deletion_timestamp.is_some() => Demand::Unmanaged,
            Ok(options) => demand(options, &status, is_current(&status, &metadata)),
            Err(_) => Demand::Unknown,
        };
        let options = options.unwrap_or_default();
        let demand = if options.manage == Some(false) { Demand::Unmanaged } else { demand_if_managed };
        let result = match (status.state, status.result()) {
            (Some(State::Down), Some(result)) => format!("Down ({})", result.reason),
            (state, _) => state.unwrap_or(State::Unknown).to_string(),
        };
        let outage = status.outage.clone().filter(|_| status.state == Some(State::Down));
        let interval = spec.pointer("/monitor/interval").and_then(|text| duration::parse(text.as_str()?).ok());
        let selector = options.selector.and_then(|selector| Selector::try_from(selector).ok());
        // Status names only a Secret that the resource owns. A spec can name anyone's.
        let asked = spec.pointer("/binding/secretName").and_then(|name| name.as_str());
        let binding = status.binding.as_ref().map(|owned| owned.name.clone()).filter(|name| asked == Some(name));
        let policy = DependencyPolicy {
            demand,
            demand_if_managed,
            result,
            reason: status.reason(),
            is_held_by_brake: status.held_by_brake,
            waits_for_first_success: options.wait_for_first_success,
            has_succeeded: has_succeeded(&status),
            is_login_grace_over: status.login_rejected.as_ref().is_some_and(|rejection| rejection.grace_over),
            is_disabled: status.state == Some(State::Disabled),
            disabled_until: status.disabled_until.as_ref().map(|time| time.0),
            endpoint: outage.as_ref().and(status.endpoint.clone()).unwrap_or_default(),
            outage,
            stop_after: options.stop_after.map(|given| given.0),
            interval: interval.unwrap_or(MonitorOptions::default().interval.0),
            login_grace: options.login_grace_period.unwrap_or(DependentOptions::default().login_grace_period).0,
            workloads: options.workloads.into(),
            selector: selector.filter(|selector| !selector.selects_all()),
            namespaces: options.namespaces,
            binding,
            hosts: hosts(&status),
            servers: status.servers.iter().map(Server::from).collect(),
            stops_made_at: status.stops.made_at.iter().map(|time| time.0).collect(),
        };
        let history = History { entries: status.history, version: Version::of(&metadata) };
        let history = (!history.entries.is_empty()).then(|| Box::new(history));
        let id =
            Id { namespace: metadata.namespace.unwrap_or_default(), kind, name: metadata.name.unwrap_or_default() };
        let stops = (status.stops != *Stops::NONE).then(|| Box::new(status.stops));
        Resource { id, policy, dependents: status.dependents, stops, history }
    }

    pub fn stops(&self) -> &Stops {
        self.stops.as_deref().unwrap_or(Stops::NONE)
    }

    /// Whether it has had a workload stopped at any time since then.
    pub fn has_stopped_any_since(&self, time: Timestamp) -> bool {
        let mut entries = self.history.iter().flat_map(|history| &history.entries);
        entries.any(|entry| entry.stopped > 0 && entry.end.as_ref().is_none_or(|end| end.0 >= time))
    }

    pub fn admits(&self, namespace: &str) -> bool {
        self.id.namespace == namespace || self.policy.namespaces.iter().any(|given| given == "*" || given == namespace)
    }
}

/// Whether the status is about what the user asks for now. A timed pause is an annotation, which makes no new generation.
fn is_current(status: &Status, metadata: &ObjectMeta) -> bool {
    let shown_end = status.disabled_until.as_ref().filter(|_| status.reason() == Some(Reason::Disabled));
    let request = metadata.annotations.as_ref().and_then(DisableRequest::of);
    let asked_end = request.and_then(|request| request.end().ok().flatten());
    metadata.generation == Some(status.observed_generation) && shown_end.is_none_or(|shown| Some(shown.0) == asked_end)
}

fn demand(options: &Options, status: &Status, current: bool) -> Demand {
    let reason = status.result().map(|result| &result.reason);
    match status.state {
        Some(State::Up) => Demand::Run,
        Some(State::Unknown) if status.server_answered => Demand::Run,
        None | Some(State::Unknown) => Demand::Unknown,
        Some(State::Down) if reason.is_some_and(|reason| options.ignore_reasons.contains(reason)) => Demand::Run,
        Some(State::Down | State::Disabled) if current => Demand::Stop,
        Some(State::Down | State::Disabled) => Demand::KeepStopped,
    }
}

fn has_succeeded(status: &Status) -> bool {
    match &status.configuration {
        Some(configuration) if status.state == Some(State::Down) => configuration.succeeded,
        _ => status.first_up_at.is_some(),
    }
}

fn hosts(status: &Status) -> Box<[String]> {
    let authority = status.endpoint.as_deref().and_then(|endpoint| endpoint.split('/').nth(2)).unwrap_or_default();
    let servers = authority.split(',').chain(status.through.iter().map(String::as_str));
    let host = |server: &str| match server.strip_prefix('[') {
        Some(rest) => rest.split(']').next().map(str::to_owned),
        None => server.split(':').next().map(str::to_owned),
    };
    servers.filter_map(host).filter(|host| !host.is_empty()).collect()
}

#[cfg(test)]
pub mod tests {
    use serde_json::{Value, json};

    use super::*;

    pub fn resource(dependents: Value, reason: &str, more: Value) -> Resource {
        let state = reason.parse().map_or(State::Down, Reason::state);
        let ready = json!({"type": "Ready", "status": "", "reason": reason, "message": "",
                           "lastTransitionTime": "2026-01-01T00:00:00Z"});
        let mut status = json!({"state": state, "observedGeneration": 2, "conditions": [ready]});
        status.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
        let raw = json!({"metadata": {"generation": 2}, "spec": {"dependents": dependents}, "status": status});
        Resource::new(Kind::Connection, serde_json::from_value(raw).unwrap())
    }

    #[test]
    fn a_binding_counts_only_while_the_spec_asks_for_it_and_the_resource_owns_it() {
        let binding = |asked: &str, owned: Value| {
            let raw = json!({"metadata": {}, "spec": {"binding": {"secretName": asked}}, "status": {"binding": owned}});
            Resource::new(Kind::Connection, serde_json::from_value(raw).unwrap()).policy.binding
        };
        assert_eq!(binding("a", json!({"name": "a"})).as_deref(), Some("a"));
        assert_eq!(binding("a", Value::Null), None);
        assert_eq!(binding("b", json!({"name": "a"})), None);
    }

    #[test]
    fn an_empty_selector_selects_none() {
        for selector in [json!({}), json!({"matchLabels": {}, "matchExpressions": []})] {
            assert_eq!(resource(json!({"selector": selector}), "Timeout", json!({})).policy.selector, None);
        }
    }

    #[test]
    fn every_host_of_the_endpoint_counts_and_so_do_the_proxy_and_the_delegate() {
        let more = json!({"endpoint": "postgres://a:1,[::1]:2/orders", "through": ["squid.net:3128"]});
        assert_eq!(*resource(json!({}), "Timeout", more).policy.hosts, ["a", "::1", "squid.net"]);
    }
}
