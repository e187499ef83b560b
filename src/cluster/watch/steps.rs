//! kube's watcher, and what it keeps to itself: when the API server accepts a watch, and when one ends.
//!
//! Left alone, it opens a watch that has ended again at once, however often that happens. So it is given a client on
//! which each end is an error. After an error it does nothing until it is polled, and then resumes from its version.

use std::{future::ready, io};

use futures::{
    SinkExt, StreamExt,
    channel::mpsc,
    stream::{self, BoxStream},
};
use http::{Request, Response};
use http_body_util::{BodyExt, BodyStream, Either, StreamBody};
use kube::{
    Api, Client, Resource,
    client::Body,
    core::Status,
    runtime::watcher::{self, Event, watcher},
};
use serde::de::DeserializeOwned;

use crate::cluster::{Error, Lenient, REQUEST_TIMEOUT};

/// A page of whole objects is in memory at once.
const PAGE: u32 = 200;
/// How long a connection that died silently can go unnoticed, in seconds.
const LONGEST_WATCH: u32 = 120;

pub trait Watched: Resource + Clone + DeserializeOwned + Send + 'static {}

impl<K: Resource + Clone + DeserializeOwned + Send + 'static> Watched for K {}

pub type Steps<K> = BoxStream<'static, Step<K>>;

pub enum Step<K> {
    Event(Event<Lenient<K>>),
    /// The API server has accepted a watch.
    Opened,
    /// That watch has been closed or reset.
    Ended,
    ListFailed(Error),
    /// The watcher can go on from its version.
    WatchFailed(Error),
    /// The watcher must be replaced by one that lists again.
    VersionLost(Error),
}

/// Lists, and then watches. `api` says what, with the client that it is given.
pub fn list_and_watch<K: Watched>(
    client: Client,
    api: impl FnOnce(Client) -> Api<Lenient<K>>,
    label_selector: Option<String>,
) -> Steps<K> {
    // With no buffer, a send waits until it is received. So `Opened` comes before all else of its watch.
    let (opened, openings) = mpsc::channel(0);
    let config = watcher::Config { label_selector, ..watcher::Config::default() };
    let events = watcher(api(telling_client(client, opened)), config.page_size(PAGE).timeout(LONGEST_WATCH));
    let steps = events.map(|result| result.map_or_else(failure, Step::Event));
    stream::select(openings.map(|()| Step::Opened), steps).boxed()
}

fn telling_client(client: Client, opened: mpsc::Sender<()>) -> Client {
    let namespace = client.default_namespace().to_owned();
    let service = tower::service_fn(move |request: Request<Body>| {
        let client = client.clone();
        let mut opened = opened.clone();
        async move {
            if !is_watch(&request) {
                return Ok(client.send(request).await?.map(Either::Left));
            }
            let response = open(&client, request).await?;
            if !response.status().is_success() {
                return Ok(response.map(Either::Left));
            }
            let _ = opened.send(()).await;
            Ok::<_, kube::Error>(response.map(|body| {
                let frames = BodyStream::new(body).take_while(|frame| ready(frame.is_ok()));
                let end = stream::once(ready(Err(kube::Error::ReadEvents(io::Error::other("the watch has ended")))));
                Either::Right(StreamBody::new(frames.chain(end)).boxed_unsync())
            }))
        }
    });
    Client::new(service, namespace)
}

fn is_watch(request: &Request<Body>) -> bool {
    request.uri().query().unwrap_or_default().split('&').any(|pair| pair == "watch=true")
}

async fn open(client: &Client, request: Request<Body>) -> kube::Result<Response<Body>> {
    let late = || Status::failure("the API server did not answer in time", "Timeout").with_code(504).boxed();
    tokio::time::timeout(REQUEST_TIMEOUT, client.send(request)).await.map_err(|_| kube::Error::Api(late()))?
}

fn failure<K>(error: watcher::Error) -> Step<K> {
    use watcher::Error::*;
    match error {
        InitialListFailed(error) => Step::ListFailed(error.into()),
        WatchFailed(kube::Error::ReadEvents(_)) => Step::Ended,
        WatchError(status) | WatchStartFailed(kube::Error::Api(status)) | WatchFailed(kube::Error::Api(status)) => {
            let is_too_new = status.message.contains("Too large resource version");
            if status.code == 410 || is_too_new {
                Step::VersionLost(Error::from(*status))
            } else {
                Step::WatchFailed(Error::from(*status))
            }
        }
        // An API server that cannot be reached may come back with an etcd from a backup. It would accept a version
        // that it has never had, and say nothing until its own had passed that.
        WatchStartFailed(error) => Step::VersionLost(error.into()),
        // An event could not be read, so to go on would skip it.
        WatchFailed(error) => Step::VersionLost(error.into()),
        NoResourceVersion => Step::VersionLost(Error::local("the API server sent an object with no resourceVersion")),
    }
}
