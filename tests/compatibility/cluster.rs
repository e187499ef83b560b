//! The control plane that these tests share, and each release's RBAC permissions in it.

use std::{fs, sync::LazyLock};

use serde_json::{Value, json};

use super::{facts, release::Release};
use crate::support::{cluster::Cluster, fleet, namespace::Namespace, operator::Operator, server::Server, wait_for};

const RBAC: &str = "rbac.authorization.k8s.io";
const OPERATOR: &str = "operator";

/// It has today's chart. No controller runs in it, so only towline changes an object.
pub fn cluster() -> &'static Cluster {
    static CLUSTER: LazyLock<Cluster> = LazyLock::new(|| {
        let cluster = Cluster::with_controllers("");
        let schema = json!({"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}});
        let mock_of_keda = json!({"metadata": {"name": "scaledobjects.keda.sh"}, "spec": {
            "group": "keda.sh", "scope": "Namespaced", "names": {"kind": "ScaledObject", "plural": "scaledobjects"},
            "versions": [{"name": "v1alpha1", "served": true, "storage": true, "schema": schema}],
        }});
        cluster.request("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", &mock_of_keda).unwrap();
        fleet::define(&cluster, true);
        cluster.install_chart("helm", &[]);
        wait_for("KEDA's CRD", || cluster.request("GET", "/apis/keda.sh/v1alpha1/scaledobjects", &Value::Null));
        cluster
    });
    &CLUSTER
}

/// Gives a ServiceAccount of the namespace the rules of a Role or a ClusterRole, and waits until they apply.
pub fn grant(namespace: &Namespace<'_>, account: &str, role: &Value) {
    let kind = role["kind"].as_str().unwrap();
    let scope = if kind == "Role" { format!("/namespaces/{}", namespace.name) } else { String::new() };
    let roles = format!("/apis/{RBAC}/v1{scope}/{}", kind.to_lowercase());
    let metadata = json!({"generateName": format!("{account}-")});
    let made = json!({"metadata": metadata, "rules": role["rules"]});
    let made = cluster().request("POST", &format!("{roles}s"), &made).unwrap();
    let binding = json!({
        "metadata": metadata,
        "roleRef": {"apiGroup": RBAC, "kind": kind, "name": made["metadata"]["name"]},
        "subjects": [{"kind": "ServiceAccount", "name": account, "namespace": namespace.name}],
    });
    cluster().request("POST", &format!("{roles}bindings"), &binding).unwrap();

    let user = format!("system:serviceaccount:{}:{account}", namespace.name);
    for rule in role["rules"].as_array().unwrap() {
        let asked = json!({
            "namespace": namespace.name, "group": rule["apiGroups"][0], "resource": rule["resources"][0],
            "name": rule["resourceNames"][0], "verb": rule["verbs"].as_array().unwrap().last(),
        });
        let review = json!({"spec": {"user": user, "resourceAttributes": asked}});
        wait_for("the role", || {
            let answer = cluster().request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", &review)?;
            if answer["status"]["allowed"] == true { Ok(()) } else { Err(answer.to_string()) }
        });
    }
}

/// A ServiceAccount that has only what a release's chart allowed.
pub struct Account {
    /// It holds the kubeconfig.
    files: Server,
}

impl Account {
    /// `fixtures` name the release's files of roles.
    pub fn new(namespace: &Namespace<'_>, release: &Release, fixtures: &[&str]) -> Account {
        namespace.apply(&format!("serviceaccount/{OPERATOR}"), json!({}));
        for fixture in fixtures {
            for object in facts::documents(&fs::read_to_string(release.path(fixture)).unwrap()) {
                if object["rules"].is_array() {
                    grant(namespace, OPERATOR, &object);
                }
            }
        }
        let files = Server::new();
        files.write("kubeconfig", cluster().kubeconfig_for(&namespace.name, OPERATOR, cluster().port));
        Account { files }
    }

    pub fn start_operator(&self, namespace: &Namespace<'_>, more: &[&str]) -> Operator {
        Operator::start(namespace, &[&["--kubeconfig", &self.files.path("kubeconfig")], more].concat())
    }
}
