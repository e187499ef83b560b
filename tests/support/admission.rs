//! Admission policies that get in the way of a Deployment's count, in one namespace.

use serde_json::{Value, json};

use super::{feed, namespace::Namespace, run, wait_for};

/// It is in force a moment after it is made, and until a moment after it is lifted.
pub struct Policy<'a> {
    namespace: &'a Namespace<'a>,
    /// `mutating` or `validating`.
    kind: &'static str,
}

impl<'a> Policy<'a> {
    /// Where the CEL `condition` holds for an update, this count is stored.
    pub fn storing(namespace: &'a Namespace<'a>, condition: &str, stored: i32) -> Policy<'a> {
        let patch = format!("[JSONPatch{{op: 'replace', path: '/spec/replicas', value: {stored}}}]");
        let mutations = json!([{"patchType": "JSONPatch", "jsonPatch": {"expression": patch}}]);
        let spec = json!({"mutations": mutations, "reinvocationPolicy": "Never"});
        Policy { namespace, kind: "mutating" }.create(condition, spec, json!({}))
    }

    /// Where it holds, the update is refused.
    pub fn refusing(namespace: &'a Namespace<'a>, condition: &str) -> Policy<'a> {
        let spec = json!({"validations": [{"expression": "false", "message": "counts are frozen"}]});
        Policy { namespace, kind: "validating" }.create(condition, spec, json!({"validationActions": ["Deny"]}))
    }

    fn create(self, condition: &str, mut policy: Value, mut binding: Value) -> Policy<'a> {
        let name = &self.namespace.name;
        let rule = json!({"apiGroups": ["apps"], "apiVersions": ["v1"], "operations": ["UPDATE"], "resources": ["deployments"]});
        let here = json!({"matchLabels": {"kubernetes.io/metadata.name": name}});
        policy["matchConstraints"] = json!({"resourceRules": [rule], "namespaceSelector": here});
        policy["matchConditions"] = json!([{"name": "count", "expression": condition}]);
        binding["policyName"] = name.as_str().into();
        for (path, spec) in self.paths().into_iter().zip([policy, binding]) {
            let object = json!({"metadata": {"name": name}, "spec": spec});
            wait_for("the policy", || self.namespace.cluster.request("POST", &path, &object));
        }
        self
    }

    pub fn lift(self) {
        for path in self.paths() {
            let path = format!("{path}/{}", self.namespace.name);
            wait_for("the policy to go", || self.namespace.cluster.request("DELETE", &path, &Value::Null));
        }
    }

    fn paths(&self) -> [String; 2] {
        let version = api_version(self.namespace, self.kind);
        ["policies", "policybindings"].map(|plural| format!("/apis/{version}/{}admission{plural}", self.kind))
    }
}

/// The `apiVersion` of the `mutating` or `validating` policies. Kubernetes 1.34 has the former only in beta.
pub fn api_version(namespace: &Namespace<'_>, kind: &str) -> &'static str {
    let stable = "admissionregistration.k8s.io/v1";
    let served =
        wait_for("the API server", || namespace.cluster.request("GET", &format!("/apis/{stable}"), &Value::Null));
    if served.to_string().contains(&format!("{kind}admissionpolicies")) {
        stable
    } else {
        "admissionregistration.k8s.io/v1beta1"
    }
}

/// Installs the chart's `keepStoppedPolicy` for this namespace, as `edit` makes it, and waits until it keeps this stopped
/// workload at zero.
pub fn keep_stopped(shop: &Namespace<'_>, stopped: &str, edit: fn(String) -> String) {
    let values = format!("keepStoppedPolicy.enabled=true,watchNamespaces={{{}}}", shop.name);
    let render = ["template", "charts/towline", "-s", "templates/keep-stopped-policy.yaml", "--set", &values];
    let version = api_version(shop, "mutating");
    let policy = run(shop.tool("helm").args(render).arg(format!("--api-versions={version}/MutatingAdmissionPolicy")));
    assert!(feed(shop.tool("kubectl").args(["apply", "-f", "-"]), edit(policy)).status.success());
    wait_for("the policy to take effect", || {
        let tried =
            ["patch", stopped, "--dry-run=server", "-p", r#"{"spec":{"replicas":9}}"#, "-o=jsonpath={.spec.replicas}"];
        Some(run(shop.tool("kubectl").args(tried))).filter(|count| count == "0").ok_or(())
    });
}
