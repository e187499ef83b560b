//! One test's namespace, and the objects that most tests put in it. An object is named as `deployment/web`.

use std::{
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
};

use jiff::Timestamp;
use serde_json::{Value, json};

use super::{MARK, cluster::Cluster, towline, wait_for};

pub struct Namespace<'a> {
    pub cluster: &'a Cluster,
    pub name: String,
}

/// The API version, kind and plural of each kind that tests use.
const KINDS: &[(&str, &str, &str)] = &[
    ("towline.dev/v1", "Connection", "connections"),
    ("towline.dev/v1", "Datasource", "datasources"),
    ("apps/v1", "Deployment", "deployments"),
    ("apps/v1", "StatefulSet", "statefulsets"),
    ("autoscaling/v2", "HorizontalPodAutoscaler", "horizontalpodautoscalers"),
    ("argoproj.io/v1alpha1", "Rollout", "rollouts"),
    ("example.com/v1", "Fleet", "fleets"),
    ("batch/v1", "CronJob", "cronjobs"),
    ("batch/v1", "Job", "jobs"),
    ("coordination.k8s.io/v1", "Lease", "leases"),
    ("discovery.k8s.io/v1", "EndpointSlice", "endpointslices"),
    ("keda.sh/v1alpha1", "ScaledObject", "scaledobjects"),
    ("kustomize.toolkit.fluxcd.io/v1", "Kustomization", "kustomizations"),
    ("source.toolkit.fluxcd.io/v1", "GitRepository", "gitrepositories"),
    ("networking.k8s.io/v1", "Ingress", "ingresses"),
    ("rbac.authorization.k8s.io/v1", "Role", "roles"),
    ("rbac.authorization.k8s.io/v1", "RoleBinding", "rolebindings"),
    ("v1", "ConfigMap", "configmaps"),
    ("v1", "Event", "events"),
    ("v1", "Pod", "pods"),
    ("v1", "Secret", "secrets"),
    ("v1", "Service", "services"),
    ("v1", "ServiceAccount", "serviceaccounts"),
];

fn kind_of(object: &str) -> &'static (&'static str, &'static str, &'static str) {
    let singular = object.split('/').next().unwrap();
    KINDS.iter().find(|(_, kind, _)| kind.eq_ignore_ascii_case(singular)).unwrap()
}

/// Puts `more` into `base`, as a merge patch does.
pub fn merged(mut base: Value, more: Value) -> Value {
    let (true, Value::Object(fields)) = (base.is_object(), &more) else { return more };
    for (name, value) in fields {
        base[name] = merged(base[name].take(), value.clone());
    }
    base
}

/// A whole manifest, from all but its API version, kind and name.
pub fn manifest(object: &str, rest: Value) -> Value {
    let ((version, kind, _), name) = (kind_of(object), object.split_once('/').unwrap().1);
    merged(json!({"apiVersion": version, "kind": kind, "metadata": {"name": name}}), rest)
}

/// All but the name of a Deployment, StatefulSet or CronJob. A CronJob with no replicas is suspended.
pub fn workload(object: &str, replicas: i32, depends_on: &str) -> Value {
    let labels = json!({"app": object.split_once('/').unwrap().1});
    let pod =
        json!({"metadata": {"labels": labels}, "spec": {"containers": [{"name": "app", "image": "example.com/app"}]}});
    let spec = match kind_of(object).1 {
        "CronJob" => {
            let job = json!({"spec": {"template": merged(pod, json!({"spec": {"restartPolicy": "Never"}}))}});
            json!({"schedule": "0 3 * * *", "suspend": replicas == 0, "jobTemplate": job})
        }
        _ => json!({"replicas": replicas, "selector": {"matchLabels": labels}, "template": pod}),
    };
    json!({"metadata": {"labels": labels, "annotations": {"towline.dev/depends-on": depends_on}}, "spec": spec})
}

impl Namespace<'static> {
    /// A new one in the shared cluster.
    pub fn new() -> Namespace<'static> {
        Namespace::within(Cluster::shared())
    }
}

impl Drop for Namespace<'_> {
    /// A command reads the ConfigMaps beside every Lease, so the Leases of the tests that have ended would slow the rest.
    fn drop(&mut self) {
        if self.cluster.is_shared && self.name.starts_with("test-") {
            let _ = self.cluster.request("DELETE", &self.path("lease"), &Value::Null);
        }
    }
}

