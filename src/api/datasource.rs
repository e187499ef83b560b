//! The `Datasource` resource.

use std::collections::BTreeMap;

use kube::{CustomResource, KubeSchema};
use serde::{Deserialize, Serialize};

use super::*;

/// The database, how to ping it, and what depends on it.
#[derive(CustomResource, Clone, PartialEq, Serialize, Deserialize, KubeSchema)]
#[kube(group = "towline.dev", version = "v1", kind = "Datasource", namespaced, status = "Status")]
#[kube(shortname = "dsrc", category = "towline")]
#[kube(doc = "A database that towline logs in to. Its dependents are stopped while it is Down or Disabled.")]
#[serde(rename_all = "camelCase")]
pub struct DatasourceSpec {
    #[serde(flatten)]
    pub common: CommonSpec,
    /// The statement to run after the login, in place of the driver's `SELECT 1`. An error makes the ping fail. It
    /// runs on every ping with the login's privileges, so it should only read.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 8192))]
    pub query: String,
    /// The value that the first column of `query`'s first row must have, as text. Any other value, NULL or no row makes
    /// the ping fail. `true`, `t`, `on`, `yes` and `1` are one value, and so are their opposites. Unset, any result passes.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(length(max = 1024))]
    pub expect: String,
    /// The driver's options, such as `sslmode`. Those in the URL win.
    #[serde(default, skip_serializing_if = "unset")]
    #[schemars(extend("maxProperties" = 64))]
    pub options: BTreeMap<String, String>,
    /// The size of the dependents' connection pools, which applications read from the binding and apply themselves,
    /// unless it is `shared`. `min`, `max` and `coord-mode` in the URL win.
    #[serde(default, skip_serializing_if = "unset")]
    pub pool: PoolOptions,
}

impl fmt::Debug for DatasourceSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DatasourceSpec").finish_non_exhaustive()
    }
}
