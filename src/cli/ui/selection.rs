//! Which resources and workloads the page shows. Pure.

use std::cmp::Reverse;

use serde::Deserialize;
use url::form_urlencoded::Serializer;

use crate::{
    cli::render::tree::urgency,
    scaler::{Dependent, Tree},
};

/// How many rows each part of the page has, unless more are asked for.
const USUAL_ROWS: usize = 15;
const MOST_ROWS: usize = 1000;

/// The page's query string.
#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Filter {
    pub namespace: String,
    /// A part of a resource's or a workload's name.
    pub name: String,
    rows: Option<usize>,
}

impl Filter {
    pub fn only(namespace: &str, name: &str) -> Filter {
        Filter { namespace: namespace.into(), name: name.into(), rows: None }
    }

    pub fn rows(&self) -> usize {
        self.rows.unwrap_or(USUAL_ROWS).clamp(1, MOST_ROWS)
    }

    pub fn with_more_rows(&self) -> Option<Filter> {
        (self.rows() < MOST_ROWS).then(|| Filter { rows: Some((self.rows() * 4).min(MOST_ROWS)), ..self.clone() })
    }

    pub fn is_set(&self) -> bool {
        !self.namespace.is_empty() || !self.name.trim().is_empty()
    }

    pub fn link(&self) -> String {
        let mut query = Serializer::new(String::new());
        query.append_pair("namespace", &self.namespace).append_pair("name", &self.name);
        if let Some(rows) = self.rows {
            query.append_pair("rows", &rows.to_string());
        }
        format!("/?{}", query.finish())
    }

    fn matches(&self, namespace: &str, name: &str) -> bool {
        (self.namespace.is_empty() || self.namespace == namespace) && name.contains(self.name.trim())
    }

    /// Keeps the resources that match with all their dependents, and the workloads that match with their resources.
    /// What needs attention comes first.
    pub fn apply(&self, tree: &mut Tree<'_>) {
        let filter = Filter { name: self.name.to_lowercase(), ..self.clone() };
        let matches =
            |dependent: &Dependent<'_>| filter.matches(&dependent.workload.id.namespace, &dependent.workload.id.name);
        tree.branches.retain_mut(|node| {
            if filter.matches(&node.id.namespace, &node.id.name) {
                return true;
            }
            node.dependents.retain(matches);
            !node.dependents.is_empty()
        });
        tree.strays.retain(matches);
        tree.problems.retain(|problem| filter.matches(&problem.namespace, &problem.name));

        for node in &mut tree.branches {
            node.dependents.sort_by_key(|dependent| (!dependent.workload.is_stopped(), !dependent.why.is_news));
        }
        tree.branches.sort_by_cached_key(|node| {
            let stopped = node.dependents.iter().filter(|dependent| dependent.workload.is_stopped()).count();
            (urgency(node.status), Reverse(stopped), node.dependents.is_empty())
        });
    }
}
