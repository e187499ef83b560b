//! Splits the graph into small groups that share no workload, each drawn as two columns. Pure.

use std::collections::{BTreeMap, HashMap};

use petgraph::unionfind::UnionFind;

use crate::scaler::{Dependent, Node};

#[derive(Default)]
pub struct Group<'a> {
    pub resources: Vec<&'a Node<'a>>,
    /// Each as it is explained under the first resource that it needs, which is the one that most needs attention.
    pub workloads: Vec<&'a Dependent<'a>>,
    /// From a resource's row to a workload's.
    pub edges: Vec<(usize, usize)>,
}

/// Takes at most `most_each` of each resource's dependents. The groups keep the order of the resources.
pub fn groups<'a>(nodes: &'a [Node<'a>], most_each: usize) -> Vec<Group<'a>> {
    let mut sets = UnionFind::<usize>::new(nodes.len());
    let mut first_resource = HashMap::new();
    for (at, node) in nodes.iter().enumerate() {
        for dependent in node.dependents.iter().take(most_each) {
            first_resource.entry(&dependent.workload.id).or_insert(at);
        }
    }
    for (at, node) in nodes.iter().enumerate() {
        for first in node.dependents.iter().filter_map(|dependent| first_resource.get(&dependent.workload.id)) {
            sets.union(*first, at);
        }
    }

    let mut group_of_set = BTreeMap::new();
    let mut groups: Vec<Group<'a>> = Vec::new();
    let mut row_of_workload = HashMap::new();
    for (at, node) in nodes.iter().enumerate() {
        let number = *group_of_set.entry(sets.find(at)).or_insert(groups.len());
        groups.resize_with(groups.len().max(number + 1), Group::default);
        let group = &mut groups[number];
        for dependent in node.dependents.iter().filter(|dependent| first_resource.contains_key(&dependent.workload.id))
        {
            let row = *row_of_workload.entry(&dependent.workload.id).or_insert_with(|| {
                group.workloads.push(dependent);
                group.workloads.len() - 1
            });
            group.edges.push((group.resources.len(), row));
        }
        group.resources.push(node);
    }
    groups
}
