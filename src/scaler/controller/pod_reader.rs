//! Lists the Pods and Jobs of a query, and then watches them until one changes. It keeps none of them.

use std::{collections::HashMap, sync::Arc, time::Duration};

use futures::{FutureExt, StreamExt, future::select_all};
use k8s_openapi::api::{batch::v1::Job, core::v1::Pod};
use kube::{
    api::{ApiResource, DynamicObject, ListParams, WatchEvent, WatchParams},
    core::{Request, Resource},
};
use serde::de::DeserializeOwned;
use tokio::{
    sync::{Semaphore, mpsc},
    task::{AbortHandle, JoinSet},
    time::{Instant, sleep_until, timeout},
};

use crate::{
    cluster::{Cluster, Error, Lenient, in_time},
    scaler::drain::{
        objects::{RawJob, RawPod},
        query::{Found, Query, Reading, UNENDED},
        reads::PodRequest,
    },
};

/// How many namespaces are listed at once.
const AT_ONCE: usize = 8;
/// How long a connection that died silently can go unnoticed.
const LONGEST_WATCH: Duration = Duration::from_secs(120);
/// Where a watch is refused or ends at once, the lists are repeated this often instead.
const POLL: Duration = Duration::from_secs(1);

pub enum PodNews {
    Read { namespace: String, serial: u64, result: Result<Found, Error> },
    Changed(String),
}

/// One task for each namespace. They end with it.
pub struct PodReader {
    cluster: Cluster,
    turns: Arc<Semaphore>,
    news: mpsc::UnboundedSender<PodNews>,
    tasks: JoinSet<()>,
    by_namespace: HashMap<String, AbortHandle>,
}

impl PodReader {
    pub fn new(cluster: Cluster) -> (PodReader, mpsc::UnboundedReceiver<PodNews>) {
        let (news, receiver) = mpsc::unbounded_channel();
        let turns = Arc::new(Semaphore::new(AT_ONCE));
        (PodReader { cluster, turns, news, tasks: JoinSet::new(), by_namespace: HashMap::new() }, receiver)
    }

    pub fn request(&mut self, request: PodRequest) {
        while self.tasks.try_join_next().is_some() {}
        let earlier = match request {
            PodRequest::End(namespace) => self.by_namespace.remove(&namespace),
            PodRequest::Read(query) => {
                let namespace = query.namespace.clone();
                let task = self.tasks.spawn(follow(self.cluster.clone(), self.turns.clone(), query, self.news.clone()));
                self.by_namespace.insert(namespace, task)
            }
        };
        if let Some(task) = earlier {
            task.abort();
        }
    }
}

/// The versions that the lists of one query were of.
struct Versions {
    jobs: Option<String>,
    pod_lists: Vec<String>,
}

async fn follow(cluster: Cluster, turns: Arc<Semaphore>, query: Query, news: mpsc::UnboundedSender<PodNews>) {
    let mut reading = Reading::default();
    let turn = turns.acquire().await;
    let versions = list(&cluster, &query, &mut reading).await;
    drop(turn);
    let result = versions.as_ref().map(|_| std::mem::take(&mut reading.found)).map_err(Error::clone);
    let _ = news.send(PodNews::Read { namespace: query.namespace.clone(), serial: query.serial, result });
    if let Ok(versions) = versions {
        await_change(&cluster, &query, &reading, &versions).await;
        let _ = news.send(PodNews::Changed(query.namespace));
    }
}

async fn list(cluster: &Cluster, query: &Query, reading: &mut Reading) -> Result<Versions, Error> {
    let namespace = Some(query.namespace.as_str());
    let mut versions = Versions { jobs: None, pod_lists: Vec::new() };
    let mut is_all_read = true;
    if query.needs_jobs() {
        let add = |job: Lenient<RawJob>| is_all_read &= job.read().map(|job| reading.add_job(query, &job)).is_ok();
        versions.jobs =
            Some(cluster.visit(&ApiResource::erase::<Job>(&()), namespace, ListParams::default(), add).await?);
    }
    for list in &query.pod_lists {
        let params = ListParams::default().labels(&list.label_selector).fields(UNENDED);
        let add =
            |pod: Lenient<RawPod>| is_all_read &= pod.read().map(|pod| reading.add_pod(query, list, &pod)).is_ok();
        versions.pod_lists.push(cluster.visit(&ApiResource::erase::<Pod>(&()), namespace, params, add).await?);
    }
    if is_all_read { Ok(versions) } else { Err(Error::local("a Pod or a Job could not be read")) }
}

/// Ends when one of the query's Pods or Jobs has changed, or may have.
async fn await_change(cluster: &Cluster, query: &Query, reading: &Reading, versions: &Versions) {
    let url = |resource: ApiResource| Request::new(DynamicObject::url_path(&resource, Some(&query.namespace)));
    let params = WatchParams::default().timeout(LONGEST_WATCH.as_secs() as u32).disable_bookmarks();
    let mut watches = Vec::new();
    if let Some(version) = &versions.jobs {
        let request = url(ApiResource::erase::<Job>(&())).watch(&params, version);
        watches.push(first_event(cluster, request, |job: &RawJob| query.owner_of_job(job).is_some()).boxed());
    }
    for (list, version) in query.pod_lists.iter().zip(&versions.pod_lists) {
        let params = params.clone().labels(&list.label_selector).fields(UNENDED);
        let request = url(ApiResource::erase::<Pod>(&())).watch(&params, version);
        let is_wanted = move |pod: &RawPod| !reading.owners_of_pod(query, list, pod).is_empty();
        watches.push(first_event(cluster, request, is_wanted).boxed());
    }
    if watches.is_empty() {
        return std::future::pending().await;
    }
    let began = Instant::now();
    let has_changed = timeout(LONGEST_WATCH, select_all(watches)).await.is_ok_and(|(seen, ..)| seen.is_some());
    if !has_changed {
        sleep_until(began + POLL).await;
    }
}

/// Nothing if the watch has failed or ended before it showed one.
async fn first_event<K: Clone + DeserializeOwned>(
    cluster: &Cluster,
    request: Result<http::Request<Vec<u8>>, kube::core::request::Error>,
    is_wanted: impl Fn(&K) -> bool,
) -> Option<()> {
    let events = in_time(cluster.client.request_events::<K>(request.ok()?)).await.ok()?;
    let mut events = std::pin::pin!(events);
    loop {
        match events.next().await?.ok()? {
            WatchEvent::Added(object) | WatchEvent::Modified(object) | WatchEvent::Deleted(object) => {
                if is_wanted(&object) {
                    return Some(());
                }
            }
            WatchEvent::Bookmark(_) => {}
            WatchEvent::Error(_) => return None,
        }
    }
}
