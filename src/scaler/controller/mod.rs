//! The scaler's I/O: watches in, requests out. Every decision is the reconciler's.

mod feed;
mod pod_check;
mod pod_reader;
mod restarter;
mod unwatched;

use std::sync::Arc;

use futures::StreamExt;
use jiff::Timestamp;
use k8s_openapi::api::coordination::v1::Lease;
use kube::Api;
use pod_reader::{PodNews, PodReader};
use tokio::{
    sync::watch,
    task::JoinSet,
    time::{Instant, sleep_until},
};

use super::{
    cache::resource::Resource,
    checks::opinion::{Opinion, Question},
    reconciler::{Reconciler, effect::Effect},
    restart::state::RestartResult,
    settings::{SecondOpinion, Settings},
    writes::{backup::BackupRequest, confirm::Read},
};
use crate::{
    api::{Id, LeaseTerm},
    clock::Now,
    cluster::{Cluster, Error, Events, LeaseScope, ObjectRef, in_time, live_term},
    metrics::Metrics,
    turns::Turns,
    workload::{
        WorkloadId,
        backup::{BackupStore, Stored},
        reference::is_name,
        step::Written,
    },
};

/// How many watch events are taken in before the next reconcile.
const BATCH: usize = 256;
/// How many Pods are asked for a second opinion at once. The time for an answer starts with its turn.
const QUESTIONS: usize = 32;

/// The result of an effect.
enum Answer {
    Write(WorkloadId, Result<Written, Error>),
    Restart(WorkloadId, Result<RestartResult, Error>),
    BackupLoaded(Result<Stored, Error>),
    BackupWritten(usize, Result<(), Error>),
    WriteStatus(Id, Result<(), Error>),
    Read(Id, Result<Box<Resource>, Error>),
    Lease(String, Result<Option<LeaseTerm>, Error>),
    Opinion(Box<Question>, Opinion),
}

/// What it takes to carry out an effect.
struct Io {
    cluster: Cluster,
    events: Events,
    second_opinion: Option<SecondOpinion>,
    secret_selector: Option<String>,
    backup_store: BackupStore,
    questions: Arc<Turns>,
}

/// Runs until it is dropped. `former` is what the leader before it did, and `kinds` tells when the custom kinds change.
pub async fn run(
    cluster: Cluster,
    events: Events,
    metrics: Arc<Metrics>,
    settings: Settings,
    former: Option<LeaseScope>,
    mut kinds: watch::Receiver<bool>,
) {
    let _ = kinds.wait_for(|are_loaded| *are_loaded).await;
    let mut beside = JoinSet::new();
    if let Some(former) = former.filter(|former| former.scaler) {
        unwatched::warn_of_kinds(&former.kinds, &settings.workload_kinds);
        beside.spawn(unwatched::restore(cluster.clone(), settings.backup_store.clone(), former.namespaces));
    }
    // It keeps nothing that matters in memory, so it can start again with other watches.
    loop {
        tokio::select! {
            () = scale(cluster.clone(), events.clone(), metrics.clone(), settings.clone()) => return,
            Ok(()) = kinds.changed() => {}
        }
    }
}

