//! A Pod template, read only for its metadata, its priority class and the Secrets that it uses.

use std::collections::{BTreeMap, BTreeSet};

use serde::Deserialize;

pub type Labels = BTreeMap<String, String>;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Template {
    pub metadata: Metadata,
    pub(super) spec: Pod,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Metadata {
    pub labels: Labels,
    pub annotations: Labels,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
pub(super) struct Pod {
    containers: Vec<Container>,
    init_containers: Vec<Container>,
    volumes: Vec<Volume>,
    pub priority_class_name: String,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Container {
    env: Vec<Variable>,
    env_from: Vec<Use>,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Variable {
    value_from: Use,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Volume {
    secret: Name,
    projected: Projection,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Projection {
    sources: Option<Vec<Use>>,
}

/// Anything that may refer to a Secret.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Use {
    #[serde(alias = "secretRef", alias = "secretKeyRef")]
    secret: Name,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
struct Name {
    #[serde(alias = "secretName")]
    name: String,
    key: Option<String>,
}

/// What a Pod's environment takes from a Secret. Unlike a volume, that stays as it was when the container started.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct SecretVariable {
    pub secret: String,
    /// With none, it takes every key.
    key: Option<String>,
}

impl SecretVariable {
    pub fn reads(&self, secret: &str, key: &str) -> bool {
        self.secret == secret && self.key.as_ref().is_none_or(|own| own == key)
    }
}

/// The priority class, if it is one of Kubernetes' own critical ones.
pub fn critical_class(name: &str) -> Option<&'static str> {
    ["system-cluster-critical", "system-node-critical"].into_iter().find(|critical| *critical == name)
}

impl Template {
    pub fn into_labels(self) -> Labels {
        self.metadata.labels
    }

    pub fn critical_class(&self) -> Option<&'static str> {
        critical_class(&self.spec.priority_class_name)
    }

    fn uses_in_environment(&self) -> impl Iterator<Item = &Use> {
        let containers = self.spec.containers.iter().chain(&self.spec.init_containers);
        containers
            .flat_map(|container| container.env.iter().map(|variable| &variable.value_from).chain(&container.env_from))
    }

    pub fn environment(&self) -> Box<[SecretVariable]> {
        let secrets = self.uses_in_environment().map(|used| &used.secret).filter(|secret| !secret.name.is_empty());
        let variables = secrets.map(|Name { name, key }| SecretVariable { secret: name.clone(), key: key.clone() });
        variables.collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub fn secrets(&self) -> Box<[String]> {
        let volumes = &self.spec.volumes;
        let of_containers = self.uses_in_environment();
        let projected = volumes.iter().flat_map(|volume| volume.projected.sources.iter().flatten());
        let all = of_containers.chain(projected).map(|used| &used.secret).chain(volumes.iter().map(|v| &v.secret));
        let names: BTreeSet<_> = all.map(|secret| &secret.name).filter(|n| !n.is_empty()).collect();
        names.into_iter().cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    #[test]
    fn a_secret_is_found_wherever_a_pod_can_use_one() {
        let template: super::Template = serde_json::from_value(json!({"spec": {
            "initContainers": [{"envFrom": [{"secretRef": {"name": "a"}}, {"configMapRef": {"name": "no"}}]}],
            "containers": [{"env": [{"name": "X", "value": "no"}, {"valueFrom": {"secretKeyRef": {"name": "b"}}}]}],
            "volumes": [
                {"name": "no", "secret": {"secretName": "c"}},
                {"projected": {"sources": [{"secret": {"name": "d"}}, {"configMap": {"name": "no"}}]}},
                {"projected": {"sources": null}},
            ],
        }}))
        .unwrap();
        assert_eq!(&*template.secrets(), ["a", "b", "c", "d"]);
    }
}
