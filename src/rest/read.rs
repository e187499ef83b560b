//! Records and lists, and the one place where credentials are read in order to be shown.

use std::collections::{BTreeMap, BTreeSet, btree_map::Entry};

use k8s_openapi::api::core::v1::{ConfigMap, Secret as SecretObject};
use kube::Api;
use serde_json::{Value, json};

use super::{
    call::Call,
    error::{Error, Result},
    record::{self, FIELDS, Settings},
    resource::Resource,
};
use crate::{
    api::Kind,
    cluster::in_time,
    endpoint::{Data, Secret, Source, SourceKind, Sources, SpecError, Variables},
    qorus::Category,
};

/// Reads Secrets and ConfigMaps with the caller's token and no other, each once.
pub struct Revealer<'a> {
    call: &'a Call,
    fetched: BTreeMap<Source, Option<Data>>,
}

impl Revealer<'_> {
    pub fn new(call: &Call) -> Revealer<'_> {
        Revealer { call, fetched: BTreeMap::new() }
    }

    /// Those of the objects that exist. One that the caller may not read is an error.
    pub async fn sources(&mut self, wanted: BTreeSet<Source>) -> Result<Sources> {
        let mut sources = Sources::default();
        for source in wanted {
            let data = match self.fetched.entry(source.clone()) {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => new.insert(fetch(self.call, &source).await?).clone(),
            };
            sources.objects.extend(data.map(|data| (source, data)));
        }
        Ok(sources)
    }

    /// A resource whose variables cannot be put in stays masked, and its `status` says why.
    async fn record(&mut self, resource: &Resource, with_password: bool) -> Result<Value> {
        let revealed = match with_password {
            true => reveal(resource, &self.sources(Source::of_variables(resource.spec.common())).await?).ok(),
            false => None,
        };
        let settings = revealed.unwrap_or_else(|| Settings::masked(resource));
        Ok(record::record(resource, settings, self.call.api.settings.coordinated_by_default))
    }
}

pub fn reveal(resource: &Resource, sources: &Sources) -> std::result::Result<Settings, SpecError> {
    Settings::revealed(resource, &Variables::gather(resource.spec.common(), sources)?)
}

async fn fetch(call: &Call, Source { kind, name }: &Source) -> Result<Option<Data>> {
    let (client, namespace) = (call.caller.cluster.client.clone(), &call.namespace);
    let bytes = |data: Option<BTreeMap<String, k8s_openapi::ByteString>>| {
        data.into_iter().flatten().map(|(key, value)| (key, Secret::new(value.0)))
    };
    let data: Option<BTreeMap<_, _>> = match kind {
        SourceKind::Secret => {
            let found = in_time(Api::<SecretObject>::namespaced(client, namespace).get_opt(name)).await?;
            found.map(|secret| bytes(secret.data).collect())
        }
        SourceKind::ConfigMap => {
            let found = in_time(Api::<ConfigMap>::namespaced(client, namespace).get_opt(name)).await?;
            found.map(|map| {
                let texts = map.data.into_iter().flatten().map(|(key, value)| (key, Secret::new(value)));
                texts.chain(bytes(map.binary_data)).collect()
            })
        }
    };
    Ok(data.map(Data::new))
}

pub async fn one(call: &Call) -> Result<Value> {
    let with_password = call.arguments.switch("with_password")? == Some(true);
    let mut record = Revealer::new(call).record(&call.resource().await?, with_password).await?;
    let Some(field) = &call.path.field else { return Ok(record) };
    let fields: Vec<_> = FIELDS.iter().copied().filter(|field| record.get(field).is_some()).collect();
    let unknown = || Error::not_found(format!("there is no such field; this has {}", fields.join(", ")));
    record.get_mut(field).map(Value::take).ok_or_else(unknown)
}

/// As JSON text, which is far smaller than its values. It is in the order of the kinds, and then of the names.
pub async fn list(call: &Call, categories: &[Category]) -> Result<String> {
    let only_names = call.arguments.switch("list")? == Some(true);
    let with_password = call.arguments.switch("with_password")? == Some(true);
    let _turn = call.api.lists.acquire().await;
    let (mut revealer, mut entries) = (Revealer::new(call), BTreeMap::new());
    for kind in Kind::ALL.into_iter().filter(|kind| categories.iter().any(|category| category.kind() == *kind)) {
        let pick = |raw| Resource::new(kind, raw).filter(|found| categories.contains(&found.described.category));
        for resource in call.caller.cluster.list(kind.api_resource(), Some(&call.namespace), pick).await? {
            let entry = match only_names {
                true => json!(resource.described.name),
                false => revealer.record(&resource, with_password).await?,
            };
            entries.insert((resource.described.category, resource.described.name), entry.to_string());
            // The pings share this thread.
            tokio::task::consume_budget().await;
        }
    }
    Ok(format!("[{}]", entries.into_values().collect::<Vec<_>>().join(",")))
}
