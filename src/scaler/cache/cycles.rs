//! Cycles of dependencies: workload, resource, Service, workload. Stop one member, and each keeps the next stopped for
//! good. Pure.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use petgraph::{
    algo::kosaraju_scc,
    graph::{DiGraph, NodeIndex},
};

use super::{index::Index, resource::Demand, servers::Servers};
use crate::{
    api::{Id, names::MANAGED},
    cluster::services::ServiceKey,
    workload::WorkloadId,
};

/// How many edges are followed to spell out one member's cycle. A longer one is described by its size.
const MOST_EDGES: usize = 64;

#[derive(Clone, PartialEq, Eq, Hash)]
enum Node<'a> {
    Workload(&'a WorkloadId),
    Resource(&'a Id),
    Service(&'a ServiceKey),
}

type Graph<'a> = DiGraph<Node<'a>, ()>;

/// Which dependencies count.
#[derive(Clone, Copy, PartialEq)]
pub enum Switches {
    AsTheyAre,
    /// For the dry run.
    AllOn,
}

/// Every workload that is in a cycle, with a description of it.
pub fn members(index: &Index, servers: &Servers, switches: Switches) -> BTreeMap<WorkloadId, String> {
    let graph = graph(index, servers, switches);
    let mut members = BTreeMap::new();
    for component in kosaraju_scc(&graph).into_iter().filter(|component| component.len() > 1) {
        let inside: BTreeSet<_> = component.iter().copied().collect();
        let size = component.iter().filter(|node| matches!(graph[**node], Node::Workload(_))).count();
        for node in component {
            if let Node::Workload(id) = graph[node] {
                members.insert(id.clone(), describe(&graph, &inside, node, size, &id.namespace));
            }
        }
    }
    members
}

/// Only a workload that serves a resource can be in a cycle, and only by a dependency that could stop it.
fn graph<'a>(index: &'a Index, servers: &'a Servers, switches: Switches) -> Graph<'a> {
    let all_on = switches == Switches::AllOn;
    let mut graph = Graph::default();
    let mut numbers = HashMap::new();
    let mut connect = |from: Node<'a>, to: Node<'a>| {
        let [from, to] = [from, to].map(|node| *numbers.entry(node.clone()).or_insert_with(|| graph.add_node(node)));
        graph.add_edge(from, to, ());
    };
    let mut resources = BTreeSet::new();
    for id in servers.all().map(|(_, id)| id).collect::<BTreeSet<_>>() {
        let Some(workload) = index.live_workload(id).filter(|workload| all_on || workload.switch(MANAGED) == Ok(true))
        else {
            continue;
        };
        for resource in index.resolve(workload).0 {
            let is_managed = all_on || resource.policy.demand != Demand::Unmanaged;
            if is_managed && servers.through(id, resource, index).is_none() {
                connect(Node::Workload(id), Node::Resource(&resource.id));
                resources.insert(&resource.id);
            }
        }
    }
    for resource in resources.into_iter().filter_map(|id| index.resource(id)) {
        for service in index.services_of(resource) {
            connect(Node::Resource(&resource.id), Node::Service(service));
        }
    }
    for (service, id) in servers.all() {
        connect(Node::Service(service), Node::Workload(id));
    }
    graph
}

fn describe(graph: &Graph<'_>, inside: &BTreeSet<NodeIndex>, start: NodeIndex, size: usize, namespace: &str) -> String {
    let name = |node: NodeIndex| match graph[node] {
        Node::Workload(id) => Some(id.relative_to(namespace)),
        Node::Resource(id) => Some(id.relative_to(namespace)),
        Node::Service(_) => None,
    };
    let (path, rest) = match shortest_cycle(graph, inside, start) {
        Some(path) => (path, String::new()),
        None => {
            let next = graph.neighbors(start).find(|node| inside.contains(node));
            ([start].into_iter().chain(next).collect(), format!(" -> ... ({size} workloads in all)"))
        }
    };
    path.into_iter().filter_map(name).collect::<Vec<_>>().join(" -> ") + &rest
}

/// A breadth-first search from `start` back to it, which gives up early.
fn shortest_cycle(graph: &Graph<'_>, inside: &BTreeSet<NodeIndex>, start: NodeIndex) -> Option<Vec<NodeIndex>> {
    let mut came_from = HashMap::new();
    let mut queue = VecDeque::from([start]);
    let mut followed = 0;
    while !came_from.contains_key(&start) {
        let node = queue.pop_front()?;
        for next in graph.neighbors(node) {
            followed += 1;
            if followed > MOST_EDGES {
                return None;
            }
            if inside.contains(&next) && !came_from.contains_key(&next) {
                came_from.insert(next, node);
                queue.push_back(next);
            }
        }
    }
    let mut path = vec![start];
    let mut node = *came_from.get(&start)?;
    while node != start {
        path.push(node);
        node = *came_from.get(&node)?;
    }
    path.push(start);
    path.reverse();
    Some(path)
}