async fn scale(cluster: Cluster, events: Events, metrics: Arc<Metrics>, settings: Settings) {
    let mut updates = feed::watch(&cluster).ready_chunks(BATCH);
    let second_opinion = settings.second_opinion.clone();
    let secret_selector = settings.secret_selector.clone();
    let backup_store = settings.backup_store.clone();
    let mut reconciler = Reconciler::new(settings, metrics, cluster.term.clone(), Now::read());
    let (mut pod_reader, mut pod_news) = PodReader::new(cluster.clone());
    let io = Arc::new(Io {
        cluster,
        events,
        second_opinion,
        secret_selector,
        backup_store,
        questions: Turns::new(QUESTIONS),
    });
    let mut requests = JoinSet::new();
    loop {
        while let Some(effect) = reconciler.poll_effect(Now::read()) {
            match effect {
                // Events and messages keep their order, so they get no task of their own.
                Effect::Event { workload, uid, event } => {
                    io.events.publish(workload.object_ref(), &uid, "Scale", event)
                }
                Effect::Notice(workload, notice) => io.events.notify(workload.object_ref(), notice),
                Effect::Pods(request) => pod_reader.request(request),
                effect => {
                    let io = io.clone();
                    requests.spawn(async move { io.request(effect).await });
                }
            }
        }
        let timeout = reconciler.poll_timeout();
        tokio::select! {
            Some(batch) = updates.next() => {
                let now = Now::read();
                for update in batch {
                    reconciler.handle_update(update, now);
                }
            }
            Some(answer) = requests.join_next() => match answer {
                Ok(Some(answer)) => deliver(answer, &mut reconciler),
                Ok(None) => {}
                // The reconciler would wait for that answer for ever, so the whole controller starts again.
                Err(_) => return,
            },
            Some(news) = pod_news.recv() => match news {
                PodNews::Read { namespace, serial, result } => {
                    reconciler.handle_pods_read(&namespace, serial, result, Now::read());
                }
                PodNews::Changed(namespace) => reconciler.handle_pods_changed(&namespace, Now::read()),
            },
            () = sleep_until(timeout.unwrap_or_else(Instant::now)), if timeout.is_some() => {}
        }
    }
}

impl Io {
    async fn request(&self, effect: Effect) -> Option<Answer> {
        let cluster = &self.cluster;
        Some(match effect {
            Effect::Event { .. } | Effect::Notice(..) | Effect::Pods(_) => return None,
            Effect::Write(workload, step) => {
                let result = step.send(cluster, &workload).await;
                Answer::Write(workload, result)
            }
            Effect::Restart(workload, request) => {
                let result = restarter::restart(cluster, self.secret_selector.as_deref(), &workload, request).await;
                Answer::Restart(workload, result)
            }
            Effect::Backup(BackupRequest::Load) => Answer::BackupLoaded(self.backup_store.load_and_tidy(cluster).await),
            Effect::Backup(BackupRequest::Write(part, write)) => {
                Answer::BackupWritten(part, self.backup_store.write(cluster, part, write).await)
            }
            Effect::WriteStatus(id, write) => {
                let result = cluster.write(ObjectRef::of(&id), write).await;
                Answer::WriteStatus(id, result.map(drop))
            }
            Effect::Read(Read::Resource(id)) => {
                let result = cluster.get(ObjectRef::of(&id)).await;
                let resource = result.map(|raw| Box::new(Resource::new(id.kind, raw)));
                Answer::Read(id, resource)
            }
            Effect::Read(Read::Lease(lease)) => {
                let result = self.live_term(&lease).await;
                Answer::Lease(lease, result)
            }
            Effect::AskPod(question) => {
                let _turn = self.questions.take(&question.workload.namespace).await;
                let opinion = pod_check::ask(cluster, self.second_opinion.as_ref()?, &question).await;
                Answer::Opinion(Box::new(question), opinion)
            }
        })
    }

    /// The name comes from a status, so it goes into a URL only if it is one.
    async fn live_term(&self, lease: &str) -> Result<Option<LeaseTerm>, Error> {
        let Some((namespace, name)) = lease.split_once('/').filter(|(one, other)| is_name(one) && is_name(other))
        else {
            return Ok(None);
        };
        let found = in_time(Api::<Lease>::namespaced(self.cluster.client.clone(), namespace).get(name)).await?;
        Ok(live_term(&found, Timestamp::now()))
    }
}

fn deliver(answer: Answer, reconciler: &mut Reconciler) {
    let now = Now::read();
    match answer {
        Answer::Write(id, result) => reconciler.handle_write_result(id, result, now),
        Answer::Restart(id, result) => reconciler.handle_restart_result(id, result, now),
        Answer::WriteStatus(id, result) => reconciler.handle_status_result(id, result, now),
        Answer::Read(id, result) => reconciler.handle_read_result(&id, result, now),
        Answer::BackupLoaded(result) => reconciler.handle_backup_loaded(result, now),
        Answer::BackupWritten(part, result) => reconciler.handle_backup_written(part, result, now),
        Answer::Lease(lease, result) => reconciler.handle_lease_result(lease, result, now),
        Answer::Opinion(question, opinion) => reconciler.handle_opinion(*question, opinion),
    }
}
