//! A namespace in mid-outage, in a cluster where the operator has only the released chart's RBAC permissions.

use std::{fs, sync::LazyLock};

use base64::{Engine, prelude::BASE64_STANDARD};
use serde_json::{Value, json};

use super::fixtures;
use crate::support::{
    cluster::{Cluster, RELEASE},
    namespace::Namespace,
    operator::Operator,
    postgres::Postgres,
    run,
    scripted::Switch,
    wait_for,
};

const STORED: &str = "stored.yaml";
/// In the order in which they are made, so that an owner comes before its Secret.
const KINDS: [&str; 7] = ["connection", "datasource", "secret", "deployment", "statefulset", "cronjob", "scaledobject"];

/// It has today's chart, but for its RBAC. No controller runs in it, so only towline changes an object.
pub fn cluster() -> &'static Cluster {
    static CLUSTER: LazyLock<Cluster> = LazyLock::new(|| {
        let cluster = Cluster::with_controllers("");
        let schema = json!({"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": true}});
        let mock_of_keda = json!({"metadata": {"name": "scaledobjects.keda.sh"}, "spec": {
            "group": "keda.sh", "scope": "Namespaced", "names": {"kind": "ScaledObject", "plural": "scaledobjects"},
            "versions": [{"name": "v1alpha1", "served": true, "storage": true, "schema": schema}],
        }});
        cluster.request("POST", "/apis/apiextensions.k8s.io/v1/customresourcedefinitions", &mock_of_keda).unwrap();
        cluster.install_chart("helm", &["--set=rbac.create=false"]);
        run(cluster.tool("kubectl").args(["create", "-f"]).arg(fixtures::path("rbac.yaml")));
        wait_for("KEDA's CRD", || cluster.request("GET", "/apis/keda.sh/v1alpha1/scaledobjects", &Value::Null));
        cluster
    });
    &CLUSTER
}

/// Gives a ServiceAccount a Role, and waits until it may create Secrets, which each such Role allows.
pub fn grant(namespace: &Namespace<'_>, home: &str, account: &str, rules: &Value) {
    namespace.apply(&format!("role/{account}"), json!({"rules": rules}));
    let role = json!({"apiGroup": "rbac.authorization.k8s.io", "kind": "Role", "name": account});
    let subject = json!({"kind": "ServiceAccount", "name": account, "namespace": home});
    namespace.apply(&format!("rolebinding/{account}"), json!({"roleRef": role, "subjects": [subject]}));

    let user = format!("system:serviceaccount:{home}:{account}");
    let asked = json!({"namespace": namespace.name, "verb": "create", "resource": "secrets"});
    let review = json!({"spec": {"user": user, "resourceAttributes": asked}});
    wait_for("the Role", || {
        let answer = cluster().request("POST", "/apis/authorization.k8s.io/v1/subjectaccessreviews", &review)?;
        if answer["status"]["allowed"] == true { Ok(()) } else { Err(answer.to_string()) }
    });
}

/// As in `deployment/web`.
pub fn name_of(object: &Value) -> String {
    let kind = object["kind"].as_str().unwrap().to_lowercase();
    format!("{kind}/{}", object["metadata"]["name"].as_str().unwrap())
}

pub struct Shop {
    pub namespace: Namespace<'static>,
    /// The endpoint of `connection/api`, which starts off.
    pub api: Switch,
    pub postgres: Postgres,
}

impl Shop {
    /// With the manifests that a user wrote, which no operator has seen yet.
    pub fn from_manifests() -> Shop {
        let shop = Shop::empty();
        for object in shop.read("shop.yaml") {
            shop.namespace.apply(&name_of(&object), object.clone());
        }
        shop
    }

    /// With the objects as the released operator left them.
    pub fn from_stored() -> Shop {
        let shop = Shop::empty();
        for object in shop.stored() {
            shop.put_back(object);
        }
        shop
    }

    fn empty() -> Shop {
        let postgres = Postgres::start();
        postgres.sql("CREATE USER shop PASSWORD 'p@ss/word'");
        let namespace = Namespace::within(cluster());
        let role = fixtures::documents(&fixtures::read("role-with-bindings-and-rest.yaml")).remove(0);
        grant(&namespace, RELEASE, RELEASE, &role["rules"]);
        Shop { namespace, api: Switch::off(), postgres }
    }

    pub fn start_operator(&self, more: &[&str]) -> Operator {
        Operator::start(&self.namespace, &[&["--bindings=true"], more].concat())
    }

    pub fn stored(&self) -> Vec<Value> {
        self.read(STORED)
    }

    /// An object as it is now, in the form of [`Shop::stored`]: a Secret's data is text, so that ports can be put in.
    pub fn get(&self, name: &str) -> Value {
        let mut object = self.namespace.get(name);
        if let Some(Value::Object(data)) = object.as_object_mut().unwrap().remove("data") {
            for (key, value) in data {
                let bytes = BASE64_STANDARD.decode(value.as_str().unwrap()).unwrap();
                object["stringData"][key] = String::from_utf8(bytes).unwrap().into();
            }
        }
        object
    }

    /// Writes the fixture of stored objects.
    pub fn record(&self) {
        let mut objects = Vec::new();
        for kind in KINDS {
            for item in self.namespace.list(kind) {
                objects.push(self.get(&format!("{kind}/{}", item["metadata"]["name"].as_str().unwrap())));
            }
        }
        let mut lines = Vec::new();
        for object in objects {
            let mut line = format!("- {object}\n").replace(&self.namespace.name, "NAMESPACE");
            for (placeholder, port) in self.ports() {
                line = line.replace(&format!("127.0.0.1:{port}"), &format!("127.0.0.1:{placeholder}"));
                line = line.replace(&format!("\"{port}\""), &format!("\"{placeholder}\""));
            }
            lines.push(line);
        }
        fs::write(fixtures::path(STORED), lines.concat()).unwrap();
    }

    fn ports(&self) -> [(&'static str, u16); 2] {
        [("API_PORT", self.api.port), ("POSTGRES_PORT", self.postgres.port)]
    }

    fn read(&self, fixture: &str) -> Vec<Value> {
        let mut text = fixtures::read(fixture).replace("NAMESPACE", &self.namespace.name);
        for (placeholder, port) in self.ports() {
            text = text.replace(placeholder, &port.to_string());
        }
        serde_yaml::from_str(&text).unwrap()
    }

    /// Makes a stored object again, with its status and its field managers. Only its UID, version and age are new.
    fn put_back(&self, mut object: Value) {
        let name = name_of(&object);
        let metadata = object["metadata"].as_object_mut().unwrap();
        metadata.remove("uid");
        metadata.remove("resourceVersion");
        let managers = metadata.remove("managedFields");
        if let Some(owner) = object.pointer_mut("/metadata/ownerReferences/0") {
            let owner_name = name_of(&json!({"kind": owner["kind"], "metadata": {"name": owner["name"]}}));
            owner["uid"] = self.namespace.get(&owner_name)["metadata"]["uid"].take();
        }

        let (kind, _) = name.split_once('/').unwrap();
        cluster().request("POST", &self.namespace.path(kind), &object).unwrap();
        if object["apiVersion"] == "towline.dev/v1" {
            self.namespace.patch(&format!("{name}/status"), json!({"status": object["status"]}));
        }
        self.namespace.patch(&name, json!({"metadata": {"managedFields": managers}}));
    }
}
