//! Finds the Connections and Datasources that a command is about.

use anyhow::{Result, anyhow, bail};
use kube::core::{Selector, SelectorExt};

use super::{input::BadInput, kubeconfig, kubeconfig::ClusterArgs};
use crate::{
    api::{Id, Kind, Status, nearest},
    cli::render::output::Format,
    cluster::{Cluster, ObjectRef, RawResource},
};

#[derive(clap::Args)]
pub struct Lookup {
    /// The namespace [default: the context's]
    #[arg(short, long)]
    namespace: Option<String>,
    /// The format
    #[arg(short, long, value_name = "FORMAT", default_value = "text")]
    pub output: Format,
    #[command(flatten)]
    cluster: ClusterArgs,
}

pub fn status_of(raw: &RawResource) -> Status {
    serde_json::from_value(raw.status.clone().unwrap_or_default()).unwrap_or_default()
}

/// Those that the selector matches, in one namespace or in all.
pub async fn list(cluster: &Cluster, namespace: Option<&str>, selector: &Selector) -> Result<Vec<(Id, RawResource)>> {
    let mut found = Vec::new();
    for kind in Kind::ALL {
        let pick = |raw: RawResource| {
            let id = Id::new(kind, raw.metadata.namespace.as_ref()?, raw.metadata.name.as_ref()?);
            selector.matches(&raw.metadata.labels.clone().unwrap_or_default()).then_some((id, raw))
        };
        found.extend(cluster.list(kind.api_resource(), namespace, pick).await.map_err(kubeconfig::explain)?);
    }
    Ok(found)
}

impl Lookup {
    pub async fn connect(&self) -> Result<Cluster> {
        Ok(Cluster::new(self.cluster.client().await?, &[]))
    }

    pub fn namespace<'a>(&'a self, cluster: &'a Cluster) -> &'a str {
        self.namespace.as_deref().unwrap_or(cluster.client.default_namespace())
    }

    /// The one resource that `typed` names.
    pub async fn find(&self, typed: &str) -> Result<(Cluster, Id, RawResource)> {
        // What was typed is not echoed until it is known to be a name: it may be a URL with a password.
        let bad = || BadInput(anyhow!("write connection/NAME or datasource/NAME; to ping a URL, use `towline check`"));
        let (kinds, name) = match typed.split_once('/') {
            Some((kind, name)) => (vec![Kind::parse(kind).ok_or_else(bad)?], name),
            None => (Kind::ALL.to_vec(), typed),
        };
        if !kubeconfig::is_name(name) {
            return Err(bad().into());
        }
        let cluster = self.connect().await?;
        let namespace = self.namespace(&cluster);
        let (mut found, mut forbidden) = (Vec::new(), None);
        for id in kinds.iter().map(|kind| Id::new(*kind, namespace, name)) {
            match cluster.get(ObjectRef::of(&id)).await {
                Err(error) if error.is_not_found() => {}
                Err(error) if error.code == Some(403) => forbidden = Some(error),
                other => found.push((id, other?)),
            }
        }
        match (found.pop(), forbidden) {
            (Some(_), _) if !found.is_empty() => {
                Err(BadInput(anyhow!("both kinds have that name; write connection/{name} or datasource/{name}")).into())
            }
            (Some((id, raw)), _) => Ok((cluster, id, raw)),
            (None, Some(error)) => Err(error.into()),
            (None, None) => {
                let mut names = Vec::new();
                for kind in kinds {
                    let named = |raw: RawResource| raw.metadata.name;
                    let listed = cluster.list(kind.api_resource(), Some(namespace), named).await;
                    let listed = listed.or_else(|error| if error.is_not_found() { Err(error) } else { Ok(Vec::new()) });
                    names.extend(listed.map_err(kubeconfig::explain)?);
                }
                let meant = nearest(name, names.iter().map(String::as_str));
                let cure = meant.map_or("choose another with -n".into(), |meant| format!("did you mean {meant}?"));
                bail!("there is no {typed} in the namespace {namespace}; {cure}")
            }
        }
    }
}
