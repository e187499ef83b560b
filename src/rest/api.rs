//! What all requests share.

use std::{collections::BTreeMap, time::Duration};

use regex::Regex;
use tokio::sync::Semaphore;

use super::caller;
use crate::cluster::{Cluster, Events};

/// A list is held whole while it is sorted, so only so many are made at once.
const LISTS: usize = 4;

pub struct Settings {
    /// The longest that a request may take.
    pub timeout: Duration,
    /// A Secret that does not match it would be invisible to the monitor.
    pub secret_selector: Option<String>,
    /// The schemes that have a connection module.
    pub modules: Vec<String>,
    pub coordinated_by_default: bool,
}

pub struct Api {
    pub(super) operator: Cluster,
    /// It has no credentials: each request adds its caller's.
    pub(super) anonymous: kube::Client,
    pub(super) events: Events,
    pub(super) secret_labels: BTreeMap<String, String>,
    pub(super) lists: Semaphore,
    pub(super) settings: Settings,
}

impl Api {
    /// `config` is the operator's own.
    pub fn new(operator: Cluster, config: kube::Config, events: Events, settings: Settings) -> kube::Result<Api> {
        let secret_labels = labels_for(settings.secret_selector.as_deref().unwrap_or_default());
        let anonymous = caller::without_credentials(config)?;
        let lists = Semaphore::new(LISTS);
        Ok(Api { operator, anonymous, events, secret_labels, lists, settings })
    }

    pub(super) fn watches(&self, namespace: &str) -> bool {
        self.operator.namespaces.is_empty() || self.operator.namespaces.iter().any(|watched| watched == namespace)
    }
}

/// Labels that meet a selector. What it forbids needs none.
fn labels_for(selector: &str) -> BTreeMap<String, String> {
    let term = r"^\s*([\w./-]+)\s*(?:==?\s*([\w.-]*)\s*$|\sin\s*\(\s*([\w.-]*)|$)";
    let (Ok(terms), Ok(term)) = (Regex::new(r"(?:[^,(]|\([^)]*\))+"), Regex::new(term)) else { return BTreeMap::new() };
    let asked = terms.find_iter(selector).filter_map(|found| term.captures(found.as_str()));
    asked
        .map(|parts| (parts[1].to_owned(), parts.get(2).or(parts.get(3)).map_or("true", |v| v.as_str()).to_owned()))
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_new_secret_gets_the_labels_that_the_selector_asks_for() {
        let labels = labels_for("a=1, example.com/b == 2,c in (3, 4),d,!e,f!=5,g notin (6,h),i=");
        assert_eq!(json!(labels), json!({"a": "1", "example.com/b": "2", "c": "3", "d": "true", "i": ""}));
        assert!(labels_for("").is_empty());
    }
}
