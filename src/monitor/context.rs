//! What the tasks of all resources share.

use std::sync::Arc;

use super::peers::shared::Pingers;
use crate::{
    binding,
    cluster::{Cluster, Events, sources::SourceCache},
    turns::Turns,
};

pub struct Context {
    pub cluster: Cluster,
    pub events: Events,
    pub pingers: Arc<Pingers>,
    pub sources: Arc<SourceCache>,
    pub requests: Arc<Turns>,
    pub bindings: binding::Context,
}
