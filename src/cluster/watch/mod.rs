//! A watch over the operator's namespaces that says when it has listed them, and where it fails.
//!
//! ```text
//! kube's watcher -> steps -> lister (one for each namespace; pace, differ) -> changes
//!                                                                               `-> health: /readyz and the metrics
//! ```

mod change;
mod differ;
mod health;
mod lister;
mod pace;
mod steps;

pub use change::{Change, WatchStatus};
use futures::{
    StreamExt,
    stream::{self, BoxStream},
};
use health::WatchHealth;
use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource, api::ApiResource, core::DynamicResourceScope};
use lister::Lister;
pub use lister::Watch;
use steps::{Watched, list_and_watch};

use super::{Cluster, Lenient};

impl Cluster {
    pub fn watch<K>(&self, resource: &ApiResource, watch: &Watch) -> BoxStream<'static, Change<K>>
    where
        K: Watched + Resource<DynamicType = ApiResource, Scope = DynamicResourceScope>,
    {
        let resource = resource.clone();
        self.merge(resource.plural.clone(), watch, move |client, namespace| match namespace {
            Some(namespace) => Api::namespaced_with(client, namespace, &resource),
            None => Api::all_with(client, &resource),
        })
    }

    pub fn watch_typed<K>(&self, watch: &Watch) -> BoxStream<'static, Change<K>>
    where
        K: Watched + Resource<DynamicType = (), Scope = NamespaceResourceScope>,
    {
        self.merge(K::plural(&()).into_owned(), watch, |client, namespace| match namespace {
            Some(namespace) => Api::namespaced(client, namespace),
            None => Api::all(client),
        })
    }

    fn merge<K: Watched>(
        &self,
        plural: String,
        watch: &Watch,
        api: impl Fn(Client, Option<&str>) -> Api<Lenient<K>> + Clone + Send + 'static,
    ) -> BoxStream<'static, Change<K>> {
        let mut namespaces: Vec<_> = self.namespaces.iter().cloned().map(Some).collect();
        if namespaces.is_empty() {
            namespaces.push(None);
        }
        let mut health = WatchHealth::new(self, plural.clone(), namespaces.len());
        let mut without_it = watch.without_it;
        let streams = namespaces.into_iter().map(|namespace| {
            let start = {
                let client = self.client.clone();
                let api = api.clone();
                let namespace = namespace.clone();
                let selector = watch.label_selector.clone();
                move || list_and_watch(client.clone(), |client| api(client, namespace.as_deref()), selector.clone())
            };
            // One namespace says it for all.
            let watch = Watch { without_it: without_it.take(), ..watch.clone() };
            let lister = Lister::new(plural.clone(), namespace, watch, start, self.recovered.clone());
            stream::unfold(lister, async |mut lister| Some((lister.next().await, lister))).boxed()
        });
        let told = stream::select_all(streams).flat_map(move |change| {
            let is_last_list = match &change {
                Change::WatchStatus(namespace, now) => health.set(namespace, *now),
                _ => false,
            };
            stream::iter([Some(change), is_last_list.then_some(Change::Listed)].into_iter().flatten())
        });
        told.boxed()
    }
}
