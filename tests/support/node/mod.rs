//! The node that `scripts/node/run.sh` starts: a cluster whose Pods really run.
//!
//! This process runs beside its kubelet, in the node's network. So it reaches each Pod and Service by its address, and
//! the node's programs, such as `ctr` and `nft`, are on its `PATH`.

pub mod consumers;
pub mod filter;
pub mod images;
pub mod outside;
pub mod pods;
pub mod pooled;
pub mod release;
pub mod scene;

use std::{ops::Deref, path::PathBuf, sync::LazyLock, thread, time::Duration};

use parking_lot::{RwLock, RwLockReadGuard, RwLockWriteGuard};
use serde_json::Value;

use super::{cluster::Cluster, namespace::Namespace, printed, run, wait_for};

/// The node's own address. To a Pod, a server that listens here is a host outside the cluster.
pub const ADDRESS: &str = "10.200.0.1";

/// Most tests share the node. One that affects the whole cluster has it alone.
static TURNS: RwLock<()> = RwLock::new(());

/// Where the node keeps its kubeconfig and its programs' logs.
pub fn folder() -> PathBuf {
    std::env::var_os("TOWLINE_NODE").expect("there is no node here; `make test-e2e` starts one").into()
}

/// The node's cluster, with the CRDs and no operator.
pub fn cluster() -> &'static Cluster {
    static CLUSTER: LazyLock<Cluster> = LazyLock::new(|| {
        let cluster = Cluster::running_in(folder(), 6443);
        run(cluster.tool("kubectl").args(["apply", "--server-side", "--filename=crds"]));
        run(cluster.tool("kubectl").args(["wait", "--for=condition=Established", "--filename=crds"]));
        cluster
    });
    &CLUSTER
}

/// A namespace on the node, which is deleted when it is dropped. After a failure it first prints what it holds.
pub struct NodeNamespace {
    namespace: Namespace<'static>,
    turn: Turn,
}

enum Turn {
    Shared { _guard: RwLockReadGuard<'static, ()> },
    Alone { _guard: RwLockWriteGuard<'static, ()> },
    Borrowed,
}

impl NodeNamespace {
    /// For a test that runs beside others.
    pub fn shared() -> NodeNamespace {
        NodeNamespace::with(Turn::Shared { _guard: TURNS.read() })
    }

    /// For a test that affects the whole cluster. It waits until the others, and their namespaces, have gone.
    pub fn alone() -> NodeNamespace {
        // It does not join the lock's queue, where it would hold up the tests that can share.
        let turn = loop {
            thread::sleep(Duration::from_millis(500));
            if let Some(_guard) = TURNS.try_write() {
                break Turn::Alone { _guard };
            }
        };
        wait_for("the other tests' namespaces to go", || {
            let names = run(cluster().tool("kubectl").args(["get", "namespaces", "--output=name"]));
            if names.contains("/test-") { Err(names) } else { Ok(()) }
        });
        NodeNamespace::with(turn)
    }

    /// One more for the same test.
    pub fn another(&self) -> NodeNamespace {
        NodeNamespace::with(Turn::Borrowed)
    }

    fn with(turn: Turn) -> NodeNamespace {
        let namespace = Namespace::within(cluster());
        // No Pod is admitted before this exists.
        namespace.until("serviceaccount/default", "to exist", |_| true);
        NodeNamespace { namespace, turn }
    }

    fn is_alone(&self) -> bool {
        matches!(self.turn, Turn::Alone { .. })
    }
}

impl Deref for NodeNamespace {
    type Target = Namespace<'static>;

    fn deref(&self) -> &Namespace<'static> {
        &self.namespace
    }
}

impl Drop for NodeNamespace {
    fn drop(&mut self) {
        if thread::panicking() {
            explain(&self.namespace);
        }
        remove(&self.namespace);
    }
}

/// Deletes a namespace, without waiting for it to go.
fn remove(namespace: &Namespace<'_>) {
    let _ = namespace.cluster.request("DELETE", &format!("/api/v1/namespaces/{}", namespace.name), &Value::Null);
}

/// Prints a namespace's objects and Events, and the ends of its logs.
fn explain(namespace: &Namespace<'_>) {
    let objects = ["get", "towline,deployments,pods,events"].as_slice();
    let logs = ["logs", "--selector=!no-such-label", "--all-containers", "--prefix", "--ignore-errors", "--tail=30"];
    for arguments in [objects, &logs] {
        if let Ok(output) = namespace.tool("kubectl").args(arguments).output() {
            eprintln!("--- {} in {}\n{}", arguments[0], namespace.name, printed(&output));
        }
    }
}
