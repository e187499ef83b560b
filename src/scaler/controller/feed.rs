//! The scaler's watches as one stream.

use std::{collections::HashSet, future::ready};

use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use kube::api::{ApiResource, DynamicObject};

use crate::{
    api::Id,
    cluster::{Change, Cluster, RawResource, Readiness, Watch, WatchStatus, services::RawService},
    scaler::cache::{api_backends, resource::Resource, update::Update, watches::Watched},
    workload::{
        RawWorkload, Workload, WorkloadId,
        keda::{RawScaledObject, SCALED_OBJECTS},
    },
};

pub fn watch(cluster: &Cluster) -> BoxStream<'static, Update> {
    let streams: Vec<_> = Watched::all().map(|watched| watch_one(cluster, watched)).collect();
    let mut unlisted = streams.len();
    let counted = stream::select_all(streams).filter(move |update| {
        let is_listed = matches!(update, Update::Listed);
        unlisted -= usize::from(is_listed);
        ready(!is_listed || unlisted == 0)
    });
    stream::select(counted, watch_api_backends(cluster)).boxed()
}

fn watch_one(cluster: &Cluster, watched: Watched) -> BoxStream<'static, Update> {
    let all = Watch::default();
    match watched {
        Watched::Workloads(kind) => {
            // A custom kind that cannot be watched must not keep the operator from being ready.
            let readiness = if kind.custom().is_some() { Readiness::default() } else { cluster.readiness.clone() };
            let changes = kind.watch(&Cluster { readiness, ..cluster.clone() }, &all);
            updates(watched, changes, move |(namespace, name), raw| {
                let workload = raw.map(|raw: RawWorkload| Box::new(Workload::new(kind, raw)));
                Update::Workload(WorkloadId { namespace, kind, name }, workload)
            })
        }
        Watched::Resources(kind) => {
            updates(watched, cluster.watch(kind.api_resource(), &all), move |(namespace, name), raw| {
                let resource = raw.map(|raw: RawResource| Box::new(Resource::new(kind, raw)));
                Update::Resource(Id { namespace, kind, name }, resource)
            })
        }
        Watched::Services => {
            let services = ApiResource::erase::<k8s_openapi::api::core::v1::Service>(&());
            updates(watched, cluster.watch(&services, &all), |key, raw: Option<RawService>| {
                Update::Service(key, raw.map(|raw| Box::new(raw.spec)))
            })
        }
        Watched::ScaledObjects => {
            let optional = Watch { optional: true, ..all };
            updates(watched, cluster.watch(&SCALED_OBJECTS, &optional), |key, raw: Option<RawScaledObject>| {
                Update::ScaledObject(key, raw.map(|raw| Box::new(raw.into())))
            })
        }
    }
}

fn updates<K: kube::Resource + Send + 'static>(
    watched: Watched,
    changes: BoxStream<'static, Change<K>>,
    convert: impl Fn((String, String), Option<K>) -> Update + Send + 'static,
) -> BoxStream<'static, Update> {
    let updates = changes.filter_map(move |change| {
        ready(match change {
            Change::Listed => Some(Update::Listed),
            Change::WatchStatus(namespace, health) => Some(Update::WatchStatus(watched, namespace, health)),
            change => change.into_entry().map(|(key, object)| convert(key, object)),
        })
    });
    updates.boxed()
}

/// These watches are apart from the others, so that trouble with them holds up no restore.
fn watch_api_backends(cluster: &Cluster) -> BoxStream<'static, Update> {
    let cluster_wide = Cluster { namespaces: [].into(), ..cluster.clone() };
    let without_it = Some("it may stop a workload that serves one of them; that takes a cluster-wide permission");
    let optional = Watch { optional: true, without_it, ..Watch::default() };
    let streams = api_backends::KINDS
        .iter()
        .map(|kind| cluster_wide.watch::<DynamicObject>(kind, &optional).map(move |change| (&kind.kind, change)));
    let mut listed = HashSet::new();
    let updates = stream::select_all(streams).filter_map(move |(kind, change)| {
        ready(match change {
            Change::WatchStatus(_, WatchStatus::Working) => {
                listed.insert(kind);
                (listed.len() == api_backends::KINDS.len()).then_some(Update::ApiBackendsListed)
            }
            change => change.into_entry().map(|((_, name), object)| {
                let services = object.as_ref().map(api_backends::services_of).unwrap_or_default();
                Update::ApiBackends(format!("{kind}/{name}"), services)
            }),
        })
    });
    updates.boxed()
}