impl<'a> Namespace<'a> {
    pub fn within(cluster: &'a Cluster) -> Namespace<'a> {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("test-{}", MADE.fetch_add(1, Ordering::Relaxed));
        cluster.request("POST", "/api/v1/namespaces", &json!({"metadata": {"name": name}})).unwrap();
        Namespace { cluster, name }
    }

    /// The URL's path of `deployment/web`, of `deployment/web/scale`, or of all with `deployment`.
    pub fn path(&self, object: &str) -> String {
        let (version, _, plural) = kind_of(object);
        let (root, rest) = (if *version == "v1" { "api" } else { "apis" }, object.find('/').map(|at| &object[at..]));
        format!("/{root}/{version}/namespaces/{}/{plural}{}", self.name, rest.unwrap_or_default())
    }

    pub fn try_apply(&self, object: &str, rest: Value) -> Result<Value, String> {
        self.cluster.request("APPLY", &self.path(object), &manifest(object, rest))
    }

    #[track_caller]
    pub fn apply(&self, object: &str, rest: Value) -> Value {
        self.try_apply(object, rest).unwrap()
    }

    /// A Connection or Datasource that is pinged several times a second, unless `more` says otherwise.
    #[track_caller]
    pub fn resource(&self, object: &str, url: &str, more: Value) {
        let spec = json!({"url": url, "monitor": {"interval": "300ms", "retryInterval": "50ms"}});
        self.apply(object, json!({"spec": merged(spec, more)}));
    }

    #[track_caller]
    pub fn workload(&self, object: &str, replicas: i32, depends_on: &str) {
        self.apply(object, workload(object, replicas, depends_on));
    }

    /// A workload that names no dependency, and whose container has these fields, such as `env`.
    #[track_caller]
    pub fn application(&self, object: &str, replicas: i32, container: Value) {
        let mut manifest = workload(object, replicas, "");
        manifest["metadata"]["annotations"].take();
        let of_pods = if object.starts_with("cronjob") { "/spec/jobTemplate/spec/template" } else { "/spec/template" };
        let first = manifest.pointer_mut(&format!("{of_pods}/spec/containers/0")).unwrap();
        *first = merged(first.take(), container);
        self.apply(object, manifest);
    }

    /// A Secret with the key `PASSWORD`. Returns the part of a spec that reads it.
    pub fn password(&self, name: &str, password: &str) -> Value {
        self.apply(&format!("secret/{name}"), json!({"stringData": {"PASSWORD": password}}));
        json!({"envFrom": [{"secretRef": {"name": name}}]})
    }

    #[track_caller]
    pub fn get(&self, object: &str) -> Value {
        self.cluster.request("GET", &self.path(object), &Value::Null).unwrap()
    }

    #[track_caller]
    pub fn list(&self, kind: &str) -> Vec<Value> {
        self.get(kind)["items"].as_array().unwrap().clone()
    }

    #[track_caller]
    pub fn patch(&self, object: &str, patch: Value) {
        self.cluster.request("PATCH", &self.path(object), &patch).unwrap();
    }

    #[track_caller]
    pub fn annotate(&self, object: &str, name: &str, value: impl Into<Value>) {
        self.patch(object, json!({"metadata": {"annotations": {format!("towline.dev/{name}"): value.into()}}}));
    }

    #[track_caller]
    pub fn delete(&self, object: &str) {
        self.cluster.request("DELETE", &self.path(object), &Value::Null).unwrap();
    }

    /// Waits until `test` holds for the object, and returns it.
    #[track_caller]
    pub fn until(&self, object: &str, what: &str, test: impl Fn(&Value) -> bool) -> Value {
        wait_for(&format!("{object} {what}"), || {
            let mut found = self.cluster.request("GET", &self.path(object), &Value::Null)?;
            if test(&found) {
                return Ok(found);
            }
            found["metadata"]["managedFields"].take();
            Err(found.to_string())
        })
    }

    /// Waits until the field at a JSON pointer has the value. An absent one is null.
    #[track_caller]
    pub fn becomes(&self, object: &str, pointer: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        let what = format!("to have {pointer} = {value}");
        self.until(object, &what, |found| *found.pointer(pointer).unwrap_or(&Value::Null) == value)
    }

    /// Waits for a verdict on the current spec, and returns the status.
    #[track_caller]
    pub fn turns(&self, object: &str, state: &str, reason: &str) -> Value {
        let found = self.until(object, &format!("to be {state} ({reason})"), |found| {
            let status = &found["status"];
            status["state"] == state
                && status["conditions"][0]["reason"] == reason
                && status["observedGeneration"] == found["metadata"]["generation"]
        });
        assert!(!found["status"].to_string().contains(MARK), "{found}");
        found["status"].clone()
    }

    #[track_caller]
    pub fn is_up(&self, object: &str) -> Value {
        self.turns(object, "Up", "Reachable")
    }

    #[track_caller]
    pub fn is_refused(&self, object: &str) -> Value {
        self.turns(object, "Down", "ConnectionRefused")
    }

    /// Waits until towline holds the workload at zero, with this count saved.
    #[track_caller]
    pub fn stops(&self, object: &str, saved: i32) -> Value {
        self.until(object, &format!("to be stopped with {saved} saved"), |found| {
            let labels = &found["metadata"]["labels"];
            let has_count = found["kind"] == "CronJob" || labels["towline.dev/saved-replicas"] == *saved.to_string();
            replicas(found) == 0 && labels["towline.dev/stopped"] == "true" && has_count && !owned_by_towline(found)
        })
    }

    /// Waits until the workload has this count, and no trace of towline.
    #[track_caller]
    pub fn runs(&self, object: &str, count: i32) -> Value {
        self.until(object, &format!("to be free, at {count}"), |found| {
            let marked = ["stopped", "saved-replicas"]
                .iter()
                .any(|name| !found["metadata"]["labels"][format!("towline.dev/{name}")].is_null())
                || !found["metadata"]["annotations"]["towline.dev/stopped-by"].is_null();
            replicas(found) == i64::from(count) && !marked && !owned_by_towline(found)
        })
    }

    /// Waits for an Event about the object with this reason and this text in it.
    #[track_caller]
    pub fn event(&self, object: &str, reason: &str, text: &str) -> Value {
        wait_for(&format!("the Event {reason} of {object}, with {text:?}"), || {
            let events = self.events(object);
            let fits = |event: &&Value| event["reason"] == reason && event["message"].as_str().unwrap().contains(text);
            let seen = || events.iter().map(|e| format!("{} {}", e["reason"], e["message"])).collect::<Vec<_>>();
            events.iter().find(fits).cloned().ok_or_else(seen)
        })
    }

    /// towline's Events about the object.
    pub fn events(&self, object: &str) -> Vec<Value> {
        let about = |event: &Value| {
            let field = |name: &str| event["involvedObject"][name].as_str().unwrap_or_default().to_lowercase();
            event["reportingComponent"] == "towline" && format!("{}/{}", field("kind"), field("name")) == object
        };
        self.list("event").into_iter().filter(about).collect()
    }

    /// The operator's writes here, but for those to a Lease, each as `deployments/web` or `connections/api/status`.
    pub fn writes(&self) -> Vec<String> {
        let prefix = format!("/namespaces/{}/", self.name);
        let target =
            |write: Value| Some(write["requestURI"].as_str()?.split_once(&prefix)?.1.split('?').next()?.to_owned());
        self.cluster.writes().into_iter().filter_map(target).filter(|path| !path.starts_with("leases")).collect()
    }

    /// When the API server received the operator's first write to the object after `start`, by its audit log.
    #[track_caller]
    pub fn first_write_after(&self, object: &str, start: Timestamp) -> Timestamp {
        let path = self.path(object);
        let is_to_object = |write: &&Value| write["requestURI"].as_str().unwrap().split('?').next() == Some(&path);
        let received =
            |write: &Value| write["requestReceivedTimestamp"].as_str().unwrap().parse::<Timestamp>().unwrap();
        wait_for(&format!("the audit log to show a write to {object}"), || {
            let writes = self.cluster.writes();
            let times = writes.iter().filter(is_to_object).map(received);
            times.filter(|time| *time > start).min().ok_or(())
        })
    }

    /// Asserts that the operator has never tried to write to the workload.
    #[track_caller]
    pub fn was_left_alone(&self, object: &str) {
        let writes = self.writes();
        assert!(!writes.is_empty(), "the audit log shows no write at all");
        assert!(!writes.iter().any(|path| self.path(object).ends_with(&format!("/{path}"))), "{writes:?}");
    }

    /// kubectl, helm or helm3, as the administrator.
    pub fn tool(&self, name: &str) -> Command {
        let mut command = self.cluster.tool(name);
        command.args(["--namespace", &self.name]);
        command
    }

    /// A command of towline's, as the administrator.
    pub fn towline(&self, arguments: &[&str]) -> Command {
        let mut command = towline();
        command.env("KUBECONFIG", self.cluster.kubeconfig()).args(arguments).args(["-n", &self.name]);
        command
    }
}

/// A CronJob has 0 while it is suspended, and otherwise 1.
pub fn replicas(workload: &Value) -> i64 {
    let count = workload["spec"]["replicas"].as_i64().or(workload["spec"]["size"]["workers"].as_i64());
    count.unwrap_or(i64::from(workload["spec"]["suspend"] != true))
}

pub fn owned_by_towline(object: &Value) -> bool {
    object["metadata"]["managedFields"].as_array().into_iter().flatten().any(|entry| entry["manager"] == "towline")
}

/// A container's `env`. A value such as `secret/orders/url` or `configmap/settings/host` refers to that key.
pub fn env(variables: &[(&str, &str)]) -> Value {
    let variable = |(name, value): &(&str, &str)| match value.split('/').collect::<Vec<_>>()[..] {
        ["secret", object, key] => json!({"name": name, "valueFrom": {"secretKeyRef": {"name": object, "key": key}}}),
        ["configmap", object, key] => {
            json!({"name": name, "valueFrom": {"configMapKeyRef": {"name": object, "key": key}}})
        }
        _ => json!({"name": name, "value": value}),
    };
    json!({"env": variables.iter().map(variable).collect::<Value>()})
}
